/** The types that a task's author meets. */
import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec"
import type { Effect } from "effect/Effect"
import type { Layer } from "effect/Layer"
import type { Redacted } from "effect/Redacted"
import type { Scope } from "effect/Scope"
import type { Duration } from "../input/duration.ts"
import type { nodeMark, secretMark } from "../values/codec.ts"
import type { FailedTask } from "../values/outcome.ts"

/** A task in a graph that is being built. Inside an input or a result it stands for that task's result. */
export interface TaskNode<Result = unknown, Failure = unknown> {
  /** The task's own id. For a field of its result, use `field(node, "id")`. */
  readonly id: string
  readonly [nodeMark]: string
  /** Carries the type only. */
  readonly "~result"?: { readonly type: Result }
  /** Carries the type only. */
  readonly "~failure"?: { readonly type: Failure }
}

/** A value that is encrypted when stored and masked when shown. A task receives the plain value. */
export interface Secret<Value> {
  readonly [secretMark]: () => Value
}

type Opaque = Date | RegExp | URL | ArrayBuffer | ArrayBufferView | Redacted<unknown>

type Nested<T, Nodes extends boolean> = T extends Opaque
  ? T
  : T extends ReadonlyMap<infer K, infer V>
    ? ReadonlyMap<K, Standing<V, Nodes>>
    : T extends ReadonlySet<infer V>
      ? ReadonlySet<Standing<V, Nodes>>
      : T extends object
        ? { readonly [K in keyof T]: Standing<T[K], Nodes> }
        : T

type Standing<T, Nodes extends boolean> = Nested<T, Nodes> | Secret<T> | (Nodes extends true ? TaskNode<T> : never)

/** A `T` in which any part may be a node that gives that part, or a secret. */
export type Wired<T> = Standing<T, true>

/** A `T` in which any part may be a secret. */
export type WithSecrets<T> = Standing<T, false>

/** What a value becomes once its nodes are replaced by their results and its secrets by their values. */
export type Resolved<T> =
  T extends TaskNode<infer Result>
    ? Result
    : T extends Secret<infer Value>
      ? Value
      : T extends Opaque
        ? T
        : T extends Map<infer K, infer V>
          ? Map<K, Resolved<V>>
          : T extends Set<infer V>
            ? Set<Resolved<V>>
            : T extends object
              ? { [K in keyof T]: Resolved<T[K]> }
              : T

/** The result of a handler that returns a value, a promise or an Effect. */
export type ResultOf<Returned> = Resolved<Returned extends Effect<infer A, unknown, unknown> ? A : Awaited<Returned>>

type Requirements<Returned> = 0 extends 1 & Returned
  ? never
  : Returned extends Effect<unknown, unknown, infer R>
    ? Exclude<R, Scope>
    : never

/** The typed failure of a handler that returns an Effect. */
export type ErrorOf<Returned> = 0 extends 1 & Returned
  ? unknown
  : Returned extends Effect<unknown, infer Error, unknown>
    ? Error
    : never

/** The services that an inline handler needs of the application, since its own layer does not provide them. */
export type NeedsOf<Returned, Isolation, Provided> = [Isolation] extends ["inline"]
  ? Exclude<Requirements<Returned>, Provided>
  : never

/** Makes the `layer` option necessary if the handler returns an Effect that needs services, unless it runs inline. */
export type LayerFor<Returned, Isolation> = [Requirements<Returned>] extends [never]
  ? unknown
  : [Isolation] extends ["inline"]
    ? unknown
    : { readonly layer: Layer<Requirements<Returned>, unknown> }

/**
 * Tasks whose inputs give the same key share a limit. Without a key, all tasks of the name do. The function gets the
 * input as it was given, before the `input` schema has converted it.
 */
type LimitKey<Given, Input> = ((input: Given) => string | number | undefined) | AnnotatedKey<Input>

/**
 * A key function whose parameter is annotated with the converted input still compiles, since it may read only what the
 * schema leaves alone. The second signature keeps this type from being inferred for a parameter without annotation.
 */
interface AnnotatedKey<Input> {
  (input: Input): string | number
  <_>(input: Input): string | number
}

