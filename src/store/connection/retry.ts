/** Keeping work going through failures. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { backoffDelay } from "../../graph/backoff.ts"
import { StoreError } from "./errors.ts"

const restartBackoff = { initial: 50, factor: 2, max: 1000 }

const describe = (cause: Cause.Cause<unknown>): string => {
  const error = Cause.squash(cause)
  return error instanceof StoreError ? error.message : Cause.pretty(cause)
}

/** Runs `pass` again and again. A failure is logged, once for as long as it stays the same, and the loop restarted. */
export const supervised = <R>(name: string, pass: Effect.Effect<unknown, unknown, R>): Effect.Effect<never, never, R> =>
  Effect.suspend(() => {
    let [failures, lastProblem] = [0, ""]
    return Effect.forever(
      Effect.matchCauseEffect(pass, {
        onSuccess: () => {
          if (failures === 0) return Effect.void
          failures = 0
          lastProblem = ""
          return Effect.logInfo(`The ${name} loop works again.`)
        },
        onFailure: (cause) => {
          const problem = describe(cause)
          const log =
            problem === lastProblem
              ? Effect.void
              : Effect.logWarning(`The ${name} loop failed and restarts. ${problem}`)
          lastProblem = problem
          return Effect.andThen(log, Effect.sleep(backoffDelay(restartBackoff, ++failures, Math.random())))
        },
      }),
    )
  })

/** How often a write that the database rejects is tried, in case the cause passes. */
export const triesWhenRejected = 5

/**
 * Tries again for as long as the store is down: a full disk or a restart of the server is not the task's fault. What
 * the store rejects again and again is a defect.
 */
export const untilStored = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  failures = 1,
): Effect.Effect<A, Exclude<E, StoreError>, R> =>
  Effect.catchIf(
    effect,
    (error): error is E & StoreError => error instanceof StoreError,
    (error) =>
      error.rejected && failures >= triesWhenRejected
        ? Effect.die(error)
        : Effect.andThen(
            failures === triesWhenRejected ? Effect.logWarning(`snap keeps trying. ${error.message}`) : Effect.void,
            Effect.andThen(Effect.sleep(backoffDelay(restartBackoff, failures, Math.random())), () =>
              untilStored(effect, failures + 1),
            ),
          ),
    // All that reaches here is what the guard above refused.
    (error) => Effect.fail(error as Exclude<E, StoreError>),
  )
