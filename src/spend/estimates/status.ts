/** How well calibrated the estimates are, and where the money went. */
import * as Effect from "effect/Effect"
import { now } from "../../store/connection/database.ts"
import { addedByStep, stepActualsOf, totalOfSteps } from "../../store/spend/estimates/figures.ts"
import type { EstimateRow } from "../../store/spend/estimates/records.ts"
import { sumOf } from "../forecast-statistics.ts"
import { recommend } from "./advice.ts"
import { checkArguments, StatusInput } from "./arguments.ts"
import { factorOfTotals, type Lesson, leastSamples, lessonsOf, observationsOfStep } from "./calibration.ts"
import { learningLimit } from "./estimate.ts"
import { accuracyOf, type CostRecord, describeRecord, lastDays, parseWindow, type Window } from "./history.ts"
import { currentRates } from "./rates.ts"
import { knownRecords } from "./shared-history.ts"

const usualWindow: Window = (records, time) => records.slice(-Math.max(10, lastDays(30)(records, time).length))

const factorLevelOf = (lessons: ReadonlyArray<Lesson>) => {
  const enoughShare = (read: (plan: EstimateRow["plan"]) => string) =>
    Map.groupBy(lessons, ({ record }) => read(record.plan))
      .entries()
      .some(([key, group]) => key !== "" && group.length >= leastSamples)
  const steps = new Set(lessons.flatMap(({ record }) => record.plan.steps))
  if (steps.values().some((step) => observationsOfStep(lessons, step).length >= leastSamples)) return "per-step"
  if (enoughShare(({ signature }) => signature)) return "per-signature"
  if (enoughShare(({ size }) => size)) return "size-class"
  return lessons.length >= leastSamples ? "global" : "none"
}

/** The factor over all sizes and steps, for a plan of the usual raw cost. */
const overallFactor = (lessons: ReadonlyArray<Lesson>): number | null => {
  const raw = Math.exp(sumOf(lessons, ({ record }) => Math.log(record.plan.raw)) / lessons.length)
  return factorOfTotals(lessons.slice(-learningLimit), raw)?.mean ?? null
}

const healthOf = (records: ReadonlyArray<EstimateRow>, lessons: ReadonlyArray<Lesson>) => {
  const status = records.length === 0 ? "no_data" : lessons.length < leastSamples ? "collecting" : "active"
  const factor = overallFactor(lessons)
  return {
    status,
    message:
      factor === null
        ? `Not calibrated yet: ${lessons.length} of ${leastSamples} actual costs reported.`
        : `Calibrated on ${lessons.length} sessions. Work costs ${factor.toFixed(2)} times the uncalibrated estimate.`,
    clean_sample_count: lessons.length,
    active_factor_level: factorLevelOf(lessons),
    factor_value: factor,
  }
}

/** Whether the later half missed by less than the earlier one. Half the estimate is as far off as twice it. */
const trendOf = (records: ReadonlyArray<CostRecord>) => {
  if (records.length < 2) return "insufficient_data"
  const miss = (part: ReadonlyArray<CostRecord>) =>
    sumOf(part, ({ ratio }) => Math.abs(Math.log(ratio ?? 1))) / part.length
  const half = Math.floor(records.length / 2)
  const change = miss(records.slice(half)) - miss(records.slice(0, half))
  return change < -0.05 ? "improving" : change > 0.05 ? "degrading" : "stable"
}

const briefly = ({ id, timestamp, size, ratio, expected_cost, actual_cost }: CostRecord) => ({
  id,
  timestamp,
  size,
  ratio,
  expected_cost,
  actual_cost,
})

const attributionOver = (records: ReadonlyArray<EstimateRow>) => {
  const detailed = records.filter(({ outcome }) => stepActualsOf(outcome).length > 0)
  const actuals = addedByStep(detailed.flatMap(({ outcome }) => stepActualsOf(outcome)))
  // A step's estimate counts only in the sessions that say what the step cost.
  const estimates = new Map(
    addedByStep(
      detailed.flatMap(({ plan, outcome }) =>
        plan.stepCosts.filter(([step]) => new Map(stepActualsOf(outcome)).has(step)),
      ),
    ),
  )
  const all = totalOfSteps(actuals)
  const without = records.length - detailed.length
  return {
    has_step_data: detailed.length > 0,
    steps: actuals
      .toSorted(([, a], [, b]) => b - a)
      .map(([step, total]) => {
        const estimated = estimates.get(step) ?? 0
        const accuracy_ratio = estimated > 0 ? total / estimated : null
        return { step, total, estimated_total: estimated, accuracy_ratio, pct_of_total: all > 0 ? total / all : 0 }
      }),
    sessions_with_step_data: detailed.length,
    sessions_without_step_data: without,
    note:
      without === 0
        ? null
        : `${without} of ${records.length} sessions have no costs by step. report_step_cost gives them.`,
  }
}