/** A task that takes the `FailedTask` of another as its input. `Failure` is as it comes back from the database. */
interface FailureHandler<Input, Failure> {
  readonly name: string
  readonly delay: unknown
  readonly "~types"?: {
    readonly input: (failed: Omit<FailedTask<Input>, "failure"> & { readonly failure?: Failure }) => void
  }
}

/** The compiler checks the options once before it has read a handler that takes `ctx`, and the input is `void` then. */
type OnceKnown<Given> = undefined extends Given ? never : Given

/** How a task is run. */
export interface TaskOptions<Input = unknown, Given = Input, Output = unknown, Failure = unknown> {
  /** Identifies the handler in the database. Unique among the files that an engine loads. */
  readonly name: string
  /** What the task does, for people and for agents that may enqueue it. */
  readonly description?: string
  /** Attempts after the first. Default: 3. */
  readonly maxRetries?: number
  /** Higher runs first. Default: 0. */
  readonly priority?: number
  /** The wait before the first retry, or the whole curve. Default: 1 second, doubling up to 10 minutes. */
  readonly backoff?: Duration | { readonly initial?: Duration; readonly factor?: number; readonly max?: Duration }
  /** A task that is enqueued once when this one has failed for good, with its id, input and error. */
  readonly onFailure?: NoInfer<FailureHandler<OnceKnown<Given>, Failure>>
  /** How long one attempt may take. Default: no limit. */
  readonly timeout?: Duration
  /** A new process for each attempt (the default), a reused process, or the engine's own. */
  readonly isolation?: "process" | "pooled" | "inline"
  /** Resident memory at which the task's process is killed. Not for inline tasks. */
  readonly memoryLimitMb?: number
  /** Checks and converts the input. Any Standard Schema. */
  readonly input?: StandardSchemaV1<Given, Input>
  /** Checks and converts the result. Any Standard Schema. */
  readonly output?: StandardSchemaV1<unknown, Output>
  /** The most that run at once, across all engines. */
  readonly concurrency?: number | { readonly limit: number; readonly key?: LimitKey<NoInfer<Given>, NoInfer<Input>> }
  /** The most that start in any period of length `per`, across all engines. */
  readonly rateLimit?: {
    readonly limit: number
    readonly per: Duration
    readonly key?: LimitKey<NoInfer<Given>, NoInfer<Input>>
  }
  /** Enqueues the task on a schedule, while a worker runs. */
  readonly cron?: string | CronOptions<NoInfer<Given>>
  /** The most that one task, with all its attempts and all that it adds, may spend. */
  readonly budgetUsd?: number
  /** Refuses a call whose worst case does not fit that budget. By default such a call goes alone. */
  readonly strictBudget?: boolean
  /**
   * What follows when a budget refuses a metered call, which always throws. With `"pause"`, the default, the task is
   * paused whatever the handler does next. With `"throw"` it is paused only if the handler throws the error on.
   */
  readonly onRefusedCall?: "pause" | "throw"
  /** Whether its LLM calls are priced and booked. Default: true. */
  readonly metering?: boolean
  /** The services of a handler that returns an Effect. Built for each attempt. */
  readonly layer?: Layer<never, unknown>
}

/** A schedule. */
export interface CronOptions<Input = unknown> {
  /** Five fields, six with seconds first, or a name such as `@daily`. */
  readonly expression: string
  /** An IANA name. Default: UTC, so that all machines agree. */
  readonly timeZone?: string
  /** Which occurrences to enqueue of those that passed while no worker ran. Default: `"latest"`. */
  readonly catchUp?: "none" | "latest" | "all"
  readonly input?: Input
}

/** What a task waits for, and where it stands in line. */
export interface EnqueueOptions {
  /** Tasks that must succeed first: nodes, ids, numbers, or keys within the same workflow. */
  readonly dependsOn?: Dependencies | undefined
  /** Tasks that must have ended first, however they ended. For clean-up steps. */
  readonly after?: Dependencies | undefined
  /** A cancel of its run, or of the task that added it, leaves this task to run once what it follows has stopped. */
  readonly evenIfCancelled?: boolean | undefined
  readonly priority?: number | undefined
  /** Do not start before this time. */
  readonly runAt?: Date | number | undefined
  /** Do not start before this much time has passed. */
  readonly delay?: Duration | undefined
  /** A second task with the same name and key is not made; the first is used. In a workflow, within that run. */
  readonly key?: string | undefined
  /** Replaces the definition's `budgetUsd`. */
  readonly budgetUsd?: number | undefined
  /** Replaces the definition's `strictBudget`. */
  readonly strictBudget?: boolean | undefined
}

