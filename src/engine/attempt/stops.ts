/** Why and how the engine stops a handler. */
import * as Effect from "effect/Effect"
import { formatDuration } from "../../input/duration.ts"
import { residentMemory } from "../../platform/host.ts"
import type { ErrorRecord } from "../../values/error-record.ts"

export interface Stop {
  /** `revoked` is a cancel, or a claim lost to another engine. */
  readonly cause: "timeout" | "memory" | "revoked" | "shutdown"
  readonly error: ErrorRecord
  /** Milliseconds from aborting `ctx.signal` to SIGTERM. With 0 the process is killed at once. */
  readonly grace: number
}

const usualGrace = 1000
/** From SIGTERM to SIGKILL. */
export const killDelay = 500
const memoryCheckInterval = 100

export const revoked: Stop = {
  cause: "revoked",
  error: { name: "AbortError", message: "The task was cancelled, or its lease was lost." },
  grace: usualGrace,
}

/** The stop that ends a shutdown of `timeout` milliseconds. Its grace is the handler's time to save a checkpoint. */
export const shutdown = (timeout: number): Stop => ({
  cause: "shutdown",
  error: { name: "AbortError", message: "The engine is shutting down." },
  grace: Math.max(Math.min(timeout / 4, 1000), Math.min(timeout / 10, 5000)),
})

export const awaitTimeout = (timeout: number): Effect.Effect<Stop> =>
  Effect.as(Effect.sleep(timeout), {
    cause: "timeout",
    error: { name: "TimeoutError", message: `The attempt ran past its timeout of ${formatDuration(timeout)}.` },
    grace: usualGrace,
  })

export const awaitMemoryLimit = Effect.fnUntraced(function* (pid: number, limit: number): Effect.fn.Return<Stop> {
  const check = Effect.delay(
    Effect.sync(() => residentMemory(pid) ?? 0),
    memoryCheckInterval,
  )
  const used = yield* Effect.repeat(check, { until: (bytes) => bytes > limit })
  const [usedMb, limitMb] = [used, limit].map((bytes) => Math.round(bytes / 2 ** 20))
  const message = `The process ran out of memory: it used ${usedMb} MB, and its limit is ${limitMb} MB.`
  return { cause: "memory", error: { name: "OutOfMemory", message }, grace: 0 }
})
