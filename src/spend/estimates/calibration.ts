/** Learning how far real costs are from the count of tokens, and correcting an estimate by it. Pure. */

import { addedByStep, stepActualsOf } from "../../store/spend/estimates/figures.ts"
import type { EstimateRow } from "../../store/spend/estimates/records.ts"
import { type Forecast, forecastSum } from "../forecast.ts"
import { sumOf } from "../forecast-statistics.ts"
import type { RawRow } from "./prior.ts"
import { slopeOf, withStraysPulledIn } from "./strays.ts"

/** The fewest records that anything is learned from. */
export const leastSamples = 3

const day = 86_400_000

/** An open estimate that has seen nothing for this long is taken to be over. */
export const abandonedAfter = 2 * day

/** Whether a record's cost is still growing. */
const isInProgress = (record: EstimateRow, time: number): boolean =>
  record.closedAt === null && time - (record.recordedAt ?? time) < abandonedAfter

/** A finished plan, and what it cost. */
export interface Lesson {
  readonly record: EstimateRow
  readonly actual: number
}

/** Why nothing is learned from a record, or null. Being far from its estimate is no reason. */
export const whyIgnored = (record: EstimateRow, time: number) => {
  const { plan, outcome } = record
  if (record.excluded) return "excluded"
  if (plan.expected <= 0 || plan.raw <= 0) return "no_estimate"
  if (isInProgress(record, time)) return "in_progress"
  return outcome.flaw ?? (outcome.actual ? null : "no_cost")
}

/** The records that are learned from. */
export const lessonsOf = (records: ReadonlyArray<EstimateRow>, time: number): Array<Lesson> =>
  records.flatMap((record) => (whyIgnored(record, time) === null ? { record, actual: record.outcome.actual ?? 0 } : []))

/** What a raw cost is multiplied by. */
export interface Factor {
  readonly mean: number
  readonly samples: number
  /** Percentiles as multiples of the mean. Without them the fixed bands apply. */
  readonly spread?: Omit<Forecast, "mean"> | undefined
}

/** The factors for one plan, from the most specific to the least. */
export interface Factors {
  readonly steps: ReadonlyMap<string, Factor>
  readonly signature?: Factor | undefined
  readonly size?: Factor | undefined
  readonly global?: Factor | undefined
}

interface Observation {
  readonly at: number
  readonly raw: number
  readonly actual: number
}

/** Halves every 30 days, but takes at least ten newer records to do so, or one long break would erase a history. */
const weightsOf = (oldestFirst: ReadonlyArray<Observation>): Array<number> => {
  const newest = oldestFirst.at(-1)?.at ?? 0
  return oldestFirst.map(({ at }, index) =>
    oldestFirst.length <= 5 ? 1 : 0.5 ** Math.min((newest - at) / (30 * day), (oldestFirst.length - 1 - index) / 10),
  )
}

/**
 * The count of tokens grows with the square of the files, and real costs need not. So the logarithm of the ratio is
 * regressed on that of the raw cost, and each past ratio is moved along that line to a plan as large as this one.
 */
const learnFactor = (observations: ReadonlyArray<Observation>, raw: number): Factor | undefined => {
  if (observations.length < leastSamples) return undefined
  const weights = weightsOf(observations)
  const points = withStraysPulledIn(
    observations.map((seen, index) => ({
      x: Math.log(seen.raw / raw),
      y: Math.log(seen.actual / seen.raw),
      weight: weights[index] ?? 1,
    })),
  )
  const slope = slopeOf(points)
  const sample = points.map(({ x, y, weight }) => ({ value: Math.exp(y - slope * x), weight }))
  const { mean, p10, p50, p90 } = forecastSum([{ sample, count: 1 }])
  return { mean, samples: sample.length, spread: { p10: p10 / mean, p50: p50 / mean, p90: p90 / mean } }
}

/** The factor for a whole plan of this raw cost, if there are enough lessons. */
export const factorOfTotals = (lessons: ReadonlyArray<Lesson>, raw: number): Factor | undefined =>
  learnFactor(
    lessons.map(({ record, actual }) => ({ at: record.recordedAt ?? 0, raw: record.plan.raw, actual })),
    raw,
  )

