/** task-graph-mcp's command line, on `snap mcp`, `export`, `import` and `diff`. */

import { existsSync } from "node:fs"
import { dirname, join, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { loadProject } from "../../agents/config/load.ts"
import type { Project } from "../../agents/project.ts"
import { runCli } from "../../cli/program.ts"
import { chosenBySnap, isUrl } from "../../tasks/database.ts"
import { version } from "../../version.ts"
import { answer, giveUp, parseOrGiveUp } from "../ending.ts"
import { databaseFor, importOnce } from "../old-database.ts"
import { startDashboard } from "./dashboard.ts"
import { configuredDatabase } from "./database-choice.ts"
import { moveFolder } from "./move-folder.ts"

const name = "task-graph-mcp"

const usage = `Usage: ${name} [OPTIONS] [COMMAND]

Commands:
  serve     Serve MCP on standard input and output (the default)
  export    [-o FILE] [--gzip] [--tables A,B] [--no-history] [--exclude-deleted] [--compress-threshold SIZE]
  import    FILE [--dry-run] [--merge] [--force] [--strict] [--remap-ids] [--parent ID]
  diff      A [B] [-f text|json|summary] [--tables A,B] [--summary-only] [--include-unchanged]
  migrate   [-y] [--dry-run] [--from .task-graph] [--to task-graph]

Options:
  -c, --config FILE   -d, --database FILE   -m, --media-dir DIR   --log-dir DIR
  -l, --log off|stderr|FILE   -v, --verbose   --ui none|web   --ui-port N   -h, --help   -V, --version`

const [text, toggle] = [{ type: "string" }, { type: "boolean" }] as const

const options = {
  config: { ...text, short: "c" },
  database: { ...text, short: "d" },
  "media-dir": { ...text, short: "m" },
  "log-dir": text,
  verbose: { ...toggle, short: "v" },
  log: { ...text, short: "l" },
  ui: text,
  "ui-port": text,
  help: { ...toggle, short: "h" },
  version: { ...toggle, short: "V" },
  // The rest belong to commands.
  output: { ...text, short: "o" },
  format: { ...text, short: "f" },
  yes: { ...toggle, short: "y" },
  tables: text,
  "compress-threshold": text,
  parent: text,
  from: text,
  to: text,
  gzip: toggle,
  "no-history": toggle,
  "exclude-deleted": toggle,
  "dry-run": toggle,
  merge: toggle,
  force: toggle,
  strict: toggle,
  "remap-ids": toggle,
  "summary-only": toggle,
  "include-unchanged": toggle,
} as const

const asFlags = (values: Readonly<Record<string, string | boolean | undefined>>): Array<string> =>
  Object.entries(values).flatMap(([flag, value]) =>
    value === undefined ? [] : value === true ? `--${flag}` : `--${flag}=${value}`,
  )

/** Imports the old database if there is one, and gives the one to work on; `undefined` is snap's default. */
const prepare = async (given: string | undefined, project: Project["Service"], config: string | undefined) => {
  const named = given ?? configuredDatabase(project)
  if (named !== undefined && isUrl(named)) return chosenBySnap() ?? named
  const root = dirname(project.paths.folder)
  const usual = ["task-graph", ".task-graph"].map((folder) => join(root, folder, "tasks.db")).find(existsSync)
  const old = named === undefined ? usual : resolve(named)
  if (old === undefined) return chosenBySnap()
  const db = chosenBySnap() ?? (await databaseFor(old))
  await importOnce(old, db, { config })
  return db
}

/** `task-graph-mcp ARGS`. */
export const taskGraphMcp = async (args: ReadonlyArray<string>): Promise<never> => {
  const { values, positionals } = await parseOrGiveUp(name, args, options)
  const { config, database, verbose, log, ui, help, version: wantsVersion, ...rest } = values
  const { "media-dir": mediaDir, "log-dir": logDir, "ui-port": uiPort, ...own } = rest
  const [command = "serve", ...operands] = positionals
  if (help || command === "help") return answer(usage)
  if (wantsVersion) return answer(`${name} ${version} (snap)`)
  if (!["serve", "export", "import", "diff", "migrate"].includes(command)) {
    return giveUp(name, `unknown command: ${command}\nSee: ${name} --help`, 2)
  }
  if (ui !== undefined && ui !== "none" && ui !== "web") return giveUp(name, "--ui takes none or web.", 2)
  if (uiPort !== undefined && !(/^\d+$/.test(uiPort) && Number(uiPort) < 65_536)) {
    return giveUp(name, "--ui-port takes a port from 0 to 65535.", 2)
  }
  const fail = (error: unknown): Promise<never> => giveUp(name, error)
  if (command === "migrate") return moveFolder(own).then(answer, fail)

  const project = await Effect.runPromise(loadProject({ config })).catch(fail)
  const db = await prepare(database, project, config).catch(fail)
  const shared = asFlags({ ...own, db, config: command === "export" ? undefined : config })
  if (command !== "serve") return runCli([command, ...shared, ...operands])

  const port = uiPort === undefined ? undefined : Number(uiPort)
  if ((ui ?? project.config.server?.ui?.mode) === "web") await startDashboard({ port, db, config, mediaDir })
  const serving = asFlags({ tools: "graph", name, "media-dir": mediaDir, "log-dir": logDir, log, verbose })
  return runCli(["mcp", ...serving, ...shared, ...operands])
}
