/** Pricing a reply, or plain counts, with the {@link PriceSource} in use. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { InputError } from "../input/error.ts"
import { jsonOrError } from "../input/json.ts"
import { parseTime } from "../input/time.ts"
import { digest } from "./body-digest.ts"
import { type Call, type CallHints, callsOf, tierId } from "./calls.ts"
import { type Bill, billCall, type Charge, roundUsd } from "./charges.ts"
import { text } from "./digest.ts"
import {
  InvalidUsageError,
  isPricingError,
  ModelInferenceError,
  type PricingError,
  UsageNotFoundError,
} from "./errors.ts"
import { notListed } from "./lookup.ts"
import type { ResponseMappingsConfig } from "./mappings.ts"
import { pieceCard } from "./piece-rates.ts"
import { providerId, storefrontOf } from "./providers.ts"
import type { RateCard } from "./rates.ts"
import { PriceSource, type Prices } from "./source.ts"
import { type CustomPricing, ownCard } from "./sources/own.ts"
import { isEventStream } from "./stream-digest.ts"
import {
  addUsage,
  type Counts,
  countNames,
  noUsage,
  readCount,
  type TokenCounts,
  toUsage,
  type Usage,
} from "./usage.ts"

/** What the caller can add to a reply. */
export interface PriceOptions extends CallHints {
  /**
   * When the call was made, as rates change by date and hour: a date, milliseconds since 1970, or text with the year
   * first, in UTC unless it names a zone. By default the reply's own time, else now.
   */
  readonly at?: Date | number | string | undefined
  /** The caller's own rates. No source is consulted. */
  readonly pricing?: CustomPricing | undefined
  /** JSONPath mappings for formats that are not built in. */
  readonly mappings?: ResponseMappingsConfig | undefined
}

/** What a reply cost, and how that was worked out. */
export interface Price {
  /** In USD, to 12 decimals: the sum of the breakdown. */
  readonly cost: number
  readonly currency: "USD"
  /** Undefined only where the cost needed no model: it was reported, or the caller gave rates. */
  readonly model: string | undefined
  readonly provider: string | undefined
  /** Where the rates came from: "offline", a live source's name, "own", or "reported" by the provider. */
  readonly source: string
  /** The row of the source that matched. */
  readonly pricedAs: string | undefined
  readonly usage: Usage
  readonly breakdown: ReadonlyArray<Charge>
  /** Whether the bill may differ. `notes` says why. */
  readonly estimate: boolean
  readonly notes: ReadonlyArray<string>
}

/** Runs code that throws pricing errors. Anything else that it throws is a bug. */
const attempt = <A>(run: () => A): Effect.Effect<A, PricingError> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(run())
    } catch (error) {
      return isPricingError(error) ? Effect.fail(error) : Effect.die(error)
    }
  })

/** The usage of calls together. */
export const usageOfCalls = (calls: ReadonlyArray<Call>): Usage =>
  calls.length === 0 ? noUsage : calls.map((call) => call.usage).reduce(addUsage)

const timeOf = (at: Date | number | string): number => {
  if (typeof at === "string") {
    try {
      return parseTime(at, "utc")
    } catch {
      throw new InvalidUsageError("at", at, "a time with its year first, such as 2026-03-01T14:00Z")
    }
  }
  // A reply's `created` is in seconds. Taken for milliseconds it falls in 1970, and selects the oldest rates.
  if (typeof at === "number" && at >= 1e9 && at < 1e10) throw new InvalidUsageError("at", at, "in milliseconds")
  const time = new Date(at).getTime()
  if (Number.isNaN(time)) throw new InvalidUsageError("at", String(at), "a time")
  return time
}

/** The card for a call, or undefined where the cost that the provider reported stands. */
const cardFor = (
  prices: Prices,
  call: Call,
  pricing: CustomPricing | undefined,
): Effect.Effect<RateCard | undefined, PricingError> => {
  const { model, provider } = call
  if (pricing !== undefined) return attempt(() => ownCard(model ?? "the model", pricing))
  if (call.reportedCost !== undefined)
    return Effect.succeed(model === undefined ? undefined : prices.findOwn?.({ model, provider }))
  if (model === undefined)
    return Effect.fail(new ModelInferenceError("The reply names no model, so one must be given."))
  if (call.pieces === undefined || !call.isByPiece) return prices.find({ model, provider, storefront: call.storefront })
  const card = prices.findOwn?.({ model, provider }) ?? pieceCard(model, provider, call.pieces)
  return card
    ? Effect.succeed(card)
    : Effect.fail(notListed({ model, provider }, `the rates by the ${call.pieces.unit}`))
}

const reportedBill = ({ model, reportedCost = 0 }: Call): Bill => {
  const cost = roundUsd(reportedCost)
  return { charges: [{ item: "reported", model, count: 1, rate: cost, cost }], doubts: [] }
}

