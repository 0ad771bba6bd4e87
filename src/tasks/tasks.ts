/** The `Tasks` service: enqueueing tasks, reading them and their results, and an operator's changes to them. */
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { registered } from "../define/registry.ts"
import type { Arguments, DelayOptions, EnqueueOptions, TaskDefinition, TaskId, WithSecrets } from "../define/types.ts"
import type { TaskNotFound } from "../graph/errors.ts"
import { hasEnded } from "../graph/status.ts"
import { type Duration, parseDuration } from "../input/duration.ts"
import { Database, now } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { untilStored } from "../store/connection/retry.ts"
import type { SecretKeyError } from "../store/connection/vault.ts"
import { outputOf } from "../store/tasks/attempts.ts"
import {
  cancelTasks,
  everyName,
  pausedNames,
  pauseName,
  resumeName,
  resumeTasks,
  retryTasks,
} from "../store/tasks/control.ts"
import type { EnqueueError } from "../store/tasks/enqueue.ts"
import type { TaskEvent } from "../store/tasks/events.ts"
import type { Pruned } from "../store/tasks/prune.ts"
import { getTask, listTasks, payloadsOf, taskLabel } from "../store/tasks/rows.ts"
import { type ErrorRecord, errorSummary } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"
import { failureOf, type StoredFailure } from "../values/failure.ts"
import {
  attribution,
  type CancelOptions,
  type ChangeOptions,
  changeTasks,
  NothingToChange,
  type Targets,
  warnOfPassedKeys,
} from "./change-tasks.ts"
import { describeTask, summarizeWithWaits, type TaskDetails, type TaskSummary } from "./describe.ts"
import { draftChecked, enqueueDrafts, InvalidInput, invalidInput } from "./enqueue.ts"
import { makeExplainer } from "./explain.ts"
import { onDatabase } from "./operations.ts"
import { Count, optionsCheck } from "./options.ts"
import { ResultMissing, readAs } from "./results.ts"
import { getRun, NothingFound, type RunNotFound } from "./selection.ts"
import { type SignalOptions, type SignalReceipt, SignalRefused, sendSignal } from "./signals.ts"
import type { OverallStatus } from "./status.ts"
import { eventStream, makeTaskWaiter } from "./waiting.ts"

export type {
  CancelOptions,
  ChangeOptions,
  OverallStatus,
  Pruned,
  SignalOptions,
  SignalReceipt,
  Targets,
  TaskDetails,
  TaskEvent,
  TaskSummary,
}
export { everyName, InvalidInput, NothingFound, NothingToChange, ResultMissing, SignalRefused }

/** A task ended without a result. `error` is what its last attempt threw, with its tag and fields. */
export class TaskFailed<Failure = unknown> extends Data.TaggedError("TaskFailed")<{
  readonly id: string
  readonly status: string
  readonly error: ErrorRecord | null
  readonly message: string
}> {
  /** The typed failure of a handler that is an Effect. It has none after a defect, a time-out or a cancel. */
  get failure(): StoredFailure<Failure> | undefined {
    // The id's type says what the handler fails with; nothing can check it here.
    return failureOf(this.error?.failure) as StoredFailure<Failure> | undefined
  }
}

/** Which tasks to list. */
export interface TaskListOptions {
  /** `ready` selects pending tasks that wait for nothing but a worker. */
  readonly statuses?: ReadonlyArray<string> | undefined
  /** Only code tasks of this name. */
  readonly name?: string | undefined
  readonly run?: string | undefined
  /** Only tasks with a lower number: the next page. */
  readonly before?: number | undefined
  /** Default: 50. */
  readonly limit?: number | undefined
}

/** What to delete. */
export interface PruneOptions {
  /** Only what ended more than this long ago, such as "30d". */
  readonly olderThan: Duration
  /** Also agent tasks that belong to no run. */
  readonly agentTasks?: boolean | undefined
  /** Count, and delete nothing. */
  readonly dryRun?: boolean | undefined
}

/** A piece of what an attempt printed. The stream `snap` holds snap's own remarks, such as that output was cut. */
export interface TaskOutput {
  readonly attempt: number
  readonly stream: "stdout" | "stderr" | "snap"
  readonly text: string
}

/** A change to every task, or with `name` to the code tasks of that name. */
export interface BulkChangeOptions extends ChangeOptions {
  readonly name?: string | undefined
}

type EnqueueFailure = InvalidInput | EnqueueError | SecretKeyError | StoreError
type ResultFailure = ResultMissing | SecretKeyError | StoreError

/** Changes all or none, and gives the numbers of the tasks that changed. */
type ChangeTasks<Options = ChangeOptions> = (
  targets: Targets,
  options?: Options,
) => Effect.Effect<ReadonlyArray<number>, NothingFound | NothingToChange | StoreError>

