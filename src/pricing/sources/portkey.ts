/** Portkey's tables, one file for each provider. Rates are cents for one token. */
import * as Effect from "effect/Effect"
import { type Fields, fields } from "../digest.ts"
import type { PricingUnavailableError } from "../errors.ts"
import { type CountedTable, followRoute, type Listing, notListed, routesOf, tableOf } from "../lookup.ts"
import { providerId, storefronts } from "../providers.ts"
import { collectRates, type Item, isFee, type RateRule, type Rates, withoutPlaceholders } from "../rates.ts"
import type { Prices } from "../source.ts"
import { type LiveOptions, type LiveTable, liveTable, locationOf } from "./live.ts"
import { doubtAboutFields, rateIn, unknownFields } from "./rows.ts"

/** The files that an update downloads, by provider or storefront. Another is asked for only if a call names it. */
const files = {
  openai: "openai",
  anthropic: "anthropic",
  google: "google",
  xai: "x-ai",
  deepseek: "deepseek",
  mistral: "mistral-ai",
  cohere: "cohere",
  jina: "jina",
  vertex: "vertex-ai",
  aws: "bedrock",
  azure: "azure-openai",
  groq: "groq",
  cerebras: "cerebras",
  together: "together-ai",
  fireworks: "fireworks-ai",
  deepinfra: "deepinfra",
  novita: "novita-ai",
  minimax: "minimax",
  zai: "z-ai",
  voyage: "voyage",
  moonshot: "moonshot",
  qwen: "dashscope",
  openrouter: "openrouter",
  "azure-ai": "azure-ai",
  "bedrock-mantle": "bedrock-mantle",
  "claude-platform-aws": "claude-platform-aws",
  perplexity: "perplexity-ai",
  cloudflare: "workers-ai",
  zhipuai: "zhipu",
  ai21: "ai21",
  nebius: "nebius",
  meta: "meta",
}

/** The first unit with a price above 0 counts. Image models list their text apart, or have no rate for it. */
const rateKeys: { readonly [Name in Item]?: ReadonlyArray<string> } = {
  input: ["request_text_token", "request_token"],
  output: ["response_text_token", "response_token"],
  cacheRead: ["cache_read_text_input_token", "cached_text_input_token", "cache_read_input_token"],
  cacheWrite: ["cache_write_input_token"],
  cacheWrite1h: ["cache_write_1h"],
  reasoning: ["thinking_token"],
  inputAudio: ["request_audio_token"],
  outputAudio: ["response_audio_token"],
  cacheReadAudio: ["cache_read_audio_input_token"],
  inputImage: ["request_image_token"],
  cacheReadImage: ["cache_read_image_input_token", "cached_image_input_token"],
  outputImage: ["response_image_token", "image_token"],
  outputVideo: ["output_video_token"],
  webSearch: ["web_search"],
  fileSearch: ["file_search"],
}

const rateUnits = new Set(Object.values(rateKeys).flat())
/** Units that snap knows, and does not count. */
const otherUnits = /^(image(_\dk)?|input_image|video_\w+|default_\w+|(\w+_)?search|maps|code_execution)$/

const pricesIn = (units: unknown): Fields => {
  const { additional_units: more, ...usual } = fields(units)
  return Object.fromEntries(
    Object.entries({ ...fields(more), ...usual }).map(([unit, entry]) => [unit, fields(entry).price ?? entry]),
  )
}

const ratesIn = (units: unknown): Rates => {
  const prices = pricesIn(units)
  const rates = collectRates((item) => {
    const listed = (rateKeys[item] ?? []).map((unit) => rateIn(prices[unit], isFee(item) ? 0.01 : 10_000))
    return listed.find(Boolean) ?? listed.find((rate) => rate === 0)
  })
  if (!rates.output && rates.outputImage) rates.output = rates.outputImage
  return withoutPlaceholders(rates)
}

const payAsYouGo = (entry: unknown): Fields => fields(fields(fields(entry).pricing_config).pay_as_you_go)

/** A key may list several regions. A reply does not say where it was served, so the general rates are taken. */
const generalRegion = (custom: Fields): unknown => {
  const named = (name: string) =>
    Object.entries(fields(custom.regions)).find(([key]) => key.split(/\s*,\s*/).includes(name))?.[1]
  return named("default") ?? named("global")
}

const customRules = (custom: Fields): Array<RateRule> => {
  const modes = fields(fields(generalRegion(custom) ?? Object.values(fields(custom.regions))[0]).execution_modes)
  const thresholds = Object.entries(fields(custom.context_tier_map))
  return Object.entries(modes).flatMap(([mode, entry]): Array<RateRule> => {
    const tier = mode === "standard" ? undefined : mode
    const byContext = thresholds.map(([start, name]) => ({
      tier,
      above: Number(start) || undefined,
      rates: ratesIn(payAsYouGo(fields(fields(entry).context_tiers)[String(name)])),
    }))
    return [{ tier, rates: ratesIn(payAsYouGo(entry)) }, ...byContext]
  })
}

