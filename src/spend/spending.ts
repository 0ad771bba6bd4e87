/** The `Spending` service: what work has cost, and what it will. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type { Workflow } from "../define/types.ts"
import type { TaskNotFound } from "../graph/errors.ts"
import type { InputError } from "../input/error.ts"
import type { PriceSource } from "../pricing/source.ts"
import type { Database, Stored } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import type { CostFilter } from "../store/spend/cost-reports.ts"
import { getTask } from "../store/tasks/rows.ts"
import { callsOfTask, type TaskCall, type TaskCalls } from "../tasks/calls.ts"
import type { InvalidInput } from "../tasks/enqueue.ts"
import { lazily, onDatabase } from "../tasks/operations.ts"
import { Count, optionsCheck } from "../tasks/options.ts"
import type { WorkflowError } from "../tasks/plan.ts"
import { getRun, type RunNotFound } from "../tasks/selection.ts"
import {
  EstimateError,
  type EstimateInput,
  type HistoryInput,
  type SessionInput,
  type StatusInput,
  type StepCostInput,
} from "./estimates/arguments.ts"
import type { estimateCost } from "./estimates/estimate.ts"
import type { getCostHistory } from "./estimates/history.ts"
import type { reportSession, reportStepCost } from "./estimates/reports.ts"
import type { SessionOptions } from "./estimates/session.ts"
import type { getCalibrationStatus } from "./estimates/status.ts"
import type { Tracking, trackEstimate } from "./estimates/tracking.ts"
import { makeEstimator } from "./estimator.ts"
import type { RunForecast } from "./forecast-run.ts"
import { type Spend, type SpendReport, spendBy, spendByTask, spendOverTime, type TaskPlace } from "./report.ts"

export { EstimateError, type RunForecast, type Spend, type SpendReport, type TaskCall, type TaskCalls }

/** Which entries of the ledger count. */
export interface SpendFilter {
  readonly run?: string | undefined
  /** A task's id or number: it and all the tasks below it. */
  readonly task?: string | number | undefined
  /** A date, or epoch milliseconds. */
  readonly since?: Date | number | undefined
  /** The first moment that does not count. */
  readonly until?: Date | number | undefined
}

/** What to forecast. */
export interface ForecastOptions<Params> {
  readonly params?: Params | undefined
  /** How many tasks run at once. */
  readonly workers: number
  /** Forecast only what this run has left to do. */
  readonly run?: string | undefined
}

type ReportFailure = InvalidInput | TaskNotFound | RunNotFound | StoreError
type Estimated<
  Of extends (...args: never) => Effect.Effect<unknown, unknown, unknown>,
  R = never,
  E = never,
> = Effect.Effect<Effect.Success<ReturnType<Of>>, EstimateError | StoreError | E, R>

/** The operations that need a price ask for a `PriceSource`, from `snap-orchestrator/pricing`. */
export interface SpendingService {
  /** Spending by run, task name, agent, model or origin, dearest first. */
  readonly by: (
    key: "run" | "name" | "agent" | "model" | "origin",
    filter?: SpendFilter,
  ) => Effect.Effect<SpendReport, ReportFailure>
  /** Spending by task, as a tree in reading order. A task's figures include those of the tasks below it. */
  readonly byTask: (filter?: SpendFilter) => Effect.Effect<SpendReport<TaskPlace>, ReportFailure>
  /** Spending by day or month, oldest first. `dayOf` gives a time's day as 2026-03-01; by default that of UTC. */
  readonly byPeriod: (
    period: "day" | "month",
    filter?: SpendFilter & { readonly dayOf?: ((time: number) => string) | undefined },
  ) => Effect.Effect<SpendReport, ReportFailure>
  /** A task's own calls, oldest first: all of them, or the latest `limit`. */
  readonly calls: (
    task: string | number,
    options?: { readonly limit?: number | undefined },
  ) => Effect.Effect<TaskCalls, InvalidInput | TaskNotFound | StoreError>
  /** What a workflow will cost and how long it will take, from completed tasks of the same names. It stores nothing. */
  readonly forecast: <Params>(
    workflow: Workflow<Params>,
    options: ForecastOptions<Params>,
  ) => Effect.Effect<RunForecast, InvalidInput | WorkflowError | RunNotFound | StoreError>
  /** Estimates a plan for a coding agent, and makes it the session's open estimate. */
  readonly estimateCost: (input: EstimateInput, options?: SessionOptions) => Estimated<typeof estimateCost, PriceSource>
  /** Adds to what a step of the open estimate has cost. */
  readonly reportStepCost: (
    input: StepCostInput,
    options?: SessionOptions,
  ) => Estimated<typeof reportStepCost, PriceSource>
  /** Closes the open estimate with what the work cost in all. Later estimates learn from it. */
  readonly reportSession: (input: SessionInput, options?: SessionOptions) => Estimated<typeof reportSession>
  /** Measures an estimate's cost from the transcript of a Claude Code session. */
  readonly trackEstimate: (tracking: Tracking) => Estimated<typeof trackEstimate, PriceSource, InputError>
  /** Past estimates beside their actual costs, oldest first. */
  readonly getCostHistory: (input: HistoryInput) => Estimated<typeof getCostHistory>
  /** How well the estimates have done, and what to do about it. */
  readonly getCalibrationStatus: (input: StatusInput) => Estimated<typeof getCalibrationStatus, PriceSource>
  /** Stops learning from past estimates, all or none, or with `undo` starts again. Gives their ids. */
  readonly excludeRecords: (
    ids: ReadonlyArray<string>,
    options?: { readonly undo?: boolean | undefined },
  ) => Effect.Effect<Array<string>, EstimateError | StoreError>
  /** Deletes the records that estimates learn from, and counts them. Spending and aliases stay. */
  readonly resetHistory: () => Effect.Effect<number, StoreError>
  /** The step that each of your own names stands for. */
  readonly listAliases: () => Effect.Effect<ReadonlyMap<string, string>, StoreError>
  /** Lets a name stand for a step, or with `null` removes that alias. */
  readonly setAlias: (name: string, step: string | null) => Effect.Effect<void, EstimateError | StoreError>
}

