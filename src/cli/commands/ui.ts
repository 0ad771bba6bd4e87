import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { watchProject } from "../../agents/config/load.ts"
import { Project } from "../../agents/project.ts"
import { accessProblem } from "../../dashboard/guard.ts"
import { defaultPort, serveDashboard } from "../../dashboard/server.ts"
import { stopRequests } from "../../engine/signals.ts"
import { variable } from "../../input/environment.ts"
import { warnOfOldTasks } from "../../mcp/tools/all.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, portFlag, repeatedFlag } from "../flags.ts"
import { mcpFlags } from "../mcp-flags.ts"
import { note, print } from "../output.ts"
import { ServerDatabase } from "../server-database.ts"

export const command = Command.make(
  "ui",
  {
    port: portFlag("port", `0 picks a free one (default: server.ui.port of the configuration, else ${defaultPort})`),
    host: Flag.String("host").pipe(
      Flag.withDescription("The address to listen on; beyond loopback, $SNAP_UI_TOKEN is needed (default: 127.0.0.1)"),
      Flag.withDefault("127.0.0.1"),
    ),
    allowedHosts: repeatedFlag(
      "allow-host",
      "NAME",
      "A further name under which it is reached, such as a proxy's; needs $SNAP_UI_TOKEN",
    ),
    ...mcpFlags,
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const token = yield* variable("SNAP_UI_TOKEN")
    const project = yield* watchProject(flags)
    const port = flags.port ?? (yield* project).config.server?.ui?.port ?? defaultPort
    const message = accessProblem({ ...flags, token })
    if (message !== undefined) return yield* new UsageError({ message })

    yield* Effect.gen(function* () {
      const stop = yield* stopRequests
      yield* Effect.provideServiceEffect(warnOfOldTasks, Project, project)
      const url = yield* serveDashboard({ ...flags, port, token, project })
      const [mcp, metrics] = [`${url}/mcp`, `${url}/metrics`]
      yield* print(flags.json ? JSON.stringify({ url, mcp, metrics }) : `The dashboard is at ${url}`)
      if (token !== undefined) yield* note("On the first visit, add ?token= and the value of SNAP_UI_TOKEN.")
      if (!flags.json) yield* note(`MCP is at ${mcp}, and the metrics are at ${metrics}. Ctrl-C stops it.`)
      yield* stop.first
    }).pipe(Effect.scoped, Effect.provide((yield* ServerDatabase)(flags.db, yield* project)))
  }),
).pipe(
  Command.withDescription("Serve the dashboard, with MCP over HTTP and the metrics"),
  Command.withExamples([
    { command: "snap ui", description: "For this machine only" },
    { command: "SNAP_UI_TOKEN=... snap ui --host 0.0.0.0", description: "For other machines too" },
  ]),
)
