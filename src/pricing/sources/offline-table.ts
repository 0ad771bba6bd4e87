/** The table that ships in `@pydantic/genai-prices`, translated row by row as models are asked for. */
import {
  type ConditionalPrice,
  findProvider,
  type MatchLogic,
  type ModelInfo,
  type ModelPrice,
} from "@pydantic/genai-prices"
import type { PriceTable } from "../lookup.ts"
import { kinship, parseBedrockId } from "../model-ids.ts"
import { plausible } from "../plausible.ts"
import { collectRates, type Item, isFee, type RateCard, type RateRule, ratesInForce, scaleCard } from "../rates.ts"

const priceKeys: { readonly [Name in Item]?: string } = {
  input: "input_mtok",
  inputAudio: "input_audio_mtok",
  inputImage: "input_image_mtok",
  inputVideo: "input_video_mtok",
  cacheRead: "cache_read_mtok",
  cacheReadAudio: "cache_audio_read_mtok",
  cacheReadImage: "cache_image_read_mtok",
  cacheWrite: "cache_write_mtok",
  cacheWrite1h: "cache_write_1h_mtok",
  output: "output_mtok",
  reasoning: "output_reasoning_mtok",
  outputAudio: "output_audio_mtok",
  outputImage: "output_image_mtok",
  outputVideo: "output_video_mtok",
  webSearch: "web_searches_kcount",
  fileSearch: "storage_searches_kcount",
  request: "requests_kcount",
}

const tableIds = new Map([
  ["vertex", "google"],
  ["xai", "x-ai"],
  ["moonshot", "moonshotai"],
  ["voyage", "voyageai"],
])

/** Hosts of open-weight models. OpenRouter is left out: its replies always name the vendor too. */
const hosts = [
  "groq",
  "cerebras",
  "together",
  "fireworks",
  "novita",
  "ovhcloud",
  "baseten",
  "databricks",
  "cursor",
  "google",
  "azure",
]

const minuteOfDay = (time: string): number => (Date.parse(`1970-01-01T${time}`) / 60_000 + 1440) % 1440

const conditionsOf = ({ constraint }: ConditionalPrice): Pick<RateRule, "from" | "daily"> => {
  if (constraint === undefined) return {}
  if (constraint.type === "start_date") return { from: Date.parse(constraint.start_date) }
  return { daily: [minuteOfDay(constraint.start_time), minuteOfDay(constraint.end_time)] }
}

/** The table gives thresholds rate by rate. This makes one whole rule for each. */
const rulesOf = (prices: ModelPrice, conditions: Omit<RateRule, "rates">): Array<RateRule> => {
  const starts = Object.values(prices).flatMap((price) =>
    typeof price === "object" ? price.tiers.map((tier) => tier.start) : [],
  )
  return [undefined, ...new Set(starts.sort((a, b) => a - b))].map((above) => ({
    ...conditions,
    above,
    replaces: true,
    rates: collectRates((item) => {
      const price = prices[priceKeys[item] ?? ""]
      if (typeof price !== "object") return price !== undefined && isFee(item) ? price / 1000 : price
      return price.tiers.findLast((tier) => tier.start <= (above ?? -1))?.price ?? price.base
    }),
  }))
}

const standardRules = (periods: ReadonlyArray<ConditionalPrice>): Array<RateRule> => {
  // The table cannot date a daily window. Its windows belong to the latest dated prices before them.
  let from: number | undefined
  return periods.flatMap((period) => {
    const conditions = conditionsOf(period)
    from = conditions.from ?? from
    return rulesOf(period.prices, { ...conditions, from })
  })
}

const tierRules = (model: ModelInfo, periods: ReadonlyArray<ConditionalPrice>): Array<RateRule> =>
  (model.price_variants ?? []).flatMap((variant) => {
    const tier = variant.when.processing ?? variant.when.service_tier
    if (tier !== "batch" && tier !== "flex" && tier !== "priority" && tier !== "ultrafast") return []
    const conditions = conditionsOf(variant)
    const standard = periods.findLast((period) => (conditionsOf(period).from ?? 0) <= (conditions.from ?? 0))
    // A rate that a variant leaves out stays as it is, unless it is tiered and the variant is not.
    const kept = Object.entries(standard?.prices ?? {}).filter(
      ([, price]) => typeof price === typeof variant.prices.input_mtok,
    )
    return rulesOf({ ...Object.fromEntries(kept), ...variant.prices }, { ...conditions, tier })
  })

/** The table leaves the prices empty both for free models and for ones that it has no price for. */
const isFree = (model: ModelInfo): boolean =>
  /:free$|-exp\b|^gemma|^moderation/.test(model.id) ||
  /free of charge|included in the subscription/i.test(model.price_comments ?? "")

