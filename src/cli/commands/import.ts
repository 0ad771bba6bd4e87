import { existsSync, statSync } from "node:fs"
import { join } from "node:path"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { firstFew } from "../../transfer/findings.ts"
import { Importers } from "../../transfer/importers.ts"
import { describeHistory, describeImport } from "../../transfer/report-text.ts"
import { readSource } from "../../transfer/source.ts"
import { withTransfer } from "../../transfer/transfer.ts"
import { loadVocabulary } from "../../transfer/vocabulary.ts"
import { withDatabase, withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { configFlag, dbFlag, jsonFlag, textFlag, toggle } from "../flags.ts"
import { note, oneLine, print, printJson } from "../output.ts"
import { maxSizeFlag } from "../transfer-flags.ts"

const show = Effect.fnUntraced(function* (
  json: boolean,
  report: { readonly warnings: ReadonlyArray<string> },
  lines: ReadonlyArray<string>,
) {
  if (json) return yield* printJson(report)
  yield* print(lines.map((line) => oneLine(line)).join("\n"))
  for (const warning of firstFew(report.warnings)) yield* note(oneLine(warning))
})

const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory()

/** `snap import`. */
export const command = Command.make(
  "import",
  {
    path: Argument.String("source").pipe(
      Argument.withDescription("A snapshot, a backup, a tasks.db, a .tasks.db, tokencast's folder, or - for stdin"),
    ),
    dryRun: toggle("dry-run", "Check everything and report, but change nothing"),
    merge: toggle("merge", "Add to what is there, leaving tasks with the same id as they are"),
    force: toggle("force", "Replace a database that is not empty; with --merge, overwrite tasks with the same id"),
    strict: toggle("strict", "Refuse cycles, dangling ids and unknown statuses instead of repairing them"),
    remapIds: toggle("remap-ids", "Give the tasks new ids, to use the source as a template"),
    parent: textFlag("parent", "Put the imported top-level tasks under this task; implies --merge"),
    keepHistory: toggle("keep-history", "With --merge, also bring the new tasks' history"),
    maxSize: maxSizeFlag,
    config: configFlag,
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const onDatabase = (flags.dryRun ? withExistingDatabase : withDatabase)(flags.db)
    const { places, history } = yield* Importers
    // A project's folder stands for the one old database in it.
    const found = isFolder(flags.path) ? places.map((place) => join(flags.path, place)).filter(existsSync) : []
    if (found.length > 1) return yield* new UsageError({ message: `Name the one to import: ${found.join(" or ")}.` })
    const path = found[0] ?? flags.path

    if (isFolder(path) || history.recognises(path)) {
      if (flags.remapIds || flags.parent !== undefined) {
        return yield* new UsageError({
          message: `--remap-ids and --parent are for tasks, and ${history.tool}'s files have none.`,
        })
      }
      const result = yield* onDatabase(history.import(path, flags))
      const report = { source: path, kind: `${history.tool} calibration`, dryRun: flags.dryRun, ...result }
      return yield* show(flags.json, report, [describeHistory(path, history.tool, result, flags.dryRun)])
    }
    const source = yield* readSource(path, yield* loadVocabulary(flags), flags.maxSize)
    const report = yield* onDatabase(withTransfer((transfer) => transfer.import(source, flags)))
    yield* show(flags.json, report, describeImport(report, source))
  }),
).pipe(
  Command.withDescription("Bring in a snapshot, a backup, or the data of a tool that snap replaces"),
  Command.withExamples([
    { command: "snap import task-graph/tasks.db", description: "Move from task-graph-mcp" },
    { command: "snap import plan.json --remap-ids --parent 12", description: "Add a copy of a plan under task 12" },
    { command: "snap import monday.db --db postgres://host/app", description: "Move a SQLite database to PostgreSQL" },
  ]),
)