/** The options of one task that is enqueued by itself, outside a graph. */
export interface DelayOptions extends EnqueueOptions {
  /** Frees the `key` once its task has ended, or this long after that task was enqueued. Default: until it is pruned. */
  readonly keyLasts?: "until-end" | (Duration & {}) | undefined
  /** Starts once no call with this `key` has come for this long. Until the task starts, each call replaces its input. */
  readonly debounce?: Duration | undefined
  /** With `debounce`, the longest that the task is put off, from the first call. Default: no limit. */
  readonly maxWait?: Duration | undefined
}

type Dependency = TaskNode | string | number
type Dependencies = Dependency | ReadonlyArray<Dependency>

/** A step that an agent or a person does. */
export interface AgentTaskOptions
  extends Pick<EnqueueOptions, "dependsOn" | "after" | "evenIfCancelled" | "key" | "budgetUsd" | "strictBudget"> {
  readonly title: string
  readonly description?: string
  /** From 0 to 10, the most urgent. Default: 5. */
  readonly priority?: number
  readonly tags?: ReadonlyArray<string>
  /** The agent must have all of these. */
  readonly neededTags?: ReadonlyArray<string>
  /** The agent must have at least one of these. */
  readonly wantedTags?: ReadonlyArray<string>
  /** The step fails if it is not done this long after the tasks that it waits for have ended. Default: no limit. */
  readonly timeout?: Duration
  /** What the result must fit. It is kept as JSON Schema, so it checks the result and does not convert it. */
  readonly output?: StandardJSONSchemaV1
}

/** The input and the options; a task that takes no input needs neither. */
export type Arguments<Input, Accepted, Options> = undefined extends Input
  ? [input?: Accepted, options?: Options]
  : [input: Accepted, options?: Options]

/** Builds a graph. */
export interface Flow {
  /** Adds a code task. A node inside the input is a dependency, and is replaced by its result. */
  add<Input, Result, Failure = unknown>(
    definition: TaskDefinition<Input, Result, Failure, unknown>,
    ...rest: Arguments<Input, NoInfer<Wired<Input>>, EnqueueOptions>
  ): TaskNode<Result, Failure>
  /** Adds a task for an agent or a person. Its result is its `result` attachment, which must fit `output`. */
  agent<Result>(
    options: AgentTaskOptions & { readonly output: StandardJSONSchemaV1<Result, unknown> },
  ): TaskNode<Result, never>
  /** Without `output`, nothing checks that the result is a `Result`. */
  agent<Result = unknown>(options: AgentTaskOptions): TaskNode<Result, never>
}

/** How far an attempt has come. */
export interface Progress {
  readonly done?: number
  readonly total?: number
  readonly message?: string
}

/** What a reply may not say itself. */
export interface MeterOptions {
  readonly model?: string
  readonly provider?: string
}

/** Which signal to wait for, and for how long. */
export interface WaitForOptions<Value = unknown> {
  /** A duration from the first time that the handler comes to this wait, or a Date. Default: no limit. */
  readonly timeout?: Duration | Date | undefined
  /** Checks and converts the signal's value. One that does not fit is set aside, and the wait goes on. */
  readonly schema?: StandardSchemaV1<unknown, Value> | undefined
  /** The signal's name, so that several waits can each take one. Default: the wait's name. */
  readonly signal?: string | undefined
}

/** How a wait for a signal ended. */
export type Signalled<Value = unknown> =
  { readonly timedOut: false; readonly value: Value } | { readonly timedOut: true; readonly value?: undefined }

/** How a called task differs from its definition. */
export type CallOptions = Pick<EnqueueOptions, "priority" | "budgetUsd" | "strictBudget">

