import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { type RunningEngine, startEngine } from "../../engine/engine.ts"
import { otlpLayer } from "../../engine/otlp.ts"
import { checkSettings } from "../../engine/settings.ts"
import { drainOnRequest, stopRequests } from "../../engine/signals.ts"
import { gatheringWarnings } from "../../graph/warnings.ts"
import { collectGarbage } from "../../platform/garbage.ts"
import { Admin } from "../../tasks/admin.ts"
import { defaultTaskFolder, loadCatalog, noTasksIn, TaskFileError } from "../../tasks/files/catalog.ts"
import { withDatabase } from "../database.ts"
import { engineFlags } from "../engine-flags.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, durationFlag, optional, portFlag, textFlag, toggle } from "../flags.ts"
import { logFormats, loggerLayer } from "../logging.ts"

export const command = Command.make(
  "worker",
  {
    paths: Argument.String("path").pipe(
      Argument.withDescription(`Files or folders that define tasks (default: ${defaultTaskFolder}/)`),
      Argument.variadic(),
    ),
    untilIdle: toggle("until-idle", "Exit once no known task is ready, running, or waiting for a retry or a limit"),
    settings: {
      ...engineFlags,
      retention: durationFlag("retention", "Delete finished tasks this long after they ended (default: never)"),
    },
    metricsPort: portFlag(
      "metrics-port",
      "Serve Prometheus metrics at /metrics, and a health check at /health, on this port",
    ),
    metricsHost: textFlag("metrics-host", "The address for --metrics-port (default: 127.0.0.1)"),
    logFormat: Flag.Literals("log-format", logFormats).pipe(
      Flag.withDescription("How to log (default: $SNAP_LOG_FORMAT, else text)"),
      optional,
    ),
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const settings = yield* Effect.mapError(checkSettings(flags.settings), ({ message }) => new UsageError({ message }))
    const paths = flags.paths.length > 0 ? flags.paths : [defaultTaskFolder]
    const catalog = yield* loadCatalog(paths)
    if (catalog.size === 0) return yield* new TaskFileError({ file: paths.join(", "), message: noTasksIn(paths) })

    yield* Effect.gen(function* () {
      const requests = yield* stopRequests
      let problem: RunningEngine["problem"] = () => "The worker is starting."
      if (flags.metricsPort !== undefined) {
        const { serveMetrics } = yield* Effect.promise(() => import("../metrics-server.ts"))
        yield* serveMetrics(flags.metricsHost ?? "127.0.0.1", flags.metricsPort, () => problem())
      }
      // Starting can wait for the database for long.
      const engine = yield* Effect.raceFirst(startEngine(catalog, settings), requests.first)
      if (typeof engine === "string") return yield* Effect.logInfo(`${engine}: stopping.`)
      problem = engine.problem
      yield* Effect.forkScoped(collectGarbage)
      yield* Effect.logInfo(
        `Worker ${engine.id} is ready on ${yield* (yield* Admin).label} for: ${[...catalog.keys()].join(", ")}`,
      )
      const signal = yield* flags.untilIdle
        ? Effect.raceAllFirst([engine.lost, requests.first, Effect.as(engine.idle, undefined), engine.stuck])
        : Effect.raceFirst(engine.lost, requests.first)
      yield* Effect.logInfo(
        signal === undefined ? "Idle; stopping." : `${signal}: stopping. A second signal stops at once.`,
      )
      yield* drainOnRequest(requests, engine.drain, settings.stopTimeout)
    }).pipe(
      Effect.scoped,
      Effect.provide(Admin.layer),
      withDatabase(flags.db),
      Effect.provide(otlpLayer),
      gatheringWarnings(Effect.logWarning),
      Effect.provide(loggerLayer(flags.logFormat)),
    )
  }),
).pipe(
  Command.withDescription("Run the tasks that some files define, until stopped"),
  Command.withExamples([
    { command: "snap worker", description: "Serve the tasks in workflows/" },
    { command: "snap worker jobs/ --workers 4 --until-idle", description: "Work off the queue, then exit" },
  ]),
)
