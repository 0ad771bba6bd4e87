/**
 * Keeping a busy worker's memory level. Each minor collection promotes the attempts that are under way, and Bun lets
 * some 45 MB of those pile up before it looks at them again. An application's own process is left alone.
 */
import * as Effect from "effect/Effect"
import { runtime } from "./runtime.ts"

/** Work for this many times as long as the last collection took, which bounds their share of the processor. */
const workPerCollection = 50
/** A heap beyond this is the tasks' own, and collecting it would hold up heartbeats. */
const largestHeap = 128 * 2 ** 20

const processorMillis = (): number => {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/** Collects all garbage now and then, for as long as the process is busy. It never ends. */
export const collectGarbage: Effect.Effect<never> = Effect.gen(function* () {
  if (runtime !== "bun") return yield* Effect.never
  let dueAt = processorMillis() + 1000
  for (;;) {
    yield* Effect.sleep("500 millis")
    if (processorMillis() < dueAt || process.memoryUsage().heapUsed > largestHeap) continue
    const began = performance.now()
    Bun.gc(true)
    dueAt = processorMillis() + (performance.now() - began) * workPerCollection
  }
})
