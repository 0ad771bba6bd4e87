/** A database for programs that use promises. It closes when idle, so that a script can end without closing anything. */
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as RcRef from "effect/RcRef"
import * as Scope from "effect/Scope"

export interface Connection<Services> {
  /** Keeps it open for as long as the scope is. */
  readonly hold: Effect.Effect<Context<Services>, unknown, Scope.Scope>
  readonly run: <A>(effect: Effect.Effect<A, unknown, Services>) => Promise<A>
  /** Interrupts what is running. */
  readonly close: () => Promise<void>
}

/** `idleTimeToLive` is the milliseconds from the last use to closing. */
export const makeConnection = <Services>(
  layer: Layer.Layer<Services, unknown>,
  idleTimeToLive = 100,
  whenInterrupted = "The engine was stopped.",
): Connection<Services> => {
  const scope = Scope.makeUnsafe()
  const hold = RcRef.get(
    Effect.runSync(Scope.provide(RcRef.make({ acquire: Layer.build(layer), idleTimeToLive }), scope)),
  )
  return {
    hold,
    run: async (effect) => {
      const work = Effect.scoped(Effect.flatMap(hold, (services) => Effect.provideContext(effect, services)))
      const exit = await Effect.runPromiseExit(work, { onFiberStart: Fiber.runIn(scope) })
      if (Exit.isSuccess(exit)) return exit.value
      return Exit.hasInterrupts(exit) ? Promise.reject(new Error(whenInterrupted)) : Effect.runPromise(exit)
    },
    close: () => Effect.runPromise(Scope.close(scope, Exit.void)),
  }
}
