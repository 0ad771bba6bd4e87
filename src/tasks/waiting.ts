/** Waiting for tasks and runs to end, and following what happens meanwhile. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberHandle from "effect/FiberHandle"
import * as Stream from "effect/Stream"
import { Database } from "../store/connection/database.ts"
import { untilStored } from "../store/connection/retry.ts"
import { makeEventReader } from "../store/tasks/event-reader.ts"
import type { TaskEvent } from "../store/tasks/events.ts"
import { type TaskRow, unfinishedAmong } from "../store/tasks/rows.ts"
import { type RunStatus, statusOfRun } from "../store/tasks/runs.ts"

/**
 * The rest between two looks, so that looking never crowds out the work: ten times as long as the last look took,
 * and longer as the wait goes on.
 */
const restAfter = (looks: number, took: number): number => Math.min(250, Math.max(took * 10, Math.min(10, looks / 4)))

/** Runs `look` now and after each change, until it gives something. It outlasts an outage of the database. */
export const watchUntil = <A, E, R>(look: Effect.Effect<A | undefined, E, R>) =>
  Effect.scoped(
    Effect.gen(function* () {
      const watcher = yield* (yield* Database).changes.watch()
      for (let looks = 0; ; looks++) {
        const began = performance.now()
        const found = yield* untilStored(look)
        if (found !== undefined) return found
        const rested = began + restAfter(looks, performance.now() - began)
        yield* watcher.next()
        if (rested - performance.now() >= 1) yield* Effect.sleep(rested - performance.now())
      }
    }),
  )

/** Gives a function that waits until a task has ended or is gone. One query serves any number of waiters. */
export const makeTaskWaiter = Effect.gen(function* () {
  const fork = yield* FiberHandle.makeRuntime<Database>()
  const waiters = new Map<number, Set<Deferred.Deferred<void>>>()
  let watching = false

  const releaseEnded = Effect.gen(function* () {
    const nums = [...waiters.keys()]
    const unfinished = new Set(yield* unfinishedAmong(nums))
    for (const num of nums.filter((each) => !unfinished.has(each))) {
      const released = waiters.get(num) ?? []
      waiters.delete(num)
      for (const waiter of released) yield* Deferred.succeed(waiter, undefined)
    }
    watching = waiters.size > 0
    return watching ? undefined : true
  })

  const { changes } = yield* Database
  return (task: TaskRow): Effect.Effect<void> =>
    Effect.suspend(() => {
      const waiter = Deferred.makeUnsafe<void>()
      waiters.set(task.num, (waiters.get(task.num) ?? new Set()).add(waiter))
      const wasWatching = watching
      watching = true
      if (!wasWatching) fork(watchUntil(releaseEnded))
      const leave = Effect.suspend(() => {
        if (waiters.get(task.num)?.delete(waiter) && waiters.get(task.num)?.size === 0) waiters.delete(task.num)
        return changes.publish
      })
      // The task may have ended since it was read, with the watcher's last look already behind it.
      return Effect.onInterrupt(Effect.andThen(changes.publish, Deferred.await(waiter)), () => leave)
    })
})

/** Waits until a run has ended or is paused, and says which. */
export const awaitRun = (runId: string): Effect.Effect<Exclude<RunStatus, "running">, never, Database> =>
  watchUntil(Effect.map(statusOfRun(runId), (status) => (status === "running" ? undefined : status)))

/** Every event after the one with the id `after`, or from now on, whichever process causes it. It never ends. */
export const eventStream = (after?: number): Stream.Stream<TaskEvent, never, Database> =>
  Stream.unwrap(
    Effect.gen(function* () {
      const watcher = yield* (yield* Database).changes.watch()
      const read = untilStored(yield* untilStored(makeEventReader(after)))
      return Stream.fromIterableEffectRepeat(
        Effect.tap(read, (events) => (events.length === 0 ? watcher.next() : Effect.void)),
      )
    }),
  )
