/** Gives each attempt a new process. Spares are started ahead, so that a task need not wait for its file to load. */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Executor } from "./executor.ts"
import { IdleProcesses } from "./idle-processes.ts"
import type { TaskProcesses } from "./task-processes.ts"

/** More would hide no more start-up time, and each costs a process's memory. */
export const mostSpares = 4

/** `warm` are the files whose first tasks are prepared for. */
export const makeProcessExecutor = Effect.fnUntraced(function* (
  processes: TaskProcesses,
  maxWorkers: number,
  warm: ReadonlyArray<string>,
): Effect.fn.Return<Executor["Service"], never, Scope> {
  const scope = yield* Effect.scope
  const spares = new IdleProcesses(Math.min(mostSpares, maxWorkers))
  const addSpare = (file: string): Effect.Effect<void> =>
    Effect.suspend(() =>
      processes.loads(file) && spares.hasRoomFor(file)
        ? Effect.ignore(Effect.map(processes.start({ file, kind: "process" }), spares.add))
        : Effect.void,
    )
  yield* Effect.forEach(warm, addSpare)

  return {
    canRun: ({ file }) => processes.loads(file),
    start: Effect.fnUntraced(function* ({ file }, job, host, folder) {
      if (folder !== undefined) return yield* processes.run({ file, kind: "process", folder }, job, host)
      const spare = spares.take(file)
      // One spare replaces the one used. If that was still loading, demand is higher, and another is added.
      const replenish = Effect.replicateEffect(addSpare(file), spare?.isReady === false ? 2 : 1)
      // Starting a process takes a moment, so it waits until the jobs of this batch are on their way.
      yield* Effect.forkIn(Effect.delay(replenish, 1), scope)
      return spare?.run(job, host) ?? (yield* processes.run({ file, kind: "process" }, job, host))
    }),
  }
})
