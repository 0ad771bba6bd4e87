/**
 * An estimate's money in the ledger. The same spending can be heard of three times: step by step, from the session's
 * transcript, and as a total. The most detailed source is booked, and one `session` entry makes up the difference.
 */
import * as Effect from "effect/Effect"
import type { Price } from "../../pricing/price.ts"
import type { Usage } from "../../pricing/usage.ts"
import { totalOfSteps } from "../../store/spend/estimates/figures.ts"
import { bookedFor, type EstimateRow, unbook, updateEstimate } from "../../store/spend/estimates/records.ts"
import { bookCost, type CostEntry, toNanoUsd } from "../../store/spend/ledger.ts"

/** The ledger's columns for a call. Without a price, its money is unknown. */
export const entryFor = (
  model: string | undefined,
  usage: Partial<Usage>,
  price?: Pick<Price, "cost" | "provider" | "source">,
) => ({
  model,
  provider: price?.provider,
  priceSource: price?.source,
  nanoUsd: price === undefined ? null : toNanoUsd(price.cost),
  inputTokens: usage.inputTokens,
  outputTokens: usage.outputTokens,
  cacheReadTokens: usage.cacheReadTokens,
  cacheWriteTokens: usage.cacheWriteTokens,
})

/** An entry that does not yet say how it came about. */
export type Booking = Omit<CostEntry, "origin" | "estimateId">

/** Books a step's cost, unless the transcript is being read, which holds the same calls. */
export const bookStep = (estimate: EstimateRow, booking: Booking) =>
  estimate.outcome.measured === null
    ? bookCost({ ...booking, origin: "reported", estimateId: estimate.id })
    : Effect.void

/** Books a transcript in place of its earlier reading, and of the steps reported before that. */
export const bookTranscript = Effect.fnUntraced(function* (estimateId: string, bookings: ReadonlyArray<Booking>) {
  yield* unbook(estimateId, ["reported", "transcript"])
  for (const booking of bookings) yield* bookCost({ ...booking, origin: "transcript", estimateId })
})

/** Stores an estimate, and brings the ledger to its total. Call it inside `write`. */
export const saveAndBalance = Effect.fnUntraced(function* (estimate: EstimateRow) {
  yield* updateEstimate(estimate)
  const { id, closedAt, outcome } = estimate
  yield* unbook(id, ["session"])
  const claimed = outcome.source === "reported" ? (outcome.actual ?? 0) : totalOfSteps(outcome.reportedSteps)
  // What a transcript shows was spent, whatever an agent believes.
  const difference = toNanoUsd(Math.max(claimed, outcome.measured ?? 0)) - (yield* bookedFor(id))
  // Less than a millionth of a dollar is rounding.
  if (Math.abs(difference) >= 1000) {
    yield* bookCost({ origin: "session", estimateId: id, nanoUsd: difference, at: closedAt ?? undefined })
  }
})
