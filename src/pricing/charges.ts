/** The arithmetic: splits a call into parts that do not overlap, and charges each once. */
import type { Call } from "./calls.ts"
import type { Pieces } from "./digest.ts"
import { PricingUnavailableError } from "./errors.ts"
import { type Item, isFee, type RateCard, type Rates, ratesInForce, scaleRates } from "./rates.ts"
import type { Usage } from "./usage.ts"
import { billedSearches, cacheRates, fastModeFactor, likelyGaps, usOnlyFactor, usualSearchFee } from "./vendor-rules.ts"

/** One line of a breakdown. */
export interface Charge {
  /** "reported" is a cost that the provider stated, whole. */
  readonly item: Item | "reported"
  readonly model: string | undefined
  /** For a "request" that is billed by the piece, what is counted: "image", "character", "second" and so on. */
  readonly unit?: string | undefined
  /** Tokens, searches, requests or pieces. */
  readonly count: number
  /** USD for a million tokens or, for anything else, for one. */
  readonly rate: number
  /** USD. */
  readonly cost: number
}

/** A call's charges, and each reason why they may differ from the bill. */
export interface Bill {
  readonly charges: ReadonlyArray<Charge>
  readonly doubts: ReadonlyArray<string>
}

/** Rounds to 12 decimals, which is finer than any token's price and coarser than floating-point noise. */
export const roundUsd = (usd: number): number => Math.round(usd * 1e12) / 1e12

const modalities = [
  { fresh: "inputAudio", cached: "cacheReadAudio", all: "inputAudioTokens", inCache: "cacheReadAudioTokens" },
  { fresh: "inputImage", cached: "cacheReadImage", all: "inputImageTokens", inCache: "cacheReadImageTokens" },
  { fresh: "inputVideo", cached: "cacheReadVideo", all: "inputVideoTokens", inCache: "cacheReadVideoTokens" },
] as const

const outputParts = [
  ["reasoning", "reasoningTokens"],
  ["outputAudio", "outputAudioTokens"],
  ["outputImage", "outputImageTokens"],
  ["outputVideo", "outputVideoTokens"],
] as const

/** Tokens by item. A kind of token with no rate of its own stays with the plain input, cache reads or output. */
const splitTokens = (usage: Usage, rates: Readonly<Rates>): Array<readonly [Item, number]> => {
  const special: Array<readonly [Item, number]> = []
  const take = (item: Item, wanted: number, left: number): number => {
    const count = wanted <= 0 || rates[item] === undefined ? 0 : Math.max(0, Math.min(wanted, left))
    if (count > 0) special.push([item, count])
    return left - count
  }
  let fresh = usage.inputTokens - usage.cacheReadTokens - usage.cacheWriteTokens
  let cached = usage.cacheReadTokens
  let output = usage.outputTokens
  for (const modality of modalities) {
    fresh = take(modality.fresh, usage[modality.all] - usage[modality.inCache], fresh)
    cached = take(modality.cached, usage[modality.inCache], cached)
  }
  for (const [item, name] of outputParts) output = take(item, usage[name], output)
  return [
    ["input", fresh],
    ["cacheRead", cached],
    ["cacheWrite", usage.cacheWriteTokens - usage.cacheWrite1hTokens],
    ["cacheWrite1h", usage.cacheWrite1hTokens],
    ["output", output],
    ...special,
  ]
}

/** The rates for a call, with its tier and surcharges applied and the cache rates filled in. */
export const ratesForCall = (card: RateCard, call: Call, at: number): { rates: Rates; doubts: Array<string> } => {
  const id = (call.model ?? card.model).toLowerCase()
  const inForce = ratesInForce(card, {
    at,
    promptTokens: call.usage.inputTokens / (call.requests ?? 1),
    tier: call.tier,
  })
  const doubts = [call.doubt, card.doubt, inForce.doubt].filter((doubt) => doubt !== undefined)
  let rates = inForce.rates
  if (call.fast && !card.own) {
    const factor = fastModeFactor(card, id)
    if (factor === undefined) doubts.push("the surcharge for fast mode is not known, and is left out")
    else rates = scaleRates(rates, factor)
  }
  if (call.usOnly && !card.own) rates = scaleRates(rates, usOnlyFactor(card))
  return { rates: rates.input === undefined ? rates : Object.assign(cacheRates(card, id, rates), rates), doubts }
}

const billPieces = (card: RateCard, model: string | undefined, { unit, count }: Pieces): Bill => {
  const { input, output } = card.rules[0]?.rates ?? {}
  const rate = card.pieceRate ?? (input === 0 && output === 0 ? 0 : undefined)
  if (rate === undefined)
    throw new PricingUnavailableError(`The rates for "${model ?? card.model}" lack pieceCost, the USD for one ${unit}.`)
  return { charges: [{ item: "request", unit, model, count, rate, cost: roundUsd(count * rate) }], doubts: [] }
}

/** Charges a call at a card's rates. Throws `PricingUnavailableError` if it used tokens that have no rate. */
export const billCall = (card: RateCard, call: Call, at: number): Bill => {
  const { model, usage, pieces } = call
  if (pieces !== undefined && (call.isByPiece || card.pieceRate !== undefined)) return billPieces(card, model, pieces)
  const id = (model ?? card.model).toLowerCase()
  const { rates, doubts } = ratesForCall(card, call, at)
  if (card.pieceRate && !rates.input && !rates.output)
    throw new PricingUnavailableError(`"${model ?? card.model}" is billed by the piece, and the reply counts none.`)
  const charges: Array<Charge> = []
  const charge = (item: Item, count: number, rate: number | undefined) => {
    if (count === 0) return
    if (rate !== undefined)
      charges.push({ item, model, count, rate, cost: roundUsd((count * rate) / (isFee(item) ? 1 : 1e6)) })
    else if (isFee(item))
      doubts.push(`the fee for ${item === "webSearch" ? "web" : "file"} search is not known, and is left out`)
    else throw new PricingUnavailableError(`${card.source} has no ${item} rate for "${model ?? card.model}".`)
  }
  for (const [item, count] of splitTokens(usage, rates)) if (count > 0) charge(item, count, rates[item])
  const searches = card.own && rates.webSearch === undefined ? usage.webSearches : billedSearches(id, call)
  if (searches > 0) charge("webSearch", searches, rates.webSearch ?? usualSearchFee(id))
  charge("fileSearch", usage.fileSearches, rates.fileSearch)
  if (rates.request) charge("request", call.requests ?? 1, rates.request)

  return { charges, doubts: card.own ? doubts : [...doubts, ...likelyGaps(card, id, usage, rates)] }
}
