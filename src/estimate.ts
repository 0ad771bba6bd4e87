/** `snap-orchestrator/estimate`: what a plan will cost, and learning from what it did. */

import "./platform/require-runtime.js"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { gatheringWarnings, withWarnings } from "./graph/warnings.ts"
import type { PricingUnavailableError } from "./pricing/errors.ts"
import * as PriceSources from "./pricing/layers.ts"
import type { PriceSource } from "./pricing/source.ts"
import type {
  EstimateInput,
  HistoryInput,
  SessionInput,
  StatusInput,
  StepCostInput,
} from "./spend/estimates/arguments.ts"
import type { SessionOptions } from "./spend/estimates/session.ts"
import { type EstimateError, Spending, type SpendingService } from "./spend/spending.ts"
import { type DatabaseRefused, databaseLayer, type StoreError } from "./tasks/database.ts"

export { type Forecast, forecastCost } from "./spend/forecast.ts"
export type { EstimateInput, HistoryInput, SessionInput, StatusInput, StepCostInput }

/** Where the history is, and whose estimate a call is about. */
export interface EstimateOptions extends SessionOptions {
  /** A SQLite file or a `postgres://` URL. Default: `SNAP_DB`, else the project's `.snap/snap.db`. */
  readonly db?: string | undefined
  /** Price sources to try in order, such as "rates.json,offline". Default: `SNAP_PRICES`, else the offline table. */
  readonly prices?: string | undefined
}

/** What a function resolves to when it refuses a call. `error` is a code, such as `no_active_estimate`. */
export interface EstimateFailure {
  readonly error: string
  readonly message: string
  /** The argument at fault, if one is. */
  readonly field?: string
}

const failureOf = (error: EstimateError | StoreError | DatabaseRefused | PricingUnavailableError): EstimateFailure =>
  error._tag === "EstimateError"
    ? { error: error.code, message: error.message, ...(error.field === undefined ? {} : { field: error.field }) }
    : {
        error: error._tag === "PricingUnavailableError" ? "prices_unavailable" : "database_failed",
        message: error.message,
      }

const run = <A extends object>(
  call: (spending: SpendingService) => Effect.Effect<A, EstimateError | StoreError, PriceSource>,
  { db, prices }: EstimateOptions,
): Promise<(A & { readonly error?: undefined; readonly warnings?: ReadonlyArray<string> }) | EstimateFailure> =>
  Spending.use(call).pipe(
    Effect.provide(Spending.layer),
    Effect.provide(Layer.mergeAll(databaseLayer({ db }), PriceSources.configured(prices))),
    Effect.flatMap(withWarnings),
    gatheringWarnings(),
    Effect.match({ onSuccess: (result) => Object.assign({}, result), onFailure: failureOf }),
    Effect.runPromise,
  )

/** Estimates a plan for a coding agent, and makes it the session's open estimate. */
export const estimateCost = (input: EstimateInput, options: EstimateOptions = {}) =>
  run((spending) => spending.estimateCost(input, options), options)

/** Adds to what a step of the open estimate has cost. */
export const reportStepCost = (input: StepCostInput, options: EstimateOptions = {}) =>
  run((spending) => spending.reportStepCost(input, options), options)

/** Closes the open estimate with what the work cost in all. Later estimates learn from it. */
export const reportSession = (input: SessionInput, options: EstimateOptions = {}) =>
  run((spending) => spending.reportSession(input, options), options)

/** Past estimates beside their actual costs, oldest first. */
export const getCostHistory = (input: HistoryInput = {}, options: EstimateOptions = {}) =>
  run((spending) => spending.getCostHistory(input), options)

/** How well the estimates have done, and what to do about it. */
export const getCalibrationStatus = (input: StatusInput = {}, options: EstimateOptions = {}) =>
  run((spending) => spending.getCalibrationStatus(input), options)
