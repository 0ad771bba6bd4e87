/** OpenRouter's list of models. Rates are USD for one token, as decimal strings. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { variable } from "../../input/environment.ts"
import { type Fields, fields, list, text } from "../digest.ts"
import { type CountedTable, type Listing, tableOf } from "../lookup.ts"
import { providerId } from "../providers.ts"
import { collectRates, type Item, isFee, type RateCard, type RateRule, withoutPlaceholders } from "../rates.ts"
import type { Prices } from "../source.ts"
import { DownloadError, isUrl } from "./download.ts"
import { feedPrices, type Get, type LiveOptions, locationOf } from "./live.ts"
import { decoderOf, doubtAboutFields, maybe, Rate, rateIn, unknownFields, weekdaysIn } from "./rows.ts"

const rateKeys: { readonly [Name in Item]?: string } = {
  input: "prompt",
  output: "completion",
  cacheRead: "input_cache_read",
  cacheWrite: "input_cache_write",
  cacheWrite1h: "input_cache_write_1h",
  reasoning: "internal_reasoning",
  inputAudio: "audio",
  cacheReadAudio: "input_audio_cache",
  outputAudio: "audio_output",
  outputImage: "image_output",
  request: "request",
  webSearch: "web_search",
}

const decodeRow = decoderOf(
  Schema.Struct({
    id: Schema.String,
    canonical_slug: maybe(Schema.String),
    pricing: Schema.Struct({
      prompt: Rate,
      completion: Rate,
      discount: maybe(Rate.check(Schema.isLessThanOrEqualTo(1))),
    }),
  }),
)

const decodeConditions = decoderOf(
  Schema.Struct({ min_prompt_tokens: maybe(Rate), utc_start: maybe(Rate), utc_end: maybe(Rate) }),
)

const minuteOfDay = (hhmm: number): number => Math.floor(hhmm / 100) * 60 + (hhmm % 100)

/** A fee for each image is known, and is not counted. */
const priceKeys = new Set([...Object.values(rateKeys), "image", "discount", "overrides"])
const conditionKeys = new Set(["min_prompt_tokens", "utc_start", "utc_end", "utc_days"])

/** When an override holds. Undefined if it has no condition, or one that cannot be read: it must not apply more widely. */
const conditionsOf = (entry: Fields): Omit<RateRule, "rates"> | undefined => {
  const decoded = decodeConditions(entry)
  // Prices are strings, and conditions are not.
  const hasOther = Object.keys(entry).some(
    (key) =>
      !priceKeys.has(key) &&
      !conditionKeys.has(key) &&
      entry[key] !== null &&
      !(typeof entry[key] === "string" && rateIn(entry[key], 1) !== undefined),
  )
  const { min_prompt_tokens: above, utc_start: start, utc_end: end } = decoded ?? {}
  const days = entry.utc_days == null ? undefined : weekdaysIn(entry.utc_days)
  if (decoded === undefined || hasOther || days?.includes(-1) || (start == null) !== (end == null)) return undefined
  if (above == null && start == null && days === undefined) return undefined
  return {
    above: above ?? undefined,
    daily: start == null || end == null ? undefined : [minuteOfDay(start), minuteOfDay(end)],
    during: days && ((at) => days.includes(new Date(at).getUTCDay())),
  }
}

const rulesOf = (pricing: Fields, share: number): Pick<RateCard, "rules" | "doubt"> => {
  const ratesIn = (entry: Fields) =>
    withoutPlaceholders(collectRates((item) => rateIn(entry[rateKeys[item] ?? ""], (isFee(item) ? 1 : 1e6) * share)))
  const rules: Array<RateRule> = [{ rates: ratesIn(pricing) }]
  const unknown = unknownFields(pricing, (key) => priceKeys.has(key))
  for (const entry of list(pricing.overrides).map(fields)) {
    const conditions = conditionsOf(entry)
    if (conditions === undefined) unknown.push("overrides")
    else rules.push({ ...conditions, rates: ratesIn(entry) })
    unknown.push(...unknownFields(entry, (key) => priceKeys.has(key) || conditionKeys.has(key)))
  }
  return { rules, doubt: doubtAboutFields("openrouter", unknown) }
}

