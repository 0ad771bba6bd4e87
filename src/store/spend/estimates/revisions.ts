/**
 * Changing an estimate, and its money in the ledger with it. The same spending can be heard of three times: step by
 * step, from the session's transcript, and as a total. The most detailed source is booked, and one `session` entry
 * makes up the difference.
 */
import * as Effect from "effect/Effect"
import { now, type Stored } from "../../connection/database.ts"
import { write } from "../../connection/transaction.ts"
import { bookCost, type CostEntry, toNanoUsd } from "../ledger.ts"
import { noOutcome, totalOfSteps } from "./figures.ts"
import { bookedFor, type EstimateRow, insertEstimates, openEstimateOf, unbook, updateEstimate } from "./records.ts"

/** An entry that does not yet say how it came about. */
export type Booking = Omit<CostEntry, "origin" | "estimateId">

/** Books a step's cost, unless the transcript is being read, which holds the same calls. */
const bookStep = (estimate: EstimateRow, booking: Booking) =>
  estimate.outcome.measured === null
    ? bookCost({ ...booking, origin: "reported", estimateId: estimate.id })
    : Effect.void

/** Books a transcript in place of its earlier reading, and of the steps reported before that. */
const bookTranscript = Effect.fnUntraced(function* (estimateId: string, bookings: ReadonlyArray<Booking>) {
  yield* unbook(estimateId, ["reported", "transcript"])
  for (const booking of bookings) yield* bookCost({ ...booking, origin: "transcript", estimateId })
})

/** Stores an estimate, and brings the ledger to its total. */
const saveAndBalance = Effect.fnUntraced(function* (estimate: EstimateRow) {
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

/** Stores an estimate as its session's open one, and closes any other. */
export const openEstimate = (
  estimate: Pick<EstimateRow, "id" | "project" | "plan"> & { readonly session: string },
): Stored<void> =>
  write(
    Effect.gen(function* () {
      const time = yield* now
      const previous = yield* openEstimateOf(estimate.session)
      if (previous !== undefined) yield* updateEstimate({ ...previous, closedAt: time })
      const blank = { closedAt: null, recordedAt: null, excluded: 0, outcome: noOutcome }
      yield* insertEstimates([{ ...estimate, createdAt: time, ...blank }])
    }),
  )

/** What to store of an estimate. */
interface Revision {
  /** As it is to be, or `undefined` to store nothing. */
  readonly revised: EstimateRow | undefined
  /** The cost of one more step. */
  readonly step?: Booking | undefined
  /** A new reading of its transcript. */
  readonly transcript?: ReadonlyArray<Booking> | undefined
}

/** Revises the estimate that `find` gives, or records a new one if it gives none, with no other change in between. */
export const reviseEstimate = <Found extends EstimateRow | undefined, Decided extends Revision, E>(
  find: Stored<Found, E>,
  revise: (found: Found, time: number) => Decided,
): Stored<Decided, E> =>
  write(
    Effect.gen(function* () {
      const found = yield* find
      const revision = revise(found, yield* now)
      const { revised, step, transcript } = revision
      if (revised === undefined) return revision
      if (found === undefined) yield* insertEstimates([revised])
      if (step !== undefined) yield* bookStep(revised, step)
      if (transcript !== undefined) yield* bookTranscript(revised.id, transcript)
      yield* saveAndBalance(revised)
      return revision
    }),
  )
