/** Runs a handler's Effect. Loaded only for handlers that return one. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type { Scope } from "effect/Scope"

/** `task` has checked at compile time that the layer or the application provides all else that the Effect needs. */
const isRunnable = (value: object): value is Effect.Effect<unknown, unknown, Scope> => Effect.isEffect(value)

/** Gives the success or the typed failure, and rejects with a defect. An abort interrupts, running finalizers. */
export const runHandlerEffect = async (
  effect: object,
  layer: Layer.Layer<never, unknown> | undefined,
  services: Context.Context<never> | undefined,
  signal: AbortSignal,
): Promise<{ readonly value: unknown } | { readonly failure: unknown }> => {
  if (!isRunnable(effect)) return { value: effect }
  signal.throwIfAborted()
  // Local, or a layer that the application has built too would be shared instead of built for this attempt.
  const provided = Effect.provide(Effect.scoped(effect), Layer.orDie(layer ?? Layer.empty), { local: true })
  const exit = await Effect.runPromiseExitWith(services ?? Context.empty())(provided, { signal })
  if (Exit.isSuccess(exit)) return { value: exit.value }
  const failed = exit.cause.reasons.find(Cause.isFailReason)
  if (failed !== undefined) return { failure: failed.error }
  throw signal.aborted && Cause.hasInterruptsOnly(exit.cause) ? signal.reason : Cause.squash(exit.cause)
}
