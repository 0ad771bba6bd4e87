/** The engine as an Effect service. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { TaskDefinition, TaskSource } from "../define/types.ts"
import { warn } from "../graph/warnings.ts"
import type { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { receiveDelayedTasks } from "../tasks/delay-target.ts"
import { defaultTaskFolder, loadCatalog, noTasksIn, type TaskFileError } from "../tasks/files/catalog.ts"
import { startEngine } from "./engine.ts"
import { checkSettings, type EngineSettings, type InvalidSetting, refuseUnknownOptions } from "./settings.ts"

/** What an engine runs, and how. */
export interface EngineLayerOptions<Sources = TaskSource> extends EngineSettings {
  /** Definitions, or files and folders that define tasks. The engine claims only those. Default: `workflows`. */
  readonly tasks?: Sources | ReadonlyArray<Sources> | undefined
}

/** The services that the inline handlers among these need of the application. */
export type NeedsOfAll<Sources> = Sources extends TaskDefinition<never, unknown, unknown, infer Needs> ? Needs : never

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

export const startEngineFor = Effect.fnUntraced(function* (
  options: EngineLayerOptions<TaskSource<unknown>>,
  services?: Context.Context<never>,
) {
  const settings = yield* checkSettings(options)
  const paths = [options.tasks ?? defaultTaskFolder].flat()
  const catalog = yield* loadCatalog(paths)
  if (catalog.size === 0 && paths.length > 0) yield* warn(`This engine has nothing to run. ${noTasksIn(paths)}`)
  return yield* startEngine(catalog, settings, { services })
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
  /** Needs a database layer, and the services of its inline handlers, which also get the logger and the tracer. */
  static readonly layer = <Sources extends TaskSource<unknown> = never>(
    options: EngineLayerOptions<Sources> = {},
  ): Layer.Layer<Engine, InvalidSetting | TaskFileError | StoreError, Database | NeedsOfAll<Sources>> =>
    Layer.effect(
      Engine,
      Effect.gen(function* () {
        yield* refuseUnknownOptions(options, engineLayerOptions)
        yield* receiveDelayedTasks("engine")
        const { activeWorkerCount, idle } = yield* startEngineFor(options, yield* Effect.context())
        return { activeWorkerCount: Effect.sync(activeWorkerCount), idle }
      }),
    )
}