/** What the steps cost, over a window. */
export type Attribution = ReturnType<typeof attributionOver>

const probableCause = ({ plan, outcome }: EstimateRow): string => {
  if ((outcome.actual ?? 0) < plan.expected) return "The work stopped early, or was smaller than planned."
  return (outcome.reviewCycles ?? 0) > (plan.reviewCycles ?? Number.POSITIVE_INFINITY)
    ? `Review took ${outcome.reviewCycles} cycles, and ${plan.reviewCycles} were planned.`
    : "The work outgrew its plan, or the session did other work too."
}

const outliersOf = (records: ReadonlyArray<EstimateRow>, time: number) => {
  const outliers = records.filter((record) => describeRecord(record, time).outlier)
  const sharing = (what: string, read: (plan: EstimateRow["plan"]) => string) =>
    [...Map.groupBy(outliers, ({ plan }) => read(plan))].flatMap(([key, { length }]) =>
      length >= 2 && key !== "unknown" ? `${length} outliers have ${what} ${key}.` : [],
    )
  return {
    count: outliers.length,
    outlier_rate: outliers.length / records.length,
    records: outliers.map((record) => ({
      ...briefly(describeRecord(record, time)),
      probable_cause: probableCause(record),
    })),
    patterns: [...sharing("size", ({ size }) => size), ...sharing("project type", ({ projectType }) => projectType)],
  }
}

const percent = (share: number): string => `${Math.round(share * 100)}%`

const accuracyText = (
  { median_ratio, pct_within_expected: within, pct_within_pessimistic: notOver }: ReturnType<typeof accuracyOf>,
  count: number,
  trend: string,
) =>
  median_ratio === null || within === null || notOver === null
    ? "No session falls in the window."
    : `Of the last ${count}, ${percent(within)} were within their range, ${percent(notOver - within)} under it and ${percent(1 - notOver)} over. The median cost ${median_ratio.toFixed(2)} times its estimate. Trend: ${trend.replace("_", " ")}.`

/** `get_calibration_status`. */
export const getCalibrationStatus = Effect.fnUntraced(function* (given: unknown) {
  const input = yield* checkArguments(StatusInput, given)
  const window = input.window === undefined ? usualWindow : yield* parseWindow(input.window)
  const time = yield* now
  const stored = yield* knownRecords()
  const records = stored.filter(({ excluded }) => excluded === 0)
  const health = healthOf(stored, lessonsOf(records, time))
  const frame = (inWindow: number) => ({
    schema_version: 1,
    window: { spec: input.window ?? "adaptive", records_in_window: inWindow, total_records: stored.length },
    meta: { verbose: false, no_apply: false },
    health,
  })
  if (health.status !== "active") {
    const nothing = { accuracy: null, cost_attribution: null, outliers: null, recommendations: [] }
    return { ...frame(0), text_summary: health.message, ...nothing }
  }

  const recent = window(records, time)
  const sessions = recent.map((record) => describeRecord(record, time)).filter(({ ignored }) => ignored === null)
  const accuracy = {
    ...accuracyOf(sessions),
    trend: trendOf(sessions),
    sessions: sessions.map((session) => ({ ...briefly(session), band: session.band_hit })),
  }
  const attribution = attributionOver(recent)
  const outliers = outliersOf(records, time)
  const rates = yield* Effect.orElseSucceed(currentRates, () => undefined)
  const recommendations = recommend({
    reviewCycles: recent.flatMap(({ outcome }) => outcome.reviewCycles ?? []),
    sessions,
    attribution,
    records: records.length,
    outliers: outliers.count,
    staleSince: rates?.stale ? rates.day : null,
  })
  return {
    ...frame(recent.length),
    text_summary: `${health.message} ${accuracyText(accuracy, sessions.length, accuracy.trend)}`,
    accuracy,
    cost_attribution: attribution,
    outliers,
    recommendations,
  }
})