/** The lessons that say what one step cost. */
export const observationsOfStep = (lessons: ReadonlyArray<Lesson>, step: string): Array<Observation> =>
  lessons.flatMap(({ record: { plan, outcome, recordedAt } }) => {
    const raw = new Map(plan.rawSteps).get(step) ?? 0
    const actual = new Map(stepActualsOf(outcome)).get(step) ?? 0
    return raw > 0 && actual > 0 && !outcome.unpricedSteps.includes(step) ? [{ at: recordedAt ?? 0, raw, actual }] : []
  })

const scaled = (factor: Factor, by: number): Factor => ({ ...factor, mean: factor.mean * by })

/**
 * The factors for a plan, from lessons in order of time. Once its size has a history of its own, only that is used.
 * Whole sessions decide the total, as steps' reports leave out whatever happened between steps; those only split it.
 */
export const learnFactors = (
  lessons: ReadonlyArray<Lesson>,
  plan: { readonly size: string; readonly signature: string; readonly rows: ReadonlyArray<RawRow> },
): Factors => {
  const sameSize = lessons.filter(({ record }) => record.plan.size === plan.size)
  const pool = sameSize.length >= leastSamples ? sameSize : lessons
  const sameSteps = pool.filter(({ record }) => record.plan.signature === plan.signature)
  const level = sameSteps.length >= leastSamples ? "signature" : pool === sameSize ? "size" : "global"
  const raw = sumOf(plan.rows, ({ cost }) => cost)
  const whole = factorOfTotals(level === "signature" ? sameSteps : pool, raw)
  if (whole === undefined) return { steps: new Map() }

  const byStep = addedByStep(plan.rows.map(({ name, cost }) => [name, cost])).map(([name, cost]) => ({
    name,
    cost,
    own: learnFactor(observationsOfStep(pool, name), cost),
  }))
  const total = whole.mean * raw
  const known = sumOf(byStep, ({ cost, own }) => cost * (own?.mean ?? 0))
  const rest = sumOf(byStep, ({ cost, own }) => (own === undefined ? cost * whole.mean : 0))
  const restAbsorbs = rest > 0 && total > known
  const ownScale = restAbsorbs ? 1 : total / (known + rest)
  return {
    steps: new Map(byStep.flatMap(({ name, own }) => (own === undefined ? [] : [[name, scaled(own, ownScale)]]))),
    [level]: scaled(whole, restAbsorbs ? (total - known) / rest : ownScale),
  }
}

/** The range of a cost. `median` is known only from history. */
export interface Bands {
  readonly optimistic: number
  readonly expected: number
  readonly pessimistic: number
  readonly median: number | null
}

const learnedBands = (expected: number, factor: Factor | undefined): Bands | undefined =>
  factor?.spread && {
    optimistic: expected * factor.spread.p10,
    expected,
    pessimistic: expected * factor.spread.p90,
    median: expected * factor.spread.p50,
  }

/** The first that has enough behind it, with its letter. */
const firstActive = (candidates: Readonly<Record<string, Factor | undefined>>) =>
  Object.entries(candidates).find(([, factor]) => factor !== undefined && factor.samples >= leastSamples) ?? []

/** Calibrated rows and their total. Means are added; the total's range is learned from totals. */
export const applyFactors = (rawRows: ReadonlyArray<RawRow>, factors: Factors) => {
  const ofWhole = { P: factors.signature, Z: factors.size, G: factors.global }
  const steps = rawRows.map((row) => {
    const [letter, factor] = firstActive({ S: factors.steps.get(row.name), ...ofWhole })
    const mean = factor?.mean ?? 1
    const fixed = { optimistic: row.low * mean, expected: row.cost * mean, pessimistic: row.high * mean, median: null }
    return {
      name: row.name,
      model: row.model,
      model_id: row.modelId,
      cal: letter === undefined ? "--" : `${letter}:${mean.toFixed(2)}`,
      factor: mean,
      ...(learnedBands(fixed.expected, factor) ?? fixed),
      is_parallel: row.isParallel,
    }
  })
  const [, whole] = firstActive(ofWhole)
  const expected = sumOf(steps, (step) => step.expected)
  const learned = learnedBands(expected, whole)
  const estimate: Bands = learned ?? {
    optimistic: sumOf(steps, (step) => step.optimistic),
    expected,
    pessimistic: sumOf(steps, (step) => step.pessimistic),
    median: null,
  }
  const interval =
    learned === undefined
      ? ({ basis: "fixed", level: null, samples: 0 } as const)
      : ({ basis: "history", level: 0.8, samples: whole?.samples ?? 0 } as const)
  return { estimate, interval, steps }
}
