/** The arithmetic of a worst case: the most tokens that a use allows, each at the dearest rate that may apply. */
import { tierId } from "../calls.ts"
import { ratesForCall } from "../charges.ts"
import { claudeVersion } from "../model-ids.ts"
import { collectRates, type RateCard, type Rates } from "../rates.ts"
import { toUsage } from "../usage.ts"
import { fastModeFactor, usualSearchFee } from "../vendor-rules.ts"
import { addedTokens, billedWindows, limitsOf, tokensPerImage } from "./model-limits.ts"
import type { ModelUse } from "./model-use.ts"

/** The most that a use can cost. If `unbounded` gives a reason why there is none, `usd` is the part that has one. */
export interface Bound {
  readonly usd: number
  readonly unbounded?: string | undefined
}

const unknownPieces = "the request does not show how many pieces are billed (make the call inside ctx.spend)"

const halfHour = 1_800_000
const day = 48 * halfHour

/** A call may wait for money, and a batch may run a day later. */
const timesFrom = (card: RateCard, now: number): Array<number> =>
  card.rules.some((rule) => rule.daily ?? rule.during)
    ? Array.from({ length: 49 }, (_, step) => now + step * halfHour)
    : [now, now + day]

const listsTier = (card: RateCard, tier: string): boolean => card.rules.some((rule) => rule.tier === tier)

/** A cheaper tier may fall back to the standard one. With "auto", an OpenAI project's settings may choose priority. */
const tiersOf = (card: RateCard, { tier }: ModelUse): Array<string | undefined> => {
  if (tier === "batch" && listsTier(card, tier)) return [tier]
  return [undefined, tier === "auto" && card.provider === "openai" ? "priority" : tierId(tier)]
}

const dearestRates = (card: RateCard, id: string, use: ModelUse, inputTokens: number, now: number): Rates => {
  // A workspace's settings may keep inference in the United States, from Claude 4.6 on.
  const usOnly = !use.anyRegion && card.provider === "anthropic" && (claudeVersion(id) ?? 0) >= 4.6
  const call = { model: id, provider: card.provider, usage: toUsage({ inputTokens }), fast: use.fast, usOnly }
  const possible = tiersOf(card, use).flatMap((tier) =>
    timesFrom(card, now).map((at) => ratesForCall(card, { ...call, tier }, at).rates),
  )
  return collectRates((item) => Math.max(...possible.map((rates) => rates[item] ?? -1)))
}

const dearest = (...rates: ReadonlyArray<number | undefined | false>): number =>
  Math.max(...rates.map((rate) => rate || 0))

/** Claude writes to its cache only when asked. Other models may do so on any call. */
const textRate = (rates: Rates, id: string, { cacheWrite }: ModelUse): number =>
  dearest(
    rates.input,
    (cacheWrite !== undefined || !id.includes("claude")) && rates.cacheWrite,
    cacheWrite === "long" && rates.cacheWrite1h,
  )

/** xAI's caps count only the visible answer. */
const reasonsBeyondCap = (id: string): boolean => /grok-(?!2|3(?!-mini))/.test(id) && !id.includes("non-reasoning")

/** These search on every call. The fee is that of the largest search context. */
const builtInSearchFee = (id: string): number => (/search-(preview|api)|sonar/.test(id) ? 0.05 : 0)

/** OpenAI, Azure and Vertex charge a tenth more for keeping a call in one region. No reply shows that. */
const regionalPremium = 1.1

/** Why the card's rates may be too low for this use. */
const missingRate = (card: RateCard, id: string, use: ModelUse, rates: Rates): string | undefined => {
  const tier = tierId(use.tier)
  if (rates.output === undefined && use.maxOutput !== 0) return "its output"
  if (card.own) return undefined
  if (use.fast && fastModeFactor(card, id) === undefined) return "fast mode"
  if ((tier === "priority" || tier === "ultrafast") && !listsTier(card, tier) && card.provider !== "aws")
    return `its ${tier} tier`
  if (/gemini.*image/.test(id) && !rates.outputImage) return "its images"
  const lacksAudio = (use.speaks && !rates.outputAudio) || (use.audioTokens && !rates.inputAudio)
  return lacksAudio && id.includes("audio") ? "its audio" : undefined
}

