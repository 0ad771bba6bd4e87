/** The service through which a program puts work into the graph and gets results out. */
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import { registered } from "../define/registry.ts"
import type { Arguments, EnqueueOptions, TaskDefinition, WithSecrets, Workflow } from "../define/types.ts"
import type { TaskNotFound } from "../graph/errors.ts"
import { hasEnded } from "../graph/status.ts"
import type { InvalidBudget } from "../spend/budgets.ts"
import { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { untilStored } from "../store/connection/retry.ts"
import type { SecretKeyError } from "../store/connection/vault.ts"
import { cancelTasks, retryTasks } from "../store/tasks/control.ts"
import type { EnqueueError } from "../store/tasks/enqueue.ts"
import type { TaskEvent } from "../store/tasks/events.ts"
import { getTask, payloadsOf, taskLabel } from "../store/tasks/rows.ts"
import { decode } from "../values/codec.ts"
import { type ErrorRecord, errorSummary } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"
import { receiveDelayedTasks } from "./delay-target.ts"
import { describeTask, type TaskDetails } from "./describe.ts"
import { draftChecked, enqueueDrafts, type InvalidInput } from "./enqueue.ts"
import { makeExplainer } from "./explain.ts"
import { planWorkflow, type WorkflowError } from "./plan.ts"
import { opened, type ResultMissing } from "./results.ts"
import { getRun, newRunId, type RunChanged, type RunNotFound, type RunReport, reportRun, startRun } from "./runs.ts"
import { type NothingFound, selectionOf } from "./selection.ts"
import { awaitRun, eventStream, makeTaskWaiter } from "./waiting.ts"

/** A task ended without a result. `error` is what its last attempt threw, with its tag and fields. */
export class TaskFailed extends Data.TaggedError("TaskFailed")<{
  readonly id: string
  readonly status: string
  readonly error: ErrorRecord | null
  readonly message: string
}> {}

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
}

type EnqueueFailure = InvalidInput | EnqueueError | SecretKeyError | StoreError
type SubmitFailure = WorkflowError | InvalidBudget | RunChanged | EnqueueError | SecretKeyError | StoreError
type ResultFailure = ResultMissing | SecretKeyError | StoreError

/** Tasks are named by id or by number. */
export interface SnapService {
  /** Stores a task, and gives its id. Inside a transaction of the same SQL client it is part of that transaction. */
  readonly enqueue: <Input>(
    definition: TaskDefinition<Input>,
    ...rest: Arguments<Input, NoInfer<WithSecrets<Input>>, EnqueueOptions>
  ) => Effect.Effect<string, EnqueueFailure>
  /** Stores one task for each input, all or none. */
  readonly enqueueMany: <Input>(
    definition: TaskDefinition<Input>,
    inputs: Iterable<NoInfer<WithSecrets<Input>>>,
    options?: Omit<EnqueueOptions, "key">,
  ) => Effect.Effect<Array<string>, EnqueueFailure>
  /** Stores a workflow's graph as a run, and gives the run's id. */
  readonly submit: <Params>(
    workflow: Workflow<Params>,
    options?: RunOptions<Params>,
  ) => Effect.Effect<string, SubmitFailure>
  /** Submits a workflow, waits until engines have run it, and gives its result. */
  readonly run: <Params, Result>(
    workflow: Workflow<Params, Result>,
    options?: RunOptions<Params>,
  ) => Effect.Effect<Result, SubmitFailure | ResultFailure | RunFailed | RunNotFound>
  /** Waits until a task has ended, and says whether it succeeded. */
  readonly waitForCompletion: (task: string | number) => Effect.Effect<boolean, TaskNotFound | StoreError>
  /** Waits until a task has ended, and gives its result, with secrets readable. */
  readonly result: <Result = unknown>(
    task: string | number,
  ) => Effect.Effect<Result, TaskNotFound | TaskFailed | ResultFailure>
  /** All that is known of a task now, with secrets masked. */
  readonly describe: (task: string | number) => Effect.Effect<TaskDetails, TaskNotFound | StoreError>
  /** Cancels a task or a run, and gives how many tasks that stopped. */
  readonly cancel: (taskOrRun: string | number) => Effect.Effect<number, NothingFound | StoreError>
  /** Retries a failed, dead or cancelled task, or all such of a run, and gives how many. */
  readonly retry: (taskOrRun: string | number) => Effect.Effect<number, NothingFound | StoreError>
  /** Changes to tasks, made by any process: from now on, or after the event with the id `after`. */
  readonly events: (options?: { readonly after?: number | undefined }) => Stream.Stream<TaskEvent>
}

