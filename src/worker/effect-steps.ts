/** Checkpoints and steps for handlers that are Effects. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Resolved, TaskContext } from "../define/types.ts"
import { hasTypedFailure, interruption, withTypedFailure } from "./typed-failure.ts"

/** Stores state for a later attempt: `yield* checkpoint(ctx, "page", 3)`. */
export const checkpoint = (context: TaskContext, name: string, state?: unknown): Effect.Effect<void> =>
  Effect.promise(() => context.checkpoint(name, state))

/** What is stored of a step's failure, if the handler catches it and then waits. */
const thrownFor = (cause: Cause.Cause<unknown>): unknown => {
  const failed = cause.reasons.find(Cause.isFailReason)
  if (failed !== undefined) return withTypedFailure({}, failed.error)
  return Cause.hasInterruptsOnly(cause) ? interruption : Cause.squash(cause)
}

/** A failure that an earlier attempt stored has the type that the same Effect has now; nothing can check that here. */
const causeFor = <E>(thrown: unknown): Effect.Effect<never, E> =>
  hasTypedFailure(thrown) ? Effect.fail(thrown.failure as E) : Effect.die(thrown)

/** Runs an Effect inside one of the context's methods that take a function. A failure keeps its type. */
const inside = <A, E, R, Result>(
  method: (fn: () => Promise<A>) => Promise<Result>,
  effect: Effect.Effect<A, E, R>,
): Effect.Effect<Result, E, R> =>
  Effect.flatMap(Effect.context<R>(), (services) =>
    Effect.callback<Result, E>((resume, signal) => {
      let failure: Effect.Effect<never, E> | undefined
      const result = method(async () => {
        if (signal.aborted) throw interruption
        const exit = await Effect.runPromiseExitWith(services)(effect, { signal })
        if (Exit.isSuccess(exit)) return exit.value
        failure = Effect.failCause(exit.cause)
        throw thrownFor(exit.cause)
      })
      const settled = result.then(
        (value) => resume(Effect.succeed(value)),
        (thrown) => resume(failure ?? causeFor(thrown)),
      )
      // An interruption waits for the Effect's own finalizers.
      return Effect.promise(() => settled)
    }),
  )

/** Runs `effect` and stores its success, unless an earlier attempt already has. A failure keeps its type. */
export const step = <A, E, R>(
  context: TaskContext,
  name: string,
  effect: Effect.Effect<A, E, R>,
): Effect.Effect<Resolved<A>, E, R> => inside((fn: () => Promise<A>) => context.step<A>(name, fn), effect)

/** Runs `effect` with `maxUsd` reserved against every budget over the task, as `ctx.spend` does. */
export const spend = <A, E, R>(
  context: TaskContext,
  maxUsd: number,
  effect: Effect.Effect<A, E, R>,
): Effect.Effect<A, E, R> => inside((fn: () => Promise<A>) => context.spend<A>(maxUsd, fn), effect)
