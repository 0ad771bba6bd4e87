/** LiteLLM's table. Rates are USD for one token, under keys whose suffixes give the conditions. */
import * as Schema from "effect/Schema"
import { type Fields, fields, isFields, list } from "../digest.ts"
import { type CountedTable, exactKeys, type Listing, tableOf } from "../lookup.ts"
import { providerId, storefrontOf, vendorsOf } from "../providers.ts"
import { collectRates, type Item, type RateCard, type RateRule, type Rates, withoutPlaceholders } from "../rates.ts"
import type { Prices } from "../source.ts"
import { feedPrices, type LiveOptions, locationOf } from "./live.ts"
import { offPeakSchedule, scheduleKeys } from "./off-peak.ts"
import { decoderOf, doubtAboutFields, maybe, Rate, rateIn, unknownFields } from "./rows.ts"

const itemsByKey = new Map<string, Item>([
  ["input_cost_per_token", "input"],
  ["output_cost_per_token", "output"],
  ["cache_read_input_token_cost", "cacheRead"],
  ["input_cost_per_token_cache_hit", "cacheRead"],
  ["cache_creation_input_token_cost", "cacheWrite"],
  ["cache_creation_input_token_cost_above_1hr", "cacheWrite1h"],
  ["output_cost_per_reasoning_token", "reasoning"],
  ["input_cost_per_audio_token", "inputAudio"],
  ["output_cost_per_audio_token", "outputAudio"],
  ["cache_read_input_audio_token_cost", "cacheReadAudio"],
  ["input_cost_per_image_token", "inputImage"],
  ["output_cost_per_image_token", "outputImage"],
  ["cache_read_input_image_token_cost", "cacheReadImage"],
  ["input_cost_per_video_token", "inputVideo"],
  ["output_cost_per_video_token", "outputVideo"],
])

const rateKey = /^(.+?)(?:_above_(\d+)k_tokens)?(?:_(batches|flex|priority|ultrafast))?$/

/** Prices that are read apart from the rates, that repeat them, or that are for units which snap does not count. */
const otherPrices =
  /^(tiered_pricing|off_peak_pricing|input_cost_per_request|cache_creation_input_audio_token_cost|regional_\w+_multiplier\w*|\w+_dbu_cost_per_token|(computer_use|file_search|vector_store)_\w+|\w*cost_per_(image|pixel|character|query|page|session|(audio_per_|video_per_)?second)(_above_\w+)?)$/

const isRate = (key: string): boolean => itemsByKey.has(rateKey.exec(key)?.[1] ?? "")

const isKnown = (key: string): boolean =>
  !/cost|price|pricing|multiplier|discount|charge|_fee/.test(key) || isRate(key) || otherPrices.test(key)

const decodeRow = decoderOf(
  Schema.Struct({
    litellm_provider: maybe(Schema.String),
    input_cost_per_token: maybe(Rate),
    output_cost_per_token: maybe(Rate),
    tool_use_system_prompt_tokens: maybe(Rate),
  }),
)

/** Some Claude rows carry another model's one-hour rate. Without it, the usual twice the input applies. */
const withoutWrongHourRate = (rates: Rates): Rates => {
  const ratio = (rates.cacheWrite1h ?? 0) / (rates.input ?? 0)
  const isWrong = ratio < 1 || ratio > 4
  return collectRates((item) => (item === "cacheWrite1h" && isWrong ? undefined : rates[item]))
}

const rulesOf = (row: Fields, provider: string): Array<RateRule> => {
  const rules = new Map<string, { above: number | undefined; tier: string | undefined; rates: Rates }>()
  for (const [key, value] of Object.entries(row)) {
    const [, base = "", thousands, suffix] = (key.includes("cost") && rateKey.exec(key)) || []
    const item = itemsByKey.get(base)
    const rate = item && rateIn(value, 1e6)
    if (item === undefined || rate === undefined) continue
    // xAI alone charges the higher rates at 200,000 tokens exactly.
    const above =
      thousands === undefined
        ? undefined
        : Number(thousands) * 1000 - (provider === "xai" && thousands === "200" ? 1 : 0)
    const rule = rules.get(`${above} ${suffix}`) ?? { above, tier: suffix === "batches" ? "batch" : suffix, rates: {} }
    rule.rates[item] ??= rate
    rules.set(`${above} ${suffix}`, rule)
  }
  const ranges = list(row.tiered_pricing).flatMap((entry) => {
    const above = rateIn(list(fields(entry).range)[0], 1) || undefined
    return rulesOf({ ...fields(entry), tiered_pricing: [] }, provider).map((rule) => ({ ...rule, above }))
  })
  return [...rules.values(), ...ranges]
    .map((rule) => ({ ...rule, rates: withoutWrongHourRate(withoutPlaceholders(rule.rates)) }))
    .sort((a, b) => (a.above ?? 0) - (b.above ?? 0))
}