const isFree = (card: RateCard): boolean => card.rules.every((rule) => Object.values(rule.rates).every((rate) => !rate))

const boundByTokens = (card: RateCard, model: string, use: ModelUse, now: number): Bound => {
  if (isFree(card)) return { usd: 0 }
  const id = model.toLowerCase()
  const limits = limitsOf(card, id)
  const context = Math.max(limits.context ?? 0, use.contextTokens ?? 0) || undefined
  const { toolRounds = 0, audioTokens = 0, answers = 1, times = 1 } = use
  const fillsContext = use.fillsContext || id.includes("search-api")

  const written = use.textTokens + addedTokens(id)
  const window = (use.manyInputs || limits.isDoubtful ? undefined : context) ?? Infinity
  const full = Math.max(context ?? 0, Math.min(written, window))
  const textTokens = fillsContext ? full * billedWindows(id) : Math.min(written, window)
  const roomForImages = Math.max(0, window * billedWindows(id) - textTokens)
  const imageTokens = Math.min((use.images ?? 0) * tokensPerImage(id), roomForImages)
  const readAgain = toolRounds * Math.max(full, textTokens + imageTokens)
  const cap = reasonsBeyondCap(id) && use.maxOutput !== 0 ? limits.output : (use.maxOutput ?? limits.output)
  const outputTokens = ((cap ?? 0) + (use.extraOutput ?? 0)) * Math.max(1, answers) * (1 + toolRounds)

  const rates = dearestRates(card, id, use, textTokens + imageTokens + audioTokens + readAgain, now)
  const forText = textRate(rates, id, use)
  const forAnything = dearest(forText, rates.inputAudio, rates.inputImage, rates.inputVideo)
  const forOutput = dearest(
    rates.output,
    rates.reasoning,
    rates.outputImage,
    rates.outputVideo,
    use.speaks && rates.outputAudio,
  )
  const tokensUsd =
    textTokens * (fillsContext || imageTokens === roomForImages ? forAnything : forText) +
    imageTokens * dearest(forText, rates.inputImage) +
    audioTokens * dearest(forText, rates.inputAudio) +
    readAgain * forText +
    outputTokens * forOutput
  const searchFee = rates.webSearch ?? usualSearchFee(id)
  const fees =
    dearest((use.webSearches ?? 0) * (searchFee ?? 0), !card.own && builtInSearchFee(id)) +
    (use.fileSearches ?? 0) * (rates.fileSearch ?? 0.0025) +
    (rates.request ?? 0)

  const missing =
    use.webSearches && searchFee === undefined && !builtInSearchFee(id)
      ? "its web search"
      : missingRate(card, id, use, rates)
  const reasons = [
    use.unbounded,
    /deep-research|multi-agent|compound/.test(id) &&
      !toolRounds &&
      "nothing limits the work of this model (use another)",
    cap === undefined &&
      forOutput > 0 &&
      `nothing limits its output (set ${use.capName ?? "a cap"}, or give the model's maxOutputTokens in a rates file)`,
    context === undefined &&
      (fillsContext || toolRounds > 0) &&
      "it takes in content of unknown size (give the model's contextTokens in a rates file)",
    missing && `no rate is known for ${missing} (give the model's rates in a rates file)`,
  ]
  const usd = ((tokensUsd / 1e6) * (use.inRegion && !card.own ? regionalPremium : 1) + fees) * times
  return { usd, unbounded: reasons.find((reason) => typeof reason === "string") }
}

/** The most that a use of a model can cost at a card's rates, in the day from `now`. */
export const boundOf = (card: RateCard, model: string, use: ModelUse, now: number): Bound => {
  const { pieces, times = 1 } = use
  const byTokens = boundByTokens(card, model, use, now)
  if (!card.pieceRate || !use.otherUnits) return byTokens
  if (pieces === undefined) return { usd: byTokens.usd, unbounded: use.unbounded ?? unknownPieces }
  // The user's own rates may have both kinds, and only the reply shows which applies.
  return { usd: Math.max(byTokens.usd, pieces.count * card.pieceRate * times) }
}
