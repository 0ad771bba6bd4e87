/** Keeping work going through failures. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { backoffSchedule } from "../../graph/backoff-schedule.ts"
import { TriesAgain } from "./database.ts"
import { StoreError } from "./errors.ts"

const restarts = backoffSchedule({ initial: 50, factor: 2, max: 1000 })

const describe = (cause: Cause.Cause<unknown>): string => {
  const error = Cause.squash(cause)
  return error instanceof StoreError ? error.message : Cause.pretty(cause)
}

/** Runs `pass` again and again. A failure is logged, once for as long as it stays the same, and the loop restarted. */
export const supervised = <R>(name: string, pass: Effect.Effect<unknown, unknown, R>): Effect.Effect<never, never, R> =>
  Effect.suspend(() => {
    let lastProblem: string | undefined
    const report = (problem: string | undefined): Effect.Effect<void> => {
      if (problem === lastProblem) return Effect.void
      lastProblem = problem
      return problem === undefined
        ? Effect.logInfo(`The ${name} loop works again.`)
        : Effect.logWarning(`The ${name} loop failed and restarts. ${problem}`)
    }
    return Effect.sandbox(pass).pipe(
      Effect.tapError((cause) => report(describe(cause))),
      Effect.retry(restarts),
      Effect.andThen(() => report(undefined)),
      Effect.forever,
      Effect.orDie,
      Effect.provideService(TriesAgain, true),
    )
  })

/** How often a write that the database rejects is tried, in case the cause passes. */
export const triesWhenRejected = 5

const whileStoreFails = restarts.pipe(
  Schedule.while(
    ({ input, attempt }) => input instanceof StoreError && !(input.rejected && attempt >= triesWhenRejected),
  ),
  Schedule.tap(({ input, attempt }) =>
    attempt === triesWhenRejected
      ? Effect.logWarning(`snap keeps trying. ${describe(Cause.fail(input))}`)
      : Effect.void,
  ),
)

/**
 * Tries again for as long as the store is down: a full disk or a restart of the server is not the task's fault. What
 * the store rejects again and again is a defect.
 */
export const untilStored = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, Exclude<E, StoreError>, R> =>
  Effect.catch(Effect.retry(Effect.provideService(effect, TriesAgain, true), whileStoreFails), (error) =>
    // The compiler cannot narrow a type parameter by exclusion.
    error instanceof StoreError ? Effect.die(error) : Effect.fail(error as Exclude<E, StoreError>),
  )
