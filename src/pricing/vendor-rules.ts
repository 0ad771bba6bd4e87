/** What vendors charge that tables often leave out. A table's own figure always comes first. */
import type { Call } from "./calls.ts"
import { claudeVersion } from "./model-ids.ts"
import type { RateCard, Rates } from "./rates.ts"
import type { Usage } from "./usage.ts"

const isClaude = (id: string): boolean => id.includes("claude")
const versionOf = (id: string, family: RegExp): number => Number(family.exec(id)?.[1] ?? 0)
const gptVersion = (id: string): number => (id.includes("gpt-") ? versionOf(id, /gpt-(\d(?:\.\d+)?)(?!\d)/) : 0)
const geminiVersion = (id: string): number => versionOf(id, /gemini-(\d+(?:\.\d+)?)/)

/** The three cache rates. One that is missing follows the vendor's rule, or else the input rate; it is never 0. */
export const cacheRates = (
  card: RateCard,
  id: string,
  rates: Readonly<Rates>,
): { readonly cacheRead: number; readonly cacheWrite: number; readonly cacheWrite1h: number } => {
  const { input = 0 } = rates
  const followsVendor = !card.own
  const cacheWrite =
    rates.cacheWrite ?? (followsVendor && (isClaude(id) || gptVersion(id) >= 5.6) ? 1.25 * input : input)
  return {
    cacheRead: rates.cacheRead ?? (followsVendor && isClaude(id) ? input / 10 : input),
    cacheWrite,
    cacheWrite1h: rates.cacheWrite1h ?? (isClaude(id) ? 2 * input : cacheWrite),
  }
}

const fastModeFactors = new Map([
  [4.6, 6],
  [4.7, 6],
  [4.8, 2],
  [5, 2],
  [5.5, 2],
])

/** The multiplier for Anthropic's fast mode, if it is known. */
export const fastModeFactor = (card: RateCard, id: string): number | undefined =>
  card.surcharges?.fast ?? (id.includes("opus") ? fastModeFactors.get(claudeVersion(id) ?? 0) : undefined)

/** The multiplier for inference in the United States only. */
export const usOnlyFactor = (card: RateCard): number => card.surcharges?.us ?? 1.1

/** These models search on every call, at a fee that depends on a setting which the reply does not show. */
const alwaysSearches = (id: string): boolean => id.includes("search-preview")

/** How many searches are billed. Before Gemini 3 a grounded prompt is one, however many queries it made. */
export const billedSearches = (id: string, { usage }: Call): number => {
  if (alwaysSearches(id)) return Math.max(1, usage.webSearches)
  return usage.webSearches > 1 && id.includes("gemini") && geminiVersion(id) > 0 && geminiVersion(id) < 3
    ? 1
    : usage.webSearches
}

/** USD for one web search, if the vendor's fee is known. */
export const usualSearchFee = (id: string): number | undefined => {
  if (alwaysSearches(id)) return id.includes("mini") ? 0.0275 : 0.035
  if (id.includes("gemini")) return geminiVersion(id) > 0 && geminiVersion(id) < 3 ? 0.035 : 0.014
  return isClaude(id) || gptVersion(id) > 0 || /(^|\/)o\d/.test(id) ? 0.01 : undefined
}

const dearerWhenLong = /sonnet-4[.-]5|4[.-]5-sonnet|gemini-[\d.]+-pro(?!-image)/

/** `mistral-large-latest` and `ministral-8b-latest` name no version. `claude-3-5-haiku-latest` does. */
const isMovingAlias = (id: string): boolean => id.endsWith("latest") && !/\d(?!\d*b)/.test(id.replace(/.*\//, ""))

/** Signs that a table lacks a rate which the vendor does charge for this call. */
export const likelyGaps = (card: RateCard, id: string, usage: Usage, rates: Readonly<Rates>): Array<string> => {
  const gaps: Array<string> = []
  if (isMovingAlias(id))
    gaps.push("the model's name is an alias that moves, and may now stand for one with other rates")
  if (alwaysSearches(id)) gaps.push("the search fee depends on the search context size, taken here as medium")
  const audioAsText =
    (usage.outputAudioTokens > 0 && rates.outputAudio === undefined) ||
    (usage.inputAudioTokens > 0 && rates.inputAudio === undefined && id.includes("audio"))
  if (audioAsText) gaps.push("no audio rate is listed, so audio was charged as text; it usually costs far more")
  if (usage.outputImageTokens > 0 && rates.outputImage === undefined && id.includes("gemini")) {
    gaps.push("no rate for generated images is listed, so they were charged as text; they usually cost far more")
  }
  if (usage.outputTokens > 0 && rates.output === 0 && rates.input !== 0)
    gaps.push("output is listed as free, though input is not")
  if (usage.inputTokens > 200_000 && dearerWhenLong.test(id) && card.rules.every((rule) => rule.above === undefined)) {
    gaps.push("no rates for long prompts are listed, and this model has higher ones")
  }
  return gaps
}
