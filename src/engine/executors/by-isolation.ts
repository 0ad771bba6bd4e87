/** The executor of an engine, which hands each handler to the one for its isolation. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { hasPackageFiles } from "../../package-file.ts"
import { TaskFileError } from "../../tasks/files/catalog.ts"
import type { Handler } from "../../tasks/files/handler.ts"
import { Executor } from "./executor.ts"
import type { LoadEvents } from "./failing-files.ts"
import { makeInlineExecutor } from "./inline.ts"
import { makePooledExecutor } from "./pooled.ts"
import { makeProcessExecutor, mostSpares } from "./process.ts"
import { makeTaskProcesses } from "./task-processes.ts"

export interface ExecutorOptions extends LoadEvents {
  readonly maxWorkers: number
  /** What inline handlers run with. */
  readonly services: Context.Context<never> | undefined
}

export const makeExecutor = Effect.fnUntraced(function* (handlers: ReadonlyArray<Handler>, options: ExecutorOptions) {
  const { maxWorkers, services } = options
  const apart = handlers.filter(({ isolation }) => isolation !== "inline")
  if (apart[0] !== undefined && !hasPackageFiles()) {
    const message = `The task "${apart[0].name}" needs a process of its own, and snap cannot start one from inside a bundle or a compiled program. Leave snap out of the bundle with "bun build --target bun --external snap-orchestrator" and without --compile, or give the task isolation: "inline".`
    return yield* new TaskFileError({ file: apart[0].file, message })
  }
  const distinct = new Map(apart.map((handler) => [`${handler.isolation} ${handler.file}`, handler]))
  const first = [...distinct.values()].slice(0, Math.min(mostSpares, maxWorkers))
  const warm = (kind: Handler["isolation"]) =>
    first.flatMap(({ isolation, file }) => (isolation === kind ? [file] : []))

  const processes = yield* makeTaskProcesses(apart.length > 0, options)
  const executors = {
    process: yield* makeProcessExecutor(processes, maxWorkers, warm("process")),
    pooled: yield* makePooledExecutor(processes, maxWorkers, warm("pooled")),
    inline: yield* makeInlineExecutor(services),
  }
  return Executor.of({
    canRun: (handler) => executors[handler.isolation].canRun(handler),
    // A working folder is the whole process's.
    start: (handler, job, host, folder) =>
      executors[folder === undefined ? handler.isolation : "process"].start(handler, job, host, folder),
  })
})