const cardOf = (provider: string, model: ModelInfo): RateCard | undefined => {
  const periods = Array.isArray(model.prices) ? model.prices : [{ prices: model.prices }]
  const card = { source: "offline", model: model.id, provider, contextTokens: model.context_window }
  if (periods.every(({ prices }) => Object.keys(prices).length === 0)) {
    return isFree(model) ? { ...card, rules: [{ rates: { input: 0, output: 0 } }] } : undefined
  }
  const rules = [...standardRules(periods), ...tierRules(model, periods)]
  return rules.some((rule) => rule.rates.input !== undefined) ? { ...card, rules } : undefined
}

const matches = (logic: MatchLogic, id: string): boolean => {
  if ("or" in logic) return logic.or.some((part) => matches(part, id))
  if ("and" in logic) return logic.and.every((part) => matches(part, id))
  if ("equals" in logic) return id === logic.equals.toLowerCase()
  if ("starts_with" in logic) return id.startsWith(logic.starts_with.toLowerCase())
  if ("ends_with" in logic) return id.endsWith(logic.ends_with.toLowerCase())
  if ("contains" in logic) return id.includes(logic.contains.toLowerCase())
  return new RegExp(logic.regex).test(id)
}

const wordsIn = (logic: MatchLogic): string => {
  if ("or" in logic || "and" in logic) return ("or" in logic ? logic.or : logic.and).map(wordsIn).join(" ")
  return Object.values(logic).join(" ")
}

/** The table matches by prefix and substring, which would give `deepseek-r1-distill` the price of `deepseek-r1`. */
const names = (model: ModelInfo, id: string): boolean =>
  matches(model.match, id) &&
  id.startsWith("ft:") === model.id.startsWith("ft:") &&
  // One row stands for every size of Gemma 3.
  (model.id.startsWith("gemma-3") || kinship(id, `${model.id} ${wordsIn(model.match)}`) === "same")

const modelsOf = (provider: string): ReadonlyArray<ModelInfo> => {
  const id = tableIds.get(provider) ?? provider.replace(/^huggingface-/, "huggingface_")
  const listed = findProvider({ providerId: id })
  return listed?.id === id ? listed.models : []
}

const baseInputRate = (card: RateCard): number => ratesInForce(card, { at: 0, promptTokens: 0 }).rates.input ?? 0

/** Bedrock's rows for Claude lack the long-context and batch rates, which follow Anthropic's. */
const withAnthropicRules = (bedrock: RateCard, id: string): RateCard => {
  const vendor = row("anthropic", parseBedrockId(id)?.model ?? id)
  if (vendor === undefined) return bedrock
  return { ...bedrock, rules: scaleCard(vendor, baseInputRate(bedrock) / baseInputRate(vendor)).rules }
}

/** Aliases that have moved on from the row under which the table still lists them. */
const movedAliases = new Map([
  ["mistral mistral-large-latest", { to: "mistral-large-2512", from: Date.UTC(2025, 11, 2) }],
])

/**
 * Models that the package does not list yet, among them the coding agents' defaults. Every token rate of each is that
 * of an older model times a factor.
 */
const newerModels = new Map<string, readonly [older: string, factor: number]>([
  ["anthropic claude-opus-5-6", ["claude-opus-5-5", 1]],
  ["anthropic claude-fable-5-2", ["claude-fable-5-1", 0.8]],
  ["openai gpt-6.1-terra", ["gpt-6.1-sol", 0.5]],
  ["openai gpt-6.2-sol", ["gpt-6.1-sol", 1]],
  ["openai gpt-6.2-astra", ["gpt-6.1-sol", 4]],
  ["openai gpt-6.3-astra", ["gpt-6.1-sol", 4]],
])

const newerRow = (provider: string, id: string): RateCard | undefined => {
  const [older, factor = 1] = newerModels.get(`${provider} ${id}`) ?? []
  const card = older === undefined ? undefined : row(provider, older)
  return card && { ...scaleCard(card, factor), model: id }
}

const row = (provider: string, id: string): RateCard | undefined => {
  const model = modelsOf(provider).find((candidate) => names(candidate, id))
  if (model === undefined) return newerRow(provider, id)
  const card = plausible(cardOf(provider, model))
  const move = movedAliases.get(`${provider} ${id}`)
  if (card && move) {
    const later = row(provider, move.to)?.rules.map((rule) => ({ ...rule, from: Math.max(rule.from ?? 0, move.from) }))
    return { ...card, rules: [...card.rules, ...(later ?? [])] }
  }
  return card && provider === "aws" && id.includes("claude") ? withAnthropicRules(card, id) : card
}

/** The offline table. Importing this module loads all of it. */
export const offlineTable: PriceTable = { row, providers: hosts }