const directCallDoubt = "these are OpenRouter's rates, and a direct call to the vendor may cost otherwise"

const parse = (document: unknown): CountedTable => {
  const rows = list(fields(document).data).flatMap((entry) => {
    const row = decodeRow(entry)
    return row === undefined
      ? []
      : [
          {
            ...row,
            ...rulesOf(fields(fields(entry).pricing), 1 - (row.pricing.discount ?? 0)),
            contextTokens: rateIn(fields(entry).context_length, 1),
          },
        ]
  })
  const rulesById = new Map(rows.map((row) => [row.id, row.rules]))
  const byId: Array<Listing> = []
  const byAlias: Array<Listing> = []
  for (const { id, canonical_slug: slug, rules, doubt, contextTokens } of rows) {
    const batchRules = (rulesById.get(`${id}:batch`) ?? []).map((rule) => ({ ...rule, tier: "batch" }))
    const card: RateCard = {
      source: "openrouter",
      model: id,
      provider: "openrouter",
      rules: [...rules, ...batchRules],
      doubt,
      // The output limit that a row gives is that of one host, and another may serve the call.
      contextTokens,
    }
    byId.push(["openrouter", id, card])
    // Variants share the slug of the plain model, so theirs carries the suffix.
    const names = slug ? [id, slug.replace(/:.*/, "") + (/:.*/.exec(id)?.[0] ?? "")] : [id]
    for (const name of names) {
      const [, vendor, bare = name] = /^([^/]+)\/(.+)$/.exec(name) ?? []
      byAlias.push(["openrouter", name, card], ["openrouter", bare, card])
      const provider = providerId(vendor)
      if (provider !== undefined) byAlias.push([provider, bare, { ...card, provider, doubt: directCallDoubt }])
    }
  }
  return tableOf([...byId, ...byAlias])
}

const headersFromEnvironment = Effect.gen(function* () {
  const key = yield* variable("OPENROUTER_API_KEY")
  const [referer, title] = [yield* variable("OPENROUTER_HTTP_REFERER"), yield* variable("OPENROUTER_X_TITLE")]
  return {
    ...(key ? { Authorization: `Bearer ${key}` } : {}),
    ...(referer ? { "HTTP-Referer": referer } : {}),
    ...(title ? { "X-Title": title } : {}),
  }
})

const maxPages = 100

const fetchPages = Effect.fnUntraced(function* (url: string, get: Get) {
  const pages: Array<ReadonlyArray<unknown>> = []
  const visited = new Set<string>()
  for (let location = url; !visited.has(location) && visited.size < maxPages; ) {
    visited.add(location)
    const page = fields(yield* get(location, yield* headersFromEnvironment))
    pages.push(list(page.data))
    const link = text(fields(page.links).next)
    if (link === undefined || !isUrl(url)) return { data: pages.flat().map(withoutProse) }
    const next = URL.canParse(link, location) ? new URL(link, location) : undefined
    // The request carries the user's key.
    if (next?.origin !== new URL(url).origin)
      return yield* new DownloadError({ message: "its next page is on another host" })
    location = next.href
  }
  return yield* new DownloadError({ message: "its pages never end" })
})

const withoutProse = (row: unknown): Fields => {
  const { id, canonical_slug, pricing, context_length } = fields(row)
  return { id, canonical_slug, pricing, context_length }
}

/** OpenRouter's prices, which a direct call to a vendor may not share. */
export const openRouterPrices = (options: LiveOptions): Prices => {
  const url = locationOf("openrouter", options, "https://openrouter.ai/api/v1/models")
  return feedPrices({ source: "openrouter", url, parse, fetch: (get) => fetchPages(url, get) }, options)
}
