/** The engine as an Effect service. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { warn } from "../graph/warnings.ts"
import type { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { receiveDelayedTasks } from "../tasks/delay-target.ts"
import { defaultTaskFolder, loadCatalog, noTasksIn, type TaskFileError } from "../tasks/files/catalog.ts"
import { startEngine } from "./engine.ts"
import { checkSettings, type EngineSettings, type InvalidSetting, refuseUnknownOptions } from "./settings.ts"

/** What an engine runs, and how. */
export interface EngineLayerOptions extends EngineSettings {
  /** Files or folders that define tasks. The engine claims only those. Default: `workflows`. */
  readonly tasks?: string | URL | ReadonlyArray<string | URL> | undefined
}

/** Every option, which the type checker keeps complete. */
export const engineLayerOptions: Record<keyof EngineLayerOptions, true> = {
  tasks: true,
  maxWorkers: true,
  heartbeatTimeout: true,
  loopInterval: true,
  stopTimeout: true,
  retention: true,
  metering: true,
  prices: true,
  tracing: true,
}

export const startEngineFor = Effect.fnUntraced(function* (options: EngineLayerOptions) {
  const settings = yield* checkSettings(options)
  const paths = [options.tasks ?? defaultTaskFolder].flat()
  const catalog = yield* loadCatalog(paths)
  if (catalog.size === 0 && paths.length > 0) yield* warn(`This engine has nothing to run. ${noTasksIn(paths)}`)
  return yield* startEngine(catalog, settings)
})

/** Runs code tasks for as long as its layer lives, and shuts down gracefully when that ends. */
export class Engine extends Context.Service<
  Engine,
  {
    /** How many attempts are running now. */
    readonly activeWorkerCount: Effect.Effect<number>
    /** Waits until no task that this engine knows is ready, running, or waiting for a retry or a limit. */
    readonly idle: Effect.Effect<void>
  }
>()("snap/Engine") {
  /** Needs a database layer. */
  static readonly layer = (
    options: EngineLayerOptions = {},
  ): Layer.Layer<Engine, InvalidSetting | TaskFileError | StoreError, Database> =>
    Layer.effect(
      Engine,
      Effect.gen(function* () {
        yield* refuseUnknownOptions(options, engineLayerOptions)
        yield* receiveDelayedTasks("engine")
        const { activeWorkerCount, idle } = yield* startEngineFor(options)
        return { activeWorkerCount: Effect.sync(activeWorkerCount), idle }
      }),
    )
}
