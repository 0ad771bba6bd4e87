/** Waits for handlers that are Effects. One that is interrupted, as the loser of a race is, no longer holds the task. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type {
  Arguments,
  CallOptions,
  Signalled,
  TaskContext,
  TaskDefinition,
  WaitForOptions,
  WithSecrets,
} from "../define/types.ts"
import type { Duration } from "../input/duration.ts"
import type { StoredFailure } from "../values/failure.ts"
import { hasTypedFailure } from "./typed-failure.ts"
import { entryFor } from "./wait-promise.ts"

/** A called task ended with no typed failure: by a throw, a defect, a crash, a time-out or a cancel. */
export class CallFailed extends Data.TaggedError("CallFailed")<{
  /** The called task's id. */
  readonly id: string
  readonly status: string
  readonly message: string
  /** A copy of its error. */
  readonly cause: Error
}> {}

const awaiting = <A, E = never>(
  start: () => Promise<A>,
  onThrown: (thrown: unknown) => Effect.Effect<never, E> = Effect.die,
): Effect.Effect<A, E> =>
  Effect.callback<A, E>((resume) => {
    const promise = start()
    const entry = entryFor(promise, {})
    void (entry?.outcome ?? promise).then(
      (value) => resume(Effect.succeed(value)),
      (thrown) => resume(onThrown(thrown)),
    )
    return Effect.sync(() => entry?.leave())
  })

/** Waits for a duration or until a Date, as `ctx.sleep` does. */
export const sleep = (context: TaskContext, name: string, time: Duration | Date): Effect.Effect<void> =>
  awaiting(() => context.sleep(name, time))

/** Waits for a signal, as `ctx.waitFor` does. */
export const waitFor = <Value = unknown>(
  context: TaskContext,
  name: string,
  options?: WaitForOptions<Value>,
): Effect.Effect<Signalled<Value>> => awaiting(() => context.waitFor(name, options))

const isCalledTasks = (thrown: unknown): thrown is Error & { calledTask: Record<"id" | "name" | "status", string> } =>
  thrown instanceof Error && "calledTask" in thrown

/** Runs another task once, as `ctx.call` does. Its typed failure keeps its fields and its tag, but not its class. */
export const call = <Input, Result, Failure>(
  context: TaskContext,
  name: string,
  definition: TaskDefinition<Input, Result, Failure, unknown>,
  ...rest: Arguments<Input, NoInfer<WithSecrets<Input>>, CallOptions>
): Effect.Effect<Result, StoredFailure<Failure> | CallFailed> =>
  awaiting<Result, StoredFailure<Failure> | CallFailed>(
    () => context.call<Input, Result>(name, definition, ...rest),
    (thrown) => {
      if (!isCalledTasks(thrown)) return Effect.die(thrown)
      const { id, name, status } = thrown.calledTask
      const message = `The called task "${name}" is ${status}: ${thrown.message}`
      // The definition's type says what its handler fails with; nothing can check it here.
      if (hasTypedFailure(thrown)) return Effect.fail(thrown.failure as StoredFailure<Failure>)
      return Effect.fail(new CallFailed({ id, status, message, cause: thrown }))
    },
  )
