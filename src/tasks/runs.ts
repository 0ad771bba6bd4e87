/** The `Runs` service: starting workflows, and learning how they went. */

import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { RunId, Workflow } from "../define/types.ts"
import { unknownOption } from "../define/unknown-options.ts"
import type { InvalidBudget } from "../graph/errors.ts"
import { warn } from "../graph/warnings.ts"
import { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { untilStored } from "../store/connection/retry.ts"
import type { SecretKeyError } from "../store/connection/vault.ts"
import type { EnqueueError } from "../store/tasks/enqueue.ts"
import { type RunStatus, statusOfRun } from "../store/tasks/runs.ts"
import { errorSummary } from "../values/error-record.ts"
import { onDatabase } from "./operations.ts"
import { planWorkflow, WorkflowError } from "./plan.ts"
import { type ResultMissing, readAs } from "./results.ts"
import { listRuns, type RunReport, type RunSummary, reportRun } from "./run-report.ts"
import { getRun, RunNotFound, StepNotFound, stepOfRun } from "./selection.ts"
import { newRunId, RunChanged, startRun } from "./start-run.ts"
import { awaitRun } from "./waiting.ts"

export {
  newRunId,
  RunChanged,
  RunNotFound,
  type RunReport,
  type RunStatus,
  type RunSummary,
  StepNotFound,
  WorkflowError,
}

/** A run failed, was cancelled, or is paused by a budget or a missing key. */
export class RunFailed extends Data.TaggedError("RunFailed")<{ readonly report: RunReport }> {
  override get message(): string {
    const { run, status, tasks } = this.report
    const cause = tasks.find((task) => task.error !== null && task.status !== "skipped")
    const why = cause?.error ? ` #${cause.number} ${cause.name}: ${errorSummary(cause.error)}` : ""
    return `The run "${run}" is ${status}.${why}`
  }
}

/** How to start a run. */
export interface RunOptions<Params> {
  /** The same id resumes. Default: a new one. */
  readonly id?: string | undefined
  readonly params?: Params | undefined
  /** The most that the run may spend. Giving more under the same id resumes a run that it had paused. */
  readonly budgetUsd?: number | undefined
  /** Refuses a call whose worst case does not fit the budget. By default such a call goes alone. */
  readonly strictBudget?: boolean | undefined
}

type SubmitFailure = WorkflowError | InvalidBudget | RunChanged | EnqueueError | SecretKeyError | StoreError

/** Runs are named by id. `Tasks` cancels, retries, pauses and resumes the tasks of one. */
export interface RunsService {
  /** Stores a workflow's graph as a run, and gives the run's id. */
  readonly submit: <Params, Result = unknown>(
    workflow: Workflow<Params, Result>,
    options?: RunOptions<Params>,
  ) => Effect.Effect<RunId<Result>, SubmitFailure>
  /** Submits a workflow, waits until engines have run it, and gives its result. */
  readonly run: <Params, Result>(
    workflow: Workflow<Params, Result>,
    options?: RunOptions<Params>,
  ) => Effect.Effect<Result, SubmitFailure | ResultMissing | RunFailed | RunNotFound>
  /** Waits as `wait` does, and gives the run's result, with secrets readable. An id from `submit` carries the type. */
  readonly result: <Result = unknown>(
    run: RunId<Result>,
  ) => Effect.Effect<Result, RunFailed | RunNotFound | ResultMissing | SecretKeyError | StoreError>
  /** The id of the task that was added to a run under a key. */
  readonly step: (run: string, key: string) => Effect.Effect<string, RunNotFound | StepNotFound | StoreError>
  /** The latest runs, newest first. Default: 50. */
  readonly list: (options?: { readonly limit?: number | undefined }) => Effect.Effect<Array<RunSummary>, StoreError>
  /** Where a run stands now. */
  readonly status: (run: string) => Effect.Effect<RunStatus, RunNotFound | StoreError>
  /** Waits until a run has ended, or a budget or a missing key has paused it, and says which. */
  readonly wait: (run: string) => Effect.Effect<Exclude<RunStatus, "running">, RunNotFound | StoreError>
  /** A run with its result, its cost and each of its tasks, with secrets masked. */
  readonly report: (run: string) => Effect.Effect<RunReport, RunNotFound | StoreError>
}

const submit = Effect.fnUntraced(function* (workflow: object, options: RunOptions<unknown> = {}) {
  const ignored = unknownOption("A run", options, ["id", "params", "budgetUsd", "strictBudget"])
  if (ignored !== undefined) yield* warn(ignored)
  const id = options.id ?? newRunId()
  const { params, budgetUsd, strictBudget } = options
  yield* startRun(yield* planWorkflow(workflow, params ?? {}), id, { budgetUsd, strictBudget })
  return id
})

const wait = (id: string) => Effect.andThen(untilStored(getRun(id)), awaitRun(id))

const resultOf = <Result>(id: RunId<Result>) =>
  Effect.gen(function* () {
    if ((yield* wait(id)) !== "completed") return yield* new RunFailed({ report: yield* reportRun(id) })
    return yield* readAs<Result>((yield* getRun(id)).result)
  })

export const makeRuns: Effect.Effect<RunsService, never, Database> = Effect.gen(function* () {
  const withDatabase = Effect.provideService(Database, yield* Database)
  return {
    ...(yield* onDatabase({
      submit,
      list: (options?: { readonly limit?: number | undefined }) => listRuns(options?.limit ?? 50),
      status: (id: string) => Effect.andThen(getRun(id), statusOfRun(id)),
      wait,
      step: stepOfRun,
      report: reportRun,
    })),
    result: (id) => withDatabase(resultOf(id)),
    run: <Params, Result>(workflow: Workflow<Params, Result>, options?: RunOptions<Params>) =>
      withDatabase(Effect.flatMap(submit(workflow, options), resultOf<Result>)),
  }
})

/** Starts workflows as runs, and reports on them. It runs nothing itself; engines do. */
export class Runs extends Context.Service<Runs, RunsService>()("snap/Runs") {
  /** Needs a database layer. */
  static readonly layer: Layer.Layer<Runs, never, Database> = Layer.effect(Runs, makeRuns)
}
