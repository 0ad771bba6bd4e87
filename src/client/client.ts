/** snap for a program that runs no tasks itself, such as a web server. It loads Effect only once it is used. */
import type { DatabaseOptions } from "../define/database-options.ts"
import { type Enqueuer, registry } from "../define/registry.ts"
import type {
  Arguments,
  DelayOptions,
  EnqueueOptions,
  RunId,
  TaskDefinition,
  TaskId,
  WithSecrets,
  Workflow,
} from "../define/types.ts"
import type { Duration } from "../input/duration.ts"
import type { TaskDetails } from "../tasks/describe.ts"
import type { RunOptions, RunReport } from "../tasks/runs.ts"
import type { SignalOptions, SignalReceipt } from "../tasks/tasks.ts"
import type { OpenClient } from "./open-client.ts"
import { openers } from "./openers.ts"

/** How to set up a `Client`. */
export interface ClientOptions extends DatabaseOptions {}

/** The task that was added to a run under a key. */
export interface StepOfRun {
  readonly run: string
  readonly key: string
}

/** How to complete an agent task. */
export interface CompleteOptions {
  /** What the tasks after it get. It is stored as JSON. */
  readonly result?: unknown
  /** The person whom the task's history names. Default: `"client"`. */
  readonly by?: string | undefined
  /** Overrides gates that only warn. */
  readonly force?: boolean | undefined
}

/** Puts work into a database and reads how it went, while workers elsewhere run it. Tasks are named by id or number. */
export class Client {
  readonly #options: ClientOptions
  #opening: Promise<OpenClient> | undefined
  #closing: Promise<void> | undefined
  readonly #enqueue: Enqueuer = async (drafts) => (await this.#open()).enqueue(drafts)

  /** Connects at the first call. Unless the program has an engine, `delay` goes to this database too. */
  constructor(options: ClientOptions = {}) {
    this.#options = options
    if (!registry.inChild) registry.engines.unshift(this.#enqueue)
  }

  #open(): Promise<OpenClient> {
    if (registry.inChild)
      return Promise.reject(new Error("A Client cannot be used in a task's process. Use delay or ctx.add there."))
    if (this.#closing !== undefined) return Promise.reject(new Error("The client was closed."))
    this.#opening ??= import("./open-client.ts").then(
      ({ OpenClient }) => openers.get(this.#options)?.() ?? new OpenClient(this.#options),
    )
    return this.#opening
  }

  /** Stores a task, and gives its id. */
  async enqueue<Input, Result = unknown, Failure = unknown>(
    definition: TaskDefinition<Input, Result, Failure, unknown>,
    ...rest: Arguments<Input, NoInfer<WithSecrets<Input>>, DelayOptions>
  ): Promise<TaskId<Result, Failure>> {
    return (await this.#open()).call(({ snap }) => snap.enqueue(definition, ...rest))
  }

  /** Stores one task for each input, all or none, and gives their ids. */
  async enqueueMany<Input, Result = unknown, Failure = unknown>(
    definition: TaskDefinition<Input, Result, Failure, unknown>,
    inputs: Iterable<NoInfer<WithSecrets<Input>>>,
    options?: Omit<EnqueueOptions, "key">,
  ): Promise<Array<TaskId<Result, Failure>>> {
    return (await this.#open()).call(({ snap }) => snap.enqueueMany(definition, inputs, options))
  }

  /** Stores a workflow as a run, and gives the run's id without waiting. The same `id` starts nothing new. */
  async submit<Params, Result>(
    workflow: Workflow<Params, Result>,
    options?: RunOptions<Params>,
  ): Promise<RunId<Result>> {
    return (await this.#open()).call(({ runs }) => runs.submit(workflow, options))
  }

  /** A run as it is now, with its result, its cost and each of its tasks. Secrets are masked. */
  async report(run: string): Promise<RunReport> {
    return (await this.#open()).call(({ runs }) => runs.report(run))
  }

  /** All that is known of a task now, with secrets masked. */
  async describe(task: string | number | StepOfRun): Promise<TaskDetails> {
    return (await this.#open()).onTask(task, ({ snap }, id) => snap.describe(id))
  }

  /** True once the task has completed; false once it has ended otherwise, or when `timeout` has passed. */
  async waitForCompletion(task: string | number, options: { readonly timeout?: Duration } = {}): Promise<boolean> {
    return (await this.#open()).waitForCompletion(task, options)
  }

  /** Waits until the task has ended, and gives its result. Rejects with a `TaskFailed` if it has none. */
  async result<Result = unknown>(task: TaskId<Result> | number): Promise<Result> {
    return (await this.#open()).wait(({ snap }) => snap.result<Result>(task))
  }

  /** Waits until the run has ended or is paused, and gives its result. Rejects with a `RunFailed` if it has none. */
  async runResult<Result = unknown>(run: RunId<Result>): Promise<Result> {
    return (await this.#open()).wait(({ runs }) => runs.result<Result>(run))
  }

  /** Sends a value to a task's `ctx.waitFor`. Here a task can also be named by its key. Rejects with a `SignalRefused`. */
  async signal(
    task: string | number | StepOfRun,
    name: string,
    value?: unknown,
    options?: SignalOptions,
  ): Promise<SignalReceipt> {
    const client = await this.#open()
    return typeof task === "object"
      ? client.onTask(task, ({ snap }, id) => snap.signal(id, name, value, options))
      : client.call(({ snap }) => snap.signal(task, name, value, options))
  }

  /** Completes an agent task as a person would, whoever holds it. Rejects with a `Refusal` if a rule forbids it. */
  async complete(task: string | number | StepOfRun, options: CompleteOptions = {}): Promise<void> {
    await (await this.#open()).complete(task, options)
  }

  /**
   * Cancels a task or a run, and gives how many tasks that stopped. `{ run }` is never read as a task's number.
   * `force` covers clean-up steps too.
   */
  async cancel(
    target: string | number | StepOfRun | { readonly run: string },
    options?: { readonly force?: boolean | undefined },
  ): Promise<number> {
    return (await this.#open()).onTask(target, ({ snap }, id) => snap.cancel(id, options))
  }

  /** Retries a failed, dead or cancelled task, or all such of a run, and gives how many. */
  async retry(target: string | number | StepOfRun | { readonly run: string }): Promise<number> {
    return (await this.#open()).onTask(target, ({ snap }, id) => snap.retry(id))
  }

  /** Lets the reads and changes that are under way finish, rejects the calls that wait, and closes the database. */
  close(): Promise<void> {
    this.#closing ??= this.#close()
    return this.#closing
  }

  async #close(): Promise<void> {
    const place = registry.engines.indexOf(this.#enqueue)
    if (place >= 0) registry.engines.splice(place, 1)
    registry.lastDatabase = this.#options
    await (await this.#opening)?.close()
  }

  /** Closes the client at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }
}