/** Adds a charge to the line with the same item, model and rate, if there is one. */
const addCharge = (breakdown: Array<Charge>, charge: Charge): void => {
  const index = breakdown.findIndex(
    ({ item, model, rate }) => item === charge.item && model === charge.model && rate === charge.rate,
  )
  const line = breakdown[index]
  if (line === undefined) breakdown.push(charge)
  else breakdown[index] = { ...line, count: line.count + charge.count, cost: roundUsd(line.cost + charge.cost) }
}

const total = (
  calls: ReadonlyArray<Call>,
  cards: ReadonlyArray<RateCard | undefined>,
  timeOfCall: (call: Call) => number,
): Price => {
  const breakdown: Array<Charge> = []
  const notes: Array<string> = []
  const sources: Array<string> = []
  calls.forEach((call, index) => {
    const card = cards[index]
    const { charges, doubts } = card === undefined ? reportedBill(call) : billCall(card, call, timeOfCall(call))
    if (index === 0) breakdown.push(...charges)
    else for (const charge of charges) addCharge(breakdown, charge)
    for (const doubt of doubts) if (!notes.includes(doubt)) notes.push(doubt)
    const source = card?.source ?? "reported"
    if (!sources.includes(source)) sources.push(source)
  })
  return {
    cost: roundUsd(breakdown.reduce((sum, charge) => sum + charge.cost, 0)),
    currency: "USD",
    model: calls[0]?.model,
    provider: calls[0]?.provider ?? cards[0]?.provider,
    source: sources.join("+"),
    pricedAs: cards[0]?.model,
    usage: usageOfCalls(calls),
    breakdown,
    estimate: notes.length > 0,
    notes,
  }
}

/** Prices calls that were already read from a reply. */
export const priceCalls = (
  calls: ReadonlyArray<Call>,
  options: PriceOptions = {},
): Effect.Effect<Price, PricingError, PriceSource> =>
  Effect.gen(function* () {
    const prices = yield* PriceSource
    const now = yield* Clock.currentTimeMillis
    const cards: Array<RateCard | undefined> = []
    for (const call of calls) cards.push(yield* cardFor(prices, call, options.pricing))
    const { at } = options
    return yield* attempt(() => total(calls, cards, (call) => (at === undefined ? (call.at ?? now) : timeOf(at))))
  }).pipe(
    Effect.mapError((error) =>
      error.about({ model: calls[0]?.model, provider: calls[0]?.provider, usage: usageOfCalls(calls) }),
    ),
  )

/** Parses JSON text here, where a fault can be explained. Event streams are left to the digest. */
const parseBody = (body: unknown): unknown => {
  const content = body instanceof Uint8Array ? new TextDecoder().decode(body) : body
  if (typeof content !== "string" || isEventStream(content)) return content
  const value = jsonOrError(content, { name: "The reply" })
  if (value instanceof InputError) throw new UsageNotFoundError(value.message)
  return value
}

const readCalls = (body: unknown, options: PriceOptions): Effect.Effect<Array<Call>, PricingError> => {
  const { mappings } = options
  if (mappings === undefined) return attempt(() => callsOf(digest(parseBody(body)), options))
  return Effect.flatMap(
    Effect.promise(() => import("./mappings.ts")),
    ({ mappedCounts }) =>
      attempt(() => {
        const value = parseBody(body)
        const reply = digest(value)
        const callee = { model: options.model ?? reply.model, provider: options.provider ?? reply.servedBy }
        return callsOf(reply, options, mappedCounts(mappings, typeof value === "string" ? reply : value, callee))
      }),
  )
}

/**
 * Prices a reply: an object, JSON text, or an event stream's text or events.
 * If the price is unknown, the error still holds the model and the usage.
 */
export const priceBody = (body: unknown, options: PriceOptions = {}): Effect.Effect<Price, PricingError, PriceSource> =>
  Effect.flatMap(readCalls(body, options), (calls) => priceCalls(calls, options))

/** Prices the counts of one call. `inputTokens` is the whole prompt, and the cache counts are parts of it. */
export const priceTokens = (
  model: string,
  counts: TokenCounts,
  options: Pick<PriceOptions, "provider" | "tier" | "at" | "pricing"> = {},
): Effect.Effect<Price, PricingError, PriceSource> =>
  attempt((): Call => {
    const checked: Counts = {}
    for (const name of countNames) checked[name] = readCount(counts[name], name)
    const { inputTokens = 0, cacheReadTokens = 0, cacheWriteTokens = 0 } = checked
    if (cacheReadTokens + cacheWriteTokens > inputTokens) {
      throw new InvalidUsageError(
        "inputTokens",
        inputTokens,
        "the whole prompt: it must include the cache reads and writes",
      )
    }
    return {
      model: text(model),
      provider: providerId(options.provider),
      storefront: storefrontOf(options.provider),
      usage: toUsage(checked),
      tier: tierId(options.tier),
    }
  }).pipe(Effect.flatMap((call) => priceCalls([call], options)))
