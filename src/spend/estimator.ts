/**
 * The `Estimator` service, which is not exported: the estimates of `Spending` for arguments that nobody has checked
 * yet, and what only snap's own commands need. Each operation's code loads at its first call.
 */
import * as Context from "effect/Context"
import * as Layer from "effect/Layer"
import type { Database } from "../store/connection/database.ts"
import { lazily, type OnDatabase, onDatabase } from "../tasks/operations.ts"

const steering = () => import("./estimates/steering.ts")

const operations = {
  /** Estimates a coding plan. */
  estimateCost: lazily(async () => (await import("./estimates/estimate.ts")).estimateCost),
  /** Adds to a step's cost. */
  reportStepCost: lazily(async () => (await import("./estimates/reports.ts")).reportStepCost),
  /** Closes an estimate with its total. */
  reportSession: lazily(async () => (await import("./estimates/reports.ts")).reportSession),
  /** Past estimates with a summary. */
  getCostHistory: lazily(async () => (await import("./estimates/history.ts")).getCostHistory),
  /** How well estimates have done. */
  getCalibrationStatus: lazily(async () => (await import("./estimates/status.ts")).getCalibrationStatus),
  /** Past estimates with their outliers, and if asked with those that were excluded. */
  records: lazily(async () => (await import("./estimates/history.ts")).estimatesAgainstActuals),
  /** Measures an estimate's cost from a transcript. */
  trackEstimate: lazily(async () => (await import("./estimates/tracking.ts")).trackEstimate),
  /** Stops learning from records, or starts again. */
  excludeRecords: lazily(async () => (await steering()).excludeRecords),
  /** Deletes the history. */
  resetHistory: lazily(async () => (await steering()).resetHistory),
  /** Steps by alias. */
  listAliases: lazily(async () => (await steering()).listAliases),
  /** Sets or removes an alias. */
  setAlias: lazily(async () => (await steering()).setAlias),
  /** Forecasts a graph that is built already. */
  forecastPlan: lazily(async () => (await import("./forecast-run.ts")).forecastRun),
}

export const makeEstimator = onDatabase(operations)

export class Estimator extends Context.Service<Estimator, OnDatabase<typeof operations>>()("snap/Estimator") {
  static readonly layer: Layer.Layer<Estimator, never, Database> = Layer.effect(Estimator, makeEstimator)
}