/** Tasks are named by id or by number. */
export interface TasksService {
  /** Stores a task, and gives its id. Inside a transaction of the same SQL client it is part of that transaction. */
  readonly enqueue: <Input, Result = unknown, Failure = unknown>(
    definition: TaskDefinition<Input, Result, Failure, unknown>,
    ...rest: Arguments<Input, NoInfer<WithSecrets<Input>>, DelayOptions>
  ) => Effect.Effect<TaskId<Result, Failure>, EnqueueFailure>
  /** Stores one task for each input, all or none. */
  readonly enqueueMany: <Input, Result = unknown, Failure = unknown>(
    definition: TaskDefinition<Input, Result, Failure, unknown>,
    inputs: Iterable<NoInfer<WithSecrets<Input>>>,
    options?: Omit<EnqueueOptions, "key">,
  ) => Effect.Effect<Array<TaskId<Result, Failure>>, EnqueueFailure>
  /** Waits until a task has ended, and says whether it succeeded. */
  readonly waitForCompletion: (task: string | number) => Effect.Effect<boolean, TaskNotFound | StoreError>
  /** Waits until a task has ended, and gives its result, with secrets readable. An id from `enqueue` carries the types. */
  readonly result: <Result = unknown, Failure = unknown>(
    task: TaskId<Result, Failure> | number,
  ) => Effect.Effect<Result, TaskNotFound | TaskFailed<Failure> | ResultFailure>
  /** All that is known of a task now, with secrets masked. */
  readonly describe: (task: string | number) => Effect.Effect<TaskDetails, TaskNotFound | StoreError>
  /** Tasks of both kinds, newest first. */
  readonly list: (
    options?: TaskListOptions,
  ) => Effect.Effect<Array<TaskSummary>, InvalidInput | RunNotFound | StoreError>
  /** What a task's attempts have printed so far, in order. */
  readonly output: (task: string | number) => Effect.Effect<Array<TaskOutput>, TaskNotFound | StoreError>
  /** Sends a value to a task's `ctx.waitFor`. Here a task can also be named by its key, or as `TASKNAME:KEY`. */
  readonly signal: (
    task: string | number,
    name: string,
    value?: unknown,
    options?: SignalOptions,
  ) => Effect.Effect<SignalReceipt, SignalRefused | InvalidInput | SecretKeyError | StoreError>
  /** Counts, workers, and why tasks are waiting. */
  readonly overview: Effect.Effect<OverallStatus, StoreError>
  /** Changes to tasks, made by any process: from now on, or after the event with the id `after`. */
  readonly events: (options?: { readonly after?: number | undefined }) => Stream.Stream<TaskEvent>
  /** Cancels unfinished tasks. Their engines stop those that are running. Clean-up steps go on, unless forced. */
  readonly cancel: ChangeTasks<CancelOptions>
  /** Gives failed, dead and cancelled code tasks a new set of retries. Tasks that were skipped for them are queued too. */
  readonly retry: ChangeTasks
  /** Keeps waiting code tasks from being started. Running attempts go on. */
  readonly pause: ChangeTasks
  /** Lets paused code tasks be started again. */
  readonly resume: ChangeTasks
  /** Cancels every unfinished task of a name, and gives their numbers. */
  readonly cancelName: (name: string, options?: ChangeOptions) => Effect.Effect<ReadonlyArray<number>, StoreError>
  /** Retries every failed or dead code task, and gives their numbers. */
  readonly retryFailed: (options?: BulkChangeOptions) => Effect.Effect<ReadonlyArray<number>, InvalidInput | StoreError>
  /** Keeps every engine from starting tasks of a name, those enqueued later included. Default: all names. */
  readonly pauseName: (name?: string) => Effect.Effect<void, StoreError>
  /** Lifts the pause of a name, by default of all names, and resumes its paused tasks. Gives what it resumed. */
  readonly resumeName: (
    name?: string,
    options?: ChangeOptions,
  ) => Effect.Effect<{ readonly names: ReadonlyArray<string>; readonly tasks: ReadonlyArray<number> }, StoreError>
  /** The names that are paused; `*` stands for all. */
  readonly pausedNames: Effect.Effect<ReadonlyArray<string>, StoreError>
  /** Deletes finished tasks and runs that nothing needs any more, and counts them. Their costs stay. */
  readonly prune: (options: PruneOptions) => Effect.Effect<Pruned, InvalidInput | StoreError>
}

/** For a caller to whom it is no error that nothing could be changed. */
export const orNone = (change: ReturnType<ChangeTasks>) =>
  Effect.catchTag(change, "NothingToChange", () => Effect.succeed([]))

const enqueueAll = (definition: object, inputs: Iterable<unknown>, options?: DelayOptions) =>
  Effect.flatMap(
    Effect.suspend(() => draftChecked(registered(definition), inputs, options)),
    (drafts) => enqueueDrafts(drafts),
  )

