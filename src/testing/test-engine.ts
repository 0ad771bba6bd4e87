/** The test engine, for tests that use promises. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Client } from "../client/client.ts"
import { OpenClient, type Services, type Work } from "../client/open-client.ts"
import { openers } from "../client/openers.ts"
import { registry } from "../define/registry.ts"
import type {
  Arguments,
  DelayOptions,
  RunId,
  TaskDefinition,
  TaskId,
  TaskSource,
  WithSecrets,
  Workflow,
} from "../define/types.ts"
import { libraryLogging } from "../engine/for-promises.ts"
import type { Duration } from "../input/duration.ts"
import type { RunOptions } from "../tasks/runs.ts"
import { TestControl, type TestOptions } from "./control.ts"

/** How to set up a `TestEngine`. */
export interface TestEngineOptions extends TestOptions<TaskSource<unknown>> {
  /** The services that inline handlers which are Effects need. */
  readonly services?: Layer.Layer<never, unknown> | undefined
}

type Control = TestControl["Service"]

/** The layer that an `OpenTestClient` is opened with has it. */
const withControl = <A>(use: (control: Control) => Work<A>): Work<A> =>
  Effect.flatMap(Effect.flatMap(Effect.serviceOption(TestControl), Effect.fromOption), use)

class OpenTestClient extends OpenClient {
  /** Tasks run as far as they can before and after, so that a test never races them. */
  override call<A>(use: (services: Services) => Work<A>): Promise<A> {
    // A stub that sends a signal would wait for its own end.
    if (registry.currentAttempt() !== undefined) return super.call(use)
    return this.wait((services) =>
      withControl(({ settle }) => Effect.andThen(settle, Effect.tap(use(services), settle))),
    )
  }
}

/** A `Client` with an engine of its own on a database in memory. Its clock stands still until it is moved. */
export class TestEngine extends Client {
  readonly #open: OpenClient

  constructor({ services = Layer.empty, ...options }: TestEngineOptions = {}) {
    const own = { db: ":memory:" }
    super(own)
    // The layer asks for whatever the handlers need, and only the caller knows that `services` has it.
    const layer = TestControl.layer(options as TestOptions)
    const open = new OpenTestClient(own, Layer.provide(layer, Layer.merge(services, libraryLogging)))
    openers.set(own, () => open)
    this.#open = open
  }

  #control<A>(use: (control: Control) => Work<A>): Promise<A> {
    return this.#open.wait(() => withControl(use))
  }

  /** Runs a task to its end, skipping time as needed, and gives its result. Rejects with a `TaskFailed` or a `Stuck`. */
  run<Input, Result>(
    definition: TaskDefinition<Input, Result, unknown, unknown>,
    ...rest: Arguments<Input, NoInfer<WithSecrets<Input>>, DelayOptions>
  ): Promise<Result> {
    return this.enqueue<Input, Result>(definition, ...rest).then((id) => this.result(id))
  }

  /** The same for a workflow. Rejects with a `RunFailed` or a `Stuck`. */
  async runWorkflow<Params, Result>(workflow: Workflow<Params, Result>, options?: RunOptions<Params>): Promise<Result> {
    return this.runResult(await this.submit(workflow, options))
  }

  /** Skips time until the task has ended, and gives its result. */
  override async result<Result = unknown>(task: TaskId<Result> | number): Promise<Result> {
    await this.#control(({ finish }) => finish(task))
    return super.result(task)
  }

  /** Skips time until the run has ended or is paused, and gives its result. */
  override async runResult<Result = unknown>(run: RunId<Result>): Promise<Result> {
    await this.#control(({ finish }) => finish({ run }))
    return super.runResult(run)
  }

  /** Skips time until the task has ended. With a `timeout` it skips none, as if no time were to pass. */
  override async waitForCompletion(
    task: string | number,
    options: { readonly timeout?: Duration } = {},
  ): Promise<boolean> {
    if (options.timeout === undefined) await this.#control(({ finish }) => finish(task))
    return (await this.describe(task)).category === "succeeded"
  }

  /** Moves the clock by a duration or to a Date, and runs what comes due on the way, each at its own time. */
  skip(time: Duration | Date): Promise<void> {
    return this.#control(({ skip }) => skip(time))
  }

  /** The time on the test's clock. */
  now(): Promise<Date> {
    return this.#control(({ now }) => now)
  }

  /** The input of each task of this definition that has started, in that order. A retry adds none. */
  calls<Input>(definition: TaskDefinition<Input, unknown, unknown, unknown>): Promise<Array<Input>> {
    return this.#control(({ calls }) => calls(definition))
  }

  /** Stops the engine, and drops the database. */
  override async close(): Promise<void> {
    await super.close()
    await this.#open.close()
  }
}