const isPricedByToken = (row: Fields, { input, output }: Rates): boolean => {
  if (input === undefined) return false
  const hasOtherUnit = Object.entries(row).some(
    ([key, value]) => /cost_per_(?!token)/.test(key) && typeof value === "number" && value > 0,
  )
  return input > 0 || (output ?? 0) > 0 || !hasOtherUnit
}

/** The off-peak rules, and the members of their block that cannot be applied. */
const offPeakOf = (block: unknown, provider: string): { rules: Array<RateRule>; unknown: Array<string> } => {
  if (block == null) return { rules: [], unknown: [] }
  const during = isFields(block) ? offPeakSchedule(block) : undefined
  if (during === undefined) return { rules: [], unknown: ["off_peak_pricing"] }
  return {
    rules: rulesOf(fields(block), provider).map((rule) => ({ ...rule, during })),
    unknown: unknownFields(fields(block), (key) => isRate(key) || scheduleKeys.includes(key)),
  }
}

const listingsOf = (key: string, row: Fields): Array<Listing> => {
  const decoded = key === "sample_spec" ? undefined : decodeRow(row)
  if (decoded === undefined) return []
  const [, prefix, rest = key] = /^([^/]+)\/(.+)$/.exec(key) ?? []
  const provider = providerId(decoded.litellm_provider ?? prefix) ?? vendorsOf(key.toLowerCase())[0] ?? "litellm"
  const rules = rulesOf(row, provider)
  const base = rules.find((rule) => rule.above === undefined && rule.tier === undefined)
  if (base === undefined || !isPricedByToken(row, base.rates)) return []
  const search = fields(row.search_context_cost_per_query).search_context_size_medium
  const fees = collectRates((item) =>
    rateIn(item === "webSearch" ? search : item === "request" ? row.input_cost_per_request : undefined, 1),
  )
  const { fast, us } = fields(row.provider_specific_entry)
  const offPeak = offPeakOf(row.off_peak_pricing, provider)
  const card: RateCard = {
    source: "litellm",
    model: key,
    provider,
    rules: [...rules, ...offPeak.rules, { rates: fees }],
    doubt: doubtAboutFields("litellm", [...unknownFields(row, isKnown), ...offPeak.unknown]),
    surcharges: { fast: rateIn(fast, 1), us: rateIn(us ?? row.regional_processing_uplift_multiplier_us, 1) },
    toolUseSystemPromptTokens: decoded.tool_use_system_prompt_tokens ?? undefined,
    contextTokens: rateIn(row.max_input_tokens, 1),
    maxOutputTokens: rateIn(row.max_output_tokens, 1),
  }
  const host = providerId(prefix)
  if (host === undefined) return [[provider, key, card]]
  const listings: Array<Listing> = [
    [exactKeys, key, card],
    [host, rest, card],
  ]
  if (host !== provider) listings.push([provider, key, card])
  const storefront = storefrontOf(prefix)
  if (storefront !== undefined) listings.push([storefront, rest, card])
  return listings
}

/** A storefront's row stands for its cloud only where the cloud has none of its own. */
const isStorefronts = (key: string): number => Number(storefrontOf(key.split("/")[0]) !== undefined)

const parse = (document: unknown): CountedTable =>
  tableOf(
    Object.entries(fields(document))
      .sort(([a], [b]) => isStorefronts(a) - isStorefronts(b))
      .flatMap(([key, row]) => listingsOf(key, fields(row))),
  )

const usualUrl = "https://raw.githubusercontent.com/BerriAI/litellm/main/model_prices_and_context_window.json"

/** LiteLLM's prices. */
export const liteLlmPrices = (options: LiveOptions): Prices =>
  feedPrices({ source: "litellm", url: locationOf("litellm", options, usualUrl), parse }, options)