const text = Schema.String
const checkList = optionsCheck("list", {
  statuses: Schema.Array(text),
  name: text,
  run: text,
  before: Schema.Int,
  limit: Count,
})
const checkPrune = optionsCheck("prune", {
  olderThan: Schema.Unknown,
  agentTasks: Schema.Boolean,
  dryRun: Schema.Boolean,
})
const checkRetry = optionsCheck("retryFailed", { name: text, reason: text, by: text })

const list = Effect.fnUntraced(function* (options: TaskListOptions = {}) {
  yield* checkList(options)
  const { run, limit = 50, ...filter } = options
  if (run !== undefined) yield* getRun(run)
  const time = yield* now
  const tasks = yield* listTasks({ ...filter, runId: run, limit }, time)
  return yield* Effect.forEach(tasks, (task) => summarizeWithWaits(task, time))
})

const output = Effect.fnUntraced(function* (reference: string | number) {
  const { num } = yield* getTask(String(reference))
  return (yield* outputOf(num)).map(({ attempt, stream, text }) => ({ attempt, stream, text }))
})

const prune = Effect.fnUntraced(function* (options: PruneOptions) {
  yield* checkPrune(options)
  const { olderThan, agentTasks = false, dryRun = false } = options
  const age = yield* Effect.try({
    try: () => parseDuration(olderThan),
    catch: invalidInput,
  })
  const store = yield* Effect.promise(() => import("../store/tasks/prune.ts"))
  return yield* store.prune({ before: (yield* now) - age, agentTasks, dryRun })
})

const operations = {
  enqueueMany: enqueueAll,
  describe: (reference: string | number) => describeTask(String(reference)),
  list,
  output,
  signal: sendSignal,
  overview: Effect.flatMap(
    Effect.promise(() => import("./status.ts")),
    ({ overallStatus }) => overallStatus,
  ),
  cancel: changeTasks("cancel"),
  retry: (targets: Targets, options?: ChangeOptions) =>
    Effect.tap(changeTasks("retry")(targets, options), warnOfPassedKeys),
  pause: changeTasks("pause"),
  resume: changeTasks("resume"),
  cancelName: (name: string, options?: ChangeOptions) => cancelTasks({ name: String(name) }, attribution(options)),
  retryFailed: (options?: BulkChangeOptions) =>
    Effect.andThen(
      checkRetry(options),
      retryTasks({ name: options?.name }, attribution(options), ["failed", "dead"]),
    ).pipe(Effect.tap(warnOfPassedKeys)),
  pauseName: (name = everyName) => pauseName(name),
  resumeName: (name?: string, options?: ChangeOptions) =>
    Effect.all({
      names: resumeName(name ?? everyName),
      tasks: resumeTasks({ name: name === everyName ? undefined : name }, attribution(options)),
    }),
  pausedNames,
  prune,
}

export const makeTasks = Effect.gen(function* () {
  const database = yield* Database
  const withDatabase = Effect.provideService(Database, database)
  const untilEnded = yield* makeTaskWaiter

  const ended = Effect.fnUntraced(function* (reference: string | number) {
    const task = yield* untilStored(getTask(String(reference)))
    if (hasEnded(task.category)) return task
    yield* untilEnded(task)
    return yield* untilStored(getTask(task.id))
  })

  const service: TasksService = {
    ...(yield* onDatabase(operations)),
    enqueue: (definition, ...[input, options]) =>
      withDatabase(Effect.map(enqueueAll(definition, [input], options), ([id]) => String(id))),
    waitForCompletion: (reference) =>
      withDatabase(Effect.map(ended(reference), (task) => task.category === "succeeded")),

    result: <Result, Failure>(reference: string | number) =>
      Effect.gen(function* () {
        const task = yield* ended(reference)
        const [payload] = yield* untilStored(payloadsOf([task.num]))
        if (task.category === "succeeded") return yield* readAs<Result>(payload?.result ?? "null")
        const error = storedError(payload?.error ?? null)
        const why = error === null ? yield* (yield* makeExplainer)(task) : errorSummary(error)
        const message = `Task #${task.num} ${taskLabel(task)} is ${task.status}${why === null ? "." : `: ${why}`}`
        return yield* new TaskFailed<Failure>({ id: task.id, status: task.status, error, message })
      }).pipe(withDatabase),

    events: (options) => Stream.provideService(eventStream(options?.after), Database, database),
  }
  return service
})

/** Enqueues, reads and changes tasks. It runs nothing itself; engines do. */
export class Tasks extends Context.Service<Tasks, TasksService>()("snap/Tasks") {
  /** Needs a database layer. */
  static readonly layer: Layer.Layer<Tasks, never, Database> = Layer.effect(Tasks, makeTasks)
}
