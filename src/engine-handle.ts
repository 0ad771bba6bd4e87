/** The engine for programs that use promises. It loads Effect only once it is used. */

import { type Enqueuer, registry } from "./define/registry.ts"
import type { TaskId, Workflow } from "./define/types.ts"
import type { Embedded, EngineOptions } from "./engine/embedded.ts"
import type { Duration } from "./input/duration.ts"
import type { TaskDetails } from "./tasks/describe.ts"
import type { RunOptions } from "./tasks/runs.ts"
import type { SignalOptions, SignalReceipt, TaskEvent } from "./tasks/tasks.ts"

/**
 * Runs tasks inside a program. `delay` enqueues to the database of the latest engine that is not stopped.
 * Tasks are named by id or by number.
 */
export class Engine {
  readonly #options: EngineOptions
  #loading: Promise<Embedded> | undefined
  #embedded: Embedded | undefined
  #stopping: Promise<void> | undefined
  readonly #enqueue: Enqueuer = async (drafts) => (await this.#open()).enqueue(drafts)

  constructor(options: EngineOptions = {}) {
    this.#options = options
    if (!registry.inChild) registry.engines.push(this.#enqueue)
  }

  #open(): Promise<Embedded> {
    if (registry.inChild) {
      const advice = "Define tasks in a file of their own, or start the engine under `if (import.meta.main)`."
      return Promise.reject(new Error(`An Engine cannot be used in a task's process. ${advice}`))
    }
    this.#loading ??= import("./engine/embedded.ts").then(({ Embedded }) => {
      this.#embedded = new Embedded(this.#options)
      return this.#embedded
    })
    return this.#loading
  }

  /** How many attempts are running now. */
  get activeWorkerCount(): number {
    return this.#embedded?.activeWorkerCount ?? 0
  }

  /** Loads the task files and starts claiming. A stopped engine can be started again. */
  async start(): Promise<void> {
    await this.#stopping
    if (!registry.engines.includes(this.#enqueue)) registry.engines.push(this.#enqueue)
    try {
      await (await this.#open()).start(() => void this.stop())
    } catch (error) {
      await this.stop()
      throw error
    }
  }

  /**
   * Claims no more, and waits up to `timeout` (default 5 seconds) for running tasks, whose signals fire shortly before
   * its end. Those that do not finish return to pending without spending a retry. Then it closes the database.
   */
  stop(timeout?: Duration): Promise<void> {
    this.#stopping ??= this.#close(timeout).finally(() => {
      this.#stopping = undefined
    })
    return this.#stopping
  }

  async #close(timeout: Duration | undefined): Promise<void> {
    await (await this.#loading)?.stop(timeout)
    this.#loading = undefined
    this.#embedded = undefined
    const place = registry.engines.indexOf(this.#enqueue)
    if (place >= 0) registry.engines.splice(place, 1)
    registry.lastDatabase = this.#options
  }

  /** True once the task has completed; false once it has ended otherwise, or when `timeout` has passed. */
  async waitForCompletion(task: string | number, options: { readonly timeout?: Duration } = {}): Promise<boolean> {
    return (await this.#open()).waitForCompletion(task, options)
  }

  /** Waits until the task has ended, and gives its result. Rejects with a `TaskFailed` if it has none. */
  async result<Result = unknown>(task: TaskId<Result> | number): Promise<Result> {
    return (await this.#open()).call((snap) => snap.result<Result>(task))
  }

  /** Enqueues a workflow, waits for its end, and gives its result. The same `id` resumes. Rejects with a `RunFailed`. */
  async run<Params, Result>(workflow: Workflow<Params, Result>, options?: RunOptions<Params>): Promise<Result> {
    return (await this.#open()).call((snap) => snap.run(workflow, options))
  }

  /** All that is known of a task now, with secrets masked. */
  async describe(task: string | number): Promise<TaskDetails> {
    return (await this.#open()).call((snap) => snap.describe(task))
  }

  /** Sends a value to a task's `ctx.waitFor`. Here a task can also be named by its key. Rejects with a `SignalRefused`. */
  async signal(task: string | number, name: string, value?: unknown, options?: SignalOptions): Promise<SignalReceipt> {
    return (await this.#open()).call((snap) => snap.signal(task, name, value, options))
  }

  /** Cancels a task or a run, and gives how many tasks that stopped. `force` covers clean-up steps too. */
  async cancel(taskOrRun: string | number, options?: { readonly force?: boolean | undefined }): Promise<number> {
    return (await this.#open()).call((snap) => snap.cancel(taskOrRun, options))
  }

  /** Retries a failed, dead or cancelled task, or all such of a run, and gives how many. */
  async retry(taskOrRun: string | number): Promise<number> {
    return (await this.#open()).call((snap) => snap.retry(taskOrRun))
  }

  /** Changes to tasks, made by any process, until the engine stops: from now on, or after the event `after`. */
  async *events(options: { readonly after?: number } = {}): AsyncGenerator<TaskEvent> {
    yield* (await this.#open()).events(options.after)
  }

  /** Stops the engine at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop()
  }
}