/** A row at 0 that charges by the image or the second is not free. */
const isPricedByToken = (row: Fields): boolean => {
  const units = payAsYouGo(row)
  const { input, output } = ratesIn(units)
  const others = [...Object.keys(units), ...Object.keys(fields(units.additional_units))]
  return Boolean(input || output) || others.every((unit) => /_token$|^additional_units$|search$/.test(unit))
}

const rulesOf = (entry: unknown): Array<RateRule> => {
  const row = fields(entry)
  // A negative price means that it is not known.
  if (Object.values(pricesIn(payAsYouGo(row))).some((price) => Number(price) < 0) || !isPricedByToken(row)) return []
  const rules: Array<RateRule> = [
    { rates: ratesIn(payAsYouGo(row)) },
    { rates: ratesIn(fields(row.pricing_config).batch_config), tier: "batch" },
    ...customRules(fields(row.custom_pricing)),
  ]
  const priced = rules.filter((rule) => rule.rates.input !== undefined)
  return priced.some((rule) => rule.tier === undefined) ? priced : []
}

const doubtAbout = (row: unknown): string | undefined => {
  const custom = fields(fields(row).custom_pricing)
  const [region] = Object.keys(fields(custom.regions))
  if (region !== undefined && generalRegion(custom) === undefined)
    return `the rates differ by region, and those of ${region} were used`
  return doubtAboutFields(
    "portkey",
    unknownFields(pricesIn(payAsYouGo(row)), (unit) => rateUnits.has(unit) || otherUnits.test(unit)),
  )
}

/** Google's keys say 128k for every model, though from Gemini 2.5 on the threshold is 200,000. */
const googleThreshold = (id: string): number => (/gemini-(1\.|2\.0)/.test(id) ? 128_000 : 200_000)

const parse = (catalogue: string, document: unknown): CountedTable => {
  const provider = providerId(catalogue)
  const rows = fields(document)
  const listings = Object.entries(rows).flatMap(([key, row]): Array<Listing> => {
    if (key === "default" || key.endsWith("-gt-128k")) return []
    const id = key.replace(/-lte-128k$/, "")
    const rules = rulesOf(row)
    const long = rulesOf(rows[`${id}-gt-128k`]).map((rule) => ({ ...rule, above: rule.above ?? googleThreshold(id) }))
    const card = { source: "portkey", model: id, provider, rules: [...rules, ...long], doubt: doubtAbout(row) }
    return rules.length === 0 ? [] : [[catalogue, id, card]]
  })
  return tableOf(listings)
}

/** Portkey's prices. The URL is that of the folder, or has `{provider}` where the file's name goes. */
export const portkeyPrices = (options: LiveOptions): Prices => {
  const location = locationOf("portkey", options, "https://configs.portkey.ai/pricing")
  const template = location.includes("{provider}") ? location : `${location.replace(/\/$/, "")}/{provider}.json`
  const open = (catalogue: string, file: string): LiveTable =>
    liveTable(
      { source: "portkey", url: template.replace("{provider}", file), parse: (document) => parse(catalogue, document) },
      options,
    )
  const tables = new Map(Object.entries(files).map(([catalogue, file]) => [catalogue, open(catalogue, file)]))
  const others = new Map<string, LiveTable>()
  /** A file that may not exist, so that failing to load it is no fault. */
  const spareFor = (provider: string, named: string | undefined): [catalogue: string, LiveTable | undefined] => {
    const storefront = storefronts.get(provider)
    if (storefront !== undefined) return [storefront, tables.get(storefront)]
    if (provider === named && !tables.has(provider) && !others.has(provider) && /^[a-z][\w-]*$/.test(provider))
      others.set(provider, open(provider, provider))
    return [provider, others.get(provider)]
  }
  let missed: Array<string> = []
  return {
    name: "portkey",
    find: Effect.fnUntraced(function* (query) {
      let failure: PricingUnavailableError | undefined
      let answered = false
      for (const route of routesOf(query)) {
        // While the right file is out of reach, another host's row must not stand in for it.
        if (failure !== undefined && route.borrowed) continue
        const live = tables.get(route.provider)
        if (live !== undefined) {
          const table = yield* Effect.result(live.current)
          const card = table._tag === "Success" ? followRoute(table.success, route) : undefined
          if (card !== undefined) return card
          if (table._tag === "Success") answered = true
          else if (!answered) failure ??= table.failure
        }
        const [catalogue, spare] = spareFor(route.provider, providerId(query.provider))
        if (spare === undefined || failure !== undefined) continue
        const table = yield* Effect.result(spare.current)
        const card =
          table._tag === "Success" ? followRoute(table.success, { ...route, provider: catalogue }) : undefined
        if (card !== undefined) return card
      }
      return yield* Effect.fail(failure ?? notListed(query, "portkey"))
    }),
    update: Effect.gen(function* () {
      const results = yield* Effect.forEach(tables.values(), (table) => Effect.result(table.update), {
        concurrency: "unbounded",
      })
      const models = results.reduce((sum, result) => sum + (result._tag === "Success" ? result.success.size : 0), 0)
      missed = results.flatMap((result) => (result._tag === "Failure" ? result.failure.message : []))
      const failure = results.find((result) => result._tag === "Failure")
      return models === 0 && failure !== undefined ? yield* Effect.fail(failure.failure) : models
    }),
    missed: () => missed,
  }
}