/** The caller names the type of what was stored; nothing can check it here. */
const readAs = <A>(stored: string) => Effect.map(opened(stored), (text) => decode(text) as A)

const enqueueAll = (definition: object, inputs: Iterable<unknown>, options?: EnqueueOptions) =>
  Effect.flatMap(
    Effect.suspend(() => draftChecked(registered(definition), inputs, options)),
    (drafts) => enqueueDrafts(drafts),
  )

const submit = Effect.fnUntraced(function* (workflow: object, options: RunOptions<unknown> = {}) {
  const id = options.id ?? newRunId()
  yield* startRun(yield* planWorkflow(workflow, options.params ?? {}), id, { budgetUsd: options.budgetUsd })
  return id
})

export const makeSnap = Effect.gen(function* () {
  const database = yield* Database
  const withDatabase = Effect.provideService(Database, database)
  const untilEnded = yield* makeTaskWaiter

  const ended = Effect.fnUntraced(function* (reference: string | number) {
    const task = yield* untilStored(getTask(String(reference)))
    if (hasEnded(task.category)) return task
    yield* untilEnded(task)
    return yield* untilStored(getTask(task.id))
  })

  const service: SnapService = {
    enqueue: (definition, ...[input, options]) =>
      withDatabase(Effect.map(enqueueAll(definition, [input], options), ([id]) => String(id))),
    enqueueMany: (definition, inputs, options) => withDatabase(enqueueAll(definition, inputs, options)),
    submit: (workflow, options) => withDatabase(submit(workflow, options)),

    run: <Params, Result>(workflow: Workflow<Params, Result>, options?: RunOptions<Params>) =>
      Effect.gen(function* () {
        const id = yield* submit(workflow, options)
        if ((yield* awaitRun(id)) !== "completed") return yield* new RunFailed({ report: yield* reportRun(id) })
        return yield* readAs<Result>((yield* getRun(id)).result)
      }).pipe(withDatabase),

    waitForCompletion: (reference) =>
      withDatabase(Effect.map(ended(reference), (task) => task.category === "succeeded")),

    result: <Result>(reference: string | number) =>
      Effect.gen(function* () {
        const task = yield* ended(reference)
        const [payload] = yield* untilStored(payloadsOf([task.num]))
        if (task.category === "succeeded") return yield* readAs<Result>(payload?.result ?? "null")
        const error = storedError(payload?.error ?? null)
        const why = error === null ? yield* (yield* makeExplainer)(task) : errorSummary(error)
        const message = `Task #${task.num} ${taskLabel(task)} is ${task.status}${why === null ? "." : `: ${why}`}`
        return yield* new TaskFailed({ id: task.id, status: task.status, error, message })
      }).pipe(withDatabase),

    describe: (reference) => withDatabase(describeTask(String(reference))),
    cancel: (reference) =>
      selectionOf(String(reference)).pipe(
        Effect.flatMap(cancelTasks),
        Effect.map((nums) => nums.length),
        withDatabase,
      ),
    retry: (reference) =>
      selectionOf(String(reference)).pipe(
        Effect.flatMap(retryTasks),
        Effect.map((nums) => nums.length),
        withDatabase,
      ),
    events: (options) => Stream.provideService(eventStream(options?.after), Database, database),
  }
  return service
})

/** Enqueues tasks and workflows, and waits for their results. It runs nothing itself; engines do. */
export class Snap extends Context.Service<Snap, SnapService>()("snap/Snap") {
  /** Needs a database layer. */
  static readonly layer: Layer.Layer<Snap, never, Database> = Layer.effect(
    Snap,
    Effect.andThen(receiveDelayedTasks("client"), makeSnap),
  )
}