/** The running attempt. `add` and `agent` add tasks when the handler returns, and this task then waits for them. */
export interface TaskContext extends Flow {
  /** The task's id, the same in every attempt. */
  readonly id: string
  /** From 1. It counts every start of the handler, those after a wait too. */
  readonly attempt: number
  /** For an occurrence of a cron task, the time that the schedule named, however late it runs. */
  readonly scheduledAt: Date | undefined
  /**
   * Aborted on a time-out, a cancel, or shortly before a shutdown's time runs out. Once an attempt that uses it is
   * aborted, nothing that its handler or its steps return is stored; checkpoints are.
   */
  readonly signal: AbortSignal
  /** The most recent checkpoint, of this attempt or an earlier one. */
  readonly lastCheckpoint: { readonly step: string; readonly state: unknown } | undefined
  /** Stores state for a later attempt, and resolves once it is stored. The same step name replaces. */
  checkpoint(step: string, state?: unknown): Promise<void>
  /** Runs `fn` and stores its result, unless an earlier call with this name already has. */
  step<A>(name: string, fn: () => A | Promise<A>): Promise<Resolved<A>>
  /**
   * Waits for a duration or until a Date. Like every wait it gives up the task's process, and the handler starts again
   * afterwards, so keep the work before it in steps.
   */
  sleep(name: string, time: Duration | Date): Promise<void>
  /** Waits for a signal, which may have been sent already. */
  waitFor<Value = unknown>(name: string, options?: WaitForOptions<Value>): Promise<Signalled<Value>>
  /** Runs another task once, under this one's budget, and gives its result or throws a copy of its error. */
  call<Input, Result>(
    name: string,
    definition: TaskDefinition<Input, Result, unknown, unknown>,
    ...rest: Arguments<Input, NoInfer<WithSecrets<Input>>, CallOptions>
  ): Promise<Result>
  /** Reports a fraction from 0 to 1, a count out of a total, or a message. */
  progress(done: number, total?: number, message?: string): void
  progress(progress: string | Progress): void
  /** Books an LLM reply that snap did not see: an object, JSON text, or a stream's text or events. */
  meter(response: unknown, options?: MeterOptions): Promise<void>
  /**
   * Reserves `maxUsd` against every budget over this task, runs `fn`, and frees what its calls did not cost. It waits
   * while other reservations may still free enough, and pauses the task if they cannot.
   */
  spend<A>(maxUsd: number, fn: () => A | Promise<A>): Promise<A>
}

/** Carries a task's types on its id. It has no members, so that every id is still any other's type, and a string's. */
// biome-ignore lint/suspicious/noEmptyInterface: a type alias would lose its arguments
interface Yields<_Result, _Error> {}

/** A task's id, from which `result` knows what the task gives and how it may fail. */
export type TaskId<Result = unknown, Error = unknown> = string & Yields<Result, Error>

/** A run's id, from which `result` knows what the workflow gives. */
export type RunId<Result = unknown> = string & Yields<Result, never>

/** A handler with its options. `Error` is an Effect handler's failure, and `Needs` what it takes from `Engine.layer`. */
export interface TaskDefinition<Input = never, Result = unknown, Error = unknown, Needs = never> {
  readonly name: string
  /** Enqueues the task, and resolves to its id once it is stored. */
  readonly delay: (...rest: Arguments<Input, WithSecrets<Input>, DelayOptions>) => Promise<TaskId<Result, Error>>
  /** Enqueues one task for each input, all or none, and resolves to their ids. */
  readonly delayMany: (
    inputs: Iterable<WithSecrets<Input>>,
    options?: Omit<EnqueueOptions, "key">,
  ) => Promise<Array<TaskId<Result, Error>>>
  /** Carries the types only. */
  readonly "~types"?: {
    readonly input: (input: Input) => void
    readonly result: Result
    readonly error?: { readonly type: Error }
    readonly needs?: { readonly type: Needs }
  }
}

/** Where an engine gets tasks from: a file, a folder or a definition. */
export type TaskSource<Needs = never> = string | URL | TaskDefinition<never, unknown, unknown, Needs>

/** A function that builds a graph. */
export interface Workflow<Params = never, Result = unknown> {
  /** Carries the types only. */
  readonly "~types"?: { readonly params: (params: Params) => void; readonly result: Result }
}
