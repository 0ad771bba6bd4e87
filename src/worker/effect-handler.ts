/** Runs a handler's Effect. Loaded only for handlers that return one. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import type { Scope } from "effect/Scope"

/** `task` has checked at compile time that the layer or the application provides all else that the Effect needs. */
const isRunnable = (value: object): value is Effect.Effect<unknown, unknown, Scope> => Effect.isEffect(value)

type Ending = { readonly value: unknown } | { readonly failure: unknown }

interface Running {
  /** Gives the success or the typed failure, and rejects with a defect. An abort interrupts, running finalizers. */
  readonly exit: Promise<Ending>
  /** For a wait: closes the scope and the layer. The Effect is not interrupted, or it would undo its work. */
  readonly close: () => Promise<unknown>
}

const endingOf = (exit: Exit.Exit<unknown, unknown>, signal: AbortSignal): Ending => {
  if (Exit.isSuccess(exit)) return { value: exit.value }
  const failed = exit.cause.reasons.find(Cause.isFailReason)
  if (failed !== undefined) return { failure: failed.error }
  throw signal.aborted && Cause.hasInterruptsOnly(exit.cause) ? signal.reason : Cause.squash(exit.cause)
}

export const runHandlerEffect = (
  effect: object,
  layer: Layer.Layer<never, unknown> | undefined,
  services: Context.Context<never> | undefined,
  signal: AbortSignal,
): Running => {
  if (!isRunnable(effect)) return { exit: Promise.resolve({ value: effect }), close: async () => {} }
  signal.throwIfAborted()
  const done = Deferred.makeUnsafe<unknown, unknown>()
  let isClosed = false
  const leavable = Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(Effect.forkDetach(restore(effect), { startImmediately: true }), (fiber) => {
      fiber.addObserver((exit) => Deferred.doneUnsafe(done, exit))
      const stop = Effect.suspend(() => (isClosed ? Effect.void : Fiber.interrupt(fiber)))
      return Effect.onInterrupt(restore(Deferred.await(done)), () => stop)
    }),
  )
  // Local, or a layer that the application has built too would be shared instead of built for this attempt.
  const provided = Effect.provide(Effect.scoped(leavable), Layer.orDie(layer ?? Layer.empty), { local: true })
  const ended = Effect.runPromiseExitWith(services ?? Context.empty())(provided, { signal })
  return {
    exit: ended.then((exit) => (isClosed ? new Promise(() => {}) : endingOf(exit, signal))),
    close: () => {
      isClosed = true
      Deferred.doneUnsafe(done, Exit.void)
      return ended
    },
  }
}
