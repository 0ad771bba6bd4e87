import { appendFileSync, mkdirSync } from "node:fs"
import { dirname } from "node:path"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as References from "effect/References"
import { watchProject } from "../../agents/config/load.ts"
import { Project } from "../../agents/project.ts"
import { serveStdio } from "../../mcp/stdio.ts"
import { warnOfOldTasks } from "../../mcp/tools/all.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, textFlag, toggle } from "../flags.ts"
import { mcpFlags } from "../mcp-flags.ts"
import { ServerDatabase } from "../server-database.ts"
import { printingToStderr } from "../workflow-file.ts"

/** Standard output carries the protocol, so a wish to log there is met on standard error. */
const logTo = (target: string): Layer.Layer<never, UsageError> => {
  if (["1", "stdout", "2", "stderr"].includes(target)) return Layer.empty
  if (["0", "off"].includes(target)) return Logger.layer([])
  const open = Effect.try({
    try: () => {
      mkdirSync(dirname(target), { recursive: true })
      appendFileSync(target, "")
    },
    catch: (error) => new UsageError({ message: `--log: cannot write to ${target} (${String(error)}).` }),
  })
  return Layer.unwrap(
    Effect.as(open, Logger.layer([Logger.map(Logger.formatLogFmt, (line) => appendFileSync(target, `${line}\n`))])),
  )
}

export const command = Command.make(
  "mcp",
  {
    ...mcpFlags,
    mediaDir: textFlag("media-dir", "Where attachments stored as files go (default: task-graph/media)"),
    logDir: textFlag("log-dir", "The log folder that agents are told of (default: task-graph/logs)"),
    log: textFlag("log", "Where to log: stderr (the default), off, or a file"),
    verbose: toggle("verbose", "Log every call"),
    name: textFlag("name", "The server's name, as clients see it (default: snap)"),
    db: dbFlag,
  },
  (flags) =>
    Effect.gen(function* () {
      const project = yield* watchProject(flags)
      yield* Effect.gen(function* () {
        if (flags.tools !== "cost") yield* Effect.provideServiceEffect(warnOfOldTasks, Project, project)
        yield* serveStdio({ ...flags, project })
      }).pipe(Effect.provide((yield* ServerDatabase)(flags.db, yield* project)))
    }).pipe(
      Effect.provide(logTo(flags.log ?? "stderr")),
      Effect.updateService(References.MinimumLogLevel, (level) => (flags.verbose ? "Debug" : level)),
      // Task files are loaded into this process, and what they print must stay out of the protocol.
      printingToStderr,
    ),
).pipe(
  Command.withDescription("Serve the task graph to an AI agent over MCP, on standard input and output"),
  Command.withExamples([
    { command: "claude mcp add snap -- snap mcp", description: "Add it to Claude Code" },
    { command: "snap mcp --tools core", description: "Offer only the dozen everyday tools" },
  ]),
)