const Time = Schema.Union([Schema.Date, Schema.Finite])
const Task = Schema.Union([Schema.String, Schema.Int])
const checkFilter = optionsCheck("a report", {
  run: Schema.String,
  task: Task,
  since: Time,
  until: Time,
  dayOf: Schema.Unknown,
})
const checkCalls = optionsCheck("calls", { limit: Count })
const checkForecast = optionsCheck("forecast", { params: Schema.Unknown, workers: Count, run: Schema.String })

const filtered = Effect.fnUntraced(function* <Row>(
  report: (filter: CostFilter) => Stored<SpendReport<Row>>,
  filter: SpendFilter = {},
) {
  yield* checkFilter(filter)
  const { run, task, since, until } = filter
  const subtree = task === undefined ? undefined : (yield* getTask(String(task))).num
  const found = yield* report({ since: since?.valueOf(), until: until?.valueOf(), runId: run, subtree })
  // The ledger outlives a pruned run, so only an id that neither knows is a mistake.
  if (run !== undefined && found.rows.length === 0 && (yield* spendBy("run", { runId: run })).rows.length === 0)
    yield* getRun(run)
  return found
})

const utcDayOf = (time: number): string => new Date(time).toISOString().slice(0, 10)

const reports = {
  by: (...[key, filter]: Parameters<SpendingService["by"]>) => filtered((entries) => spendBy(key, entries), filter),
  calls: Effect.fnUntraced(function* (...[task, options = {}]: Parameters<SpendingService["calls"]>) {
    yield* checkCalls(options)
    return yield* callsOfTask((yield* getTask(String(task))).num, options.limit ?? Number.MAX_SAFE_INTEGER)
  }),
  byTask: (filter?: SpendFilter) => filtered(spendByTask, filter),
  byPeriod: (...[period, filter]: Parameters<SpendingService["byPeriod"]>) => {
    const dayOf = filter?.dayOf ?? utcDayOf
    return filtered(
      (entries) => spendOverTime(period === "day" ? dayOf : (time) => dayOf(time).slice(0, 7), entries),
      filter,
    )
  },
}

const planWorkflow = lazily(async () => (await import("../tasks/plan.ts")).planWorkflow)

const makeSpending: Effect.Effect<SpendingService, never, Database> = Effect.gen(function* () {
  const { records: _, forecastPlan, ...estimates } = yield* makeEstimator
  return {
    ...estimates,
    ...(yield* onDatabase(reports)),
    forecast: Effect.fnUntraced(function* (workflow: object, options: ForecastOptions<unknown>) {
      yield* checkForecast(options)
      const plan = yield* planWorkflow(workflow, options.params ?? {})
      return yield* forecastPlan(plan, { workers: options.workers, runId: options.run })
    }),
  }
})

/** Reads the ledger, forecasts workflows and estimates coding plans. */
export class Spending extends Context.Service<Spending, SpendingService>()("snap/Spending") {
  /** Needs a database layer. */
  static readonly layer: Layer.Layer<Spending, never, Database> = Layer.effect(Spending, makeSpending)
}
