/** Past estimates beside what the work cost. */
import * as Effect from "effect/Effect"
import { warn } from "../../graph/warnings.ts"
import { formatUsd } from "../../input/money.ts"
import { now } from "../../store/connection/database.ts"
import { attributionOf } from "../../store/spend/estimates/figures.ts"
import type { EstimateRow } from "../../store/spend/estimates/records.ts"
import { evenly } from "../forecast.ts"
import { observedQuantile, sumOf } from "../forecast-statistics.ts"
import { checkArguments, EstimateError, HistoryInput } from "./arguments.ts"
import { whyIgnored } from "./calibration.ts"
import { knownRecords } from "./shared-history.ts"

/** Picks the latest of some records, which are in order of time. */
export type Window = (records: ReadonlyArray<EstimateRow>, time: number) => ReadonlyArray<EstimateRow>

/** Those recorded in the last so many days. */
export const lastDays =
  (days: number): Window =>
  (records, time) =>
    records.filter(({ recordedAt }) => (recordedAt ?? 0) >= time - days * 86_400_000)

/** Reads "30d", "10" or "all". */
export const parseWindow = (text: string): Effect.Effect<Window, EstimateError> => {
  const [, all, count, days] = /^(?:(all)|([1-9]\d{0,8})\s*(d|days?)?)$/i.exec(text.trim()) ?? []
  if (all !== undefined) return Effect.succeed((records) => records)
  if (count !== undefined)
    return Effect.succeed(days ? lastDays(Number(count)) : (records) => records.slice(-Number(count)))
  const message = `window must be like 30d (the last 30 days), 10 (the last 10 records) or all, not "${text}".`
  return Effect.fail(new EstimateError({ code: "invalid_window", field: "window", message }))
}

/** A range learned from equal costs has no width, and rounding must not put the next such cost outside it. */
const slack = 1e-9

/** Below the estimate's range, within it, or above. */
type Band = "optimistic" | "expected" | "over_pessimistic"

const bandOf = (actual: number, { optimistic, pessimistic }: EstimateRow["plan"]): Band =>
  actual < optimistic - slack ? "optimistic" : actual <= pessimistic + slack ? "expected" : "over_pessimistic"

const isFarOff = (ratio: number): boolean => ratio > 3 || ratio < 0.2

/** Whether a cost is so far from its plan's estimate and range that it may be mistyped. */
export const isSurprising = (actual: number, plan: EstimateRow["plan"]): boolean =>
  plan.expected > 0 && isFarOff(actual / plan.expected) && bandOf(actual, plan) !== "expected"

/** A record in the words of the tools. `ratio` and `band_hit` are null for work that had no estimate. */
export const describeRecord = (record: EstimateRow, time: number) => {
  const { plan, outcome, recordedAt } = record
  const actual = outcome.actual ?? 0
  const ratio = plan.expected > 0 ? actual / plan.expected : null
  const ignored = whyIgnored(record, time)
  return {
    id: record.id,
    timestamp: recordedAt ? new Date(recordedAt).toISOString() : null,
    size: plan.size,
    optimistic_cost: plan.optimistic,
    expected_cost: plan.expected,
    pessimistic_cost: plan.pessimistic,
    actual_cost: actual,
    ratio,
    steps: plan.steps,
    band_hit: ratio === null ? null : bandOf(actual, plan),
    attribution_method: attributionOf(outcome),
    /** Far from its estimate. It is flagged, and still learned from. */
    outlier: ratio !== null && ignored === null && isFarOff(ratio),
    /** Why nothing is learned from it. */
    ignored,
  }
}

/** One record of the history. */
export type CostRecord = ReturnType<typeof describeRecord>

/** How well the estimates did, over the records that count. Shares run from 0 to 1. */
export const accuracyOf = (records: ReadonlyArray<CostRecord>) => {
  const counted = records.filter(({ ignored }) => ignored === null)
  const mean = (read: (record: CostRecord) => number | boolean) =>
    counted.length === 0 ? null : sumOf(counted, (record) => Number(read(record))) / counted.length
  const ratios = counted.map(({ ratio }) => ratio ?? 0).sort((a, b) => a - b)
  return {
    mean_ratio: mean(({ ratio }) => ratio ?? 0),
    median_ratio: counted.length === 0 ? null : observedQuantile(evenly(ratios), ratios.length, 0.5),
    /** Between optimistic and pessimistic. */
    pct_within_expected: mean(({ band_hit }) => band_hit === "expected"),
    /** Not above pessimistic. */
    pct_within_pessimistic: mean(({ band_hit }) => band_hit !== "over_pessimistic"),
  }
}

/** The records in a window, oldest first, each estimate with its range beside the actual cost. */
export const estimatesAgainstActuals = Effect.fnUntraced(function* (window = "all", withExcluded = false) {
  const pick = yield* parseWindow(window)
  const time = yield* now
  const all = (yield* knownRecords()).filter(({ excluded }) => withExcluded || excluded === 0)
  return pick(all, time).map((record) => describeRecord(record, time))
})

/** Records with their summary. */
export const summarised = (records: ReadonlyArray<CostRecord>, outliersLeftOut = 0) => ({
  records,
  summary: { session_count: records.length, ...accuracyOf(records), outliers_left_out: outliersLeftOut },
})

/** `get_cost_history`. */
export const getCostHistory = Effect.fnUntraced(function* (given: unknown) {
  const input = yield* checkArguments(HistoryInput, given)
  const inWindow = yield* estimatesAgainstActuals(input.window)
  const records = inWindow.filter(({ outlier }) => input.include_outliers || !outlier)
  const leftOut = inWindow.filter(({ outlier }) => outlier && !input.include_outliers)
  if (leftOut.length > 0) {
    const latest = leftOut.slice(-5).map(({ id, actual_cost }) => `${id} (${formatUsd(actual_cost)})`)
    const named = `${leftOut.length > latest.length ? "among them " : ""}${latest.join(", ")}`
    yield* warn(`Records far from their estimates are left out: ${named}. Pass include_outliers to see them.`)
  }
  return summarised(records, leftOut.length)
})
