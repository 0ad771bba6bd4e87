/** Runs attempts in long-lived processes, one at a time in each. */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Executor } from "./executor.ts"
import { IdleProcesses } from "./idle-processes.ts"
import type { ProcessOptions } from "./task-process.ts"
import type { TaskProcesses } from "./task-processes.ts"

/** `warm` are the files whose first tasks are prepared for. */
export const makePooledExecutor = Effect.fnUntraced(function* (
  processes: TaskProcesses,
  maxWorkers: number,
  warm: ReadonlyArray<string>,
): Effect.fn.Return<Executor["Service"], never, Scope> {
  const idle = new IdleProcesses(maxWorkers)
  const optionsFor = (file: string): ProcessOptions => ({ file, kind: "pooled", onFree: idle.add })
  for (const file of warm) yield* Effect.ignore(Effect.map(processes.start(optionsFor(file)), idle.add))

  return {
    canRun: ({ file }) => processes.loads(file),
    start: ({ file }, job, host) =>
      Effect.suspend(() => {
        const child = idle.take(file)
        return child ? Effect.succeed(child.run(job, host)) : processes.run(optionsFor(file), job, host)
      }),
  }
})
