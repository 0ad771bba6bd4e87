/** What the promise-based `Engine` and `Client` have in common. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as References from "effect/References"
import { unknownOption } from "../define/unknown-options.ts"
import { warn } from "../graph/warnings.ts"
import type { Duration } from "../input/duration.ts"
import type { SnapService } from "../tasks/snap.ts"
import { checkedDuration } from "./settings.ts"

/** A library keeps stdout to its program, and speaks only of trouble. */
export const libraryLogging = Layer.mergeAll(
  Layer.succeed(Logger.LogToStderr, true),
  Layer.succeed(References.MinimumLogLevel, "Warn"),
)

/** True once the task has completed; false once it has ended otherwise, or when `timeout` has passed. */
export const completesInTime = Effect.fnUntraced(function* (
  snap: SnapService,
  task: string | number,
  options: { readonly timeout?: Duration },
) {
  const ignored = unknownOption("waitForCompletion", options, ["timeout"])
  if (ignored !== undefined) yield* warn(ignored)
  if (options.timeout === undefined) return yield* snap.waitForCompletion(task)
  return yield* Effect.timeoutOrElse(snap.waitForCompletion(task), {
    duration: yield* checkedDuration("timeout", options.timeout),
    orElse: () => Effect.map(snap.describe(task), ({ category }) => category === "succeeded"),
  })
})
