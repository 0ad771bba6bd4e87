/** Runs a handler in the engine's own process. Nothing can stop it by force; it can only be given up. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import * as Tracer from "effect/Tracer"
import { Attempt } from "../../worker/attempt.ts"
import { within } from "../../worker/scope.ts"
import type { Executor } from "./executor.ts"

/** A handler that is an Effect runs with `services`, and within its attempt's span. */
export const makeInlineExecutor = (
  services: Context.Context<never> | undefined,
): Effect.Effect<Executor["Service"], never, Scope> =>
  Effect.succeed({
    canRun: () => true,
    start: (handler, job, host) =>
      Effect.withFiberSucceed(({ context }) => {
        const span = services && Context.getOrUndefined(context, Tracer.ParentSpan)
        const attempt = new Attempt(job, host, span ? Context.add(services, Tracer.ParentSpan, span) : services)
        const giveUp = (): void => host.onEnd({ type: "vanished" })
        host.onStart()
        void within(attempt, () => attempt.run(handler.task)).then((outcome) =>
          host.onEnd({ type: "finished", outcome }),
        )
        return { pid: undefined, abort: (reason) => attempt.abort(reason), terminate: giveUp, kill: giveUp }
      }),
  })
