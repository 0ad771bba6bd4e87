/** Whether an engine is doing its work. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"

/** A loop that fails is restarted within a second, so one that has not failed for this long works. */
const failureMemory = 2500

/** The recent failures of an engine's loops. */
export class LoopFailures {
  private readonly latest = new Map<string, { readonly at: number; readonly message: string }>()

  noting<A, E, R>(loop: string, pass: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Effect.tapCause(pass, (cause) =>
      Effect.sync(() => {
        const message = Cause.prettyErrors(cause)[0]?.message ?? ""
        this.latest.set(loop, { at: performance.now(), message })
      }),
    )
  }

  get problem(): string | undefined {
    for (const [loop, { at, message }] of this.latest)
      if (performance.now() - at < failureMemory) return `The ${loop} loop fails. ${message}`
    return undefined
  }
}
