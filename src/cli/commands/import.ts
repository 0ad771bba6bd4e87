import { existsSync, statSync } from "node:fs"
import { basename, join } from "node:path"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { inputError } from "../../input/error.ts"
import { firstFew } from "../../transfer/findings.ts"
import { type ImportOptions, importSource, rehearsing } from "../../transfer/import.ts"
import { describeImport, describeTokencast } from "../../transfer/report-text.ts"
import { readSource } from "../../transfer/source.ts"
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

/** No other source is a file of lines, so a history may have been renamed or compressed. */
const isCalibrationFile = (path: string): boolean =>
  /\.jsonl(\.gz)?$/i.test(path) || basename(path).toLowerCase() === "agent-map.json"

/** A project's folder stands for the one old database in it. */
const databasesIn = (folder: string): Array<string> =>
  ["tasks.db", "task-graph/tasks.db", ".task-graph/tasks.db", ".tasks.db"]
    .map((name) => join(folder, name))
    .filter(existsSync)

const importCalibration = Effect.fnUntraced(function* (path: string, options: ImportOptions) {
  if (options.remapIds || options.parent !== undefined) {
    return yield* new UsageError({
      message: "--remap-ids and --parent are for tasks, and tokencast's files have none.",
    })
  }
  const { importTokencast } = yield* Effect.promise(() => import("../../compat/tokencast/import.ts"))
  return yield* importTokencast(path).pipe(
    Effect.filterOrFail(
      ({ badLines }) => !options.strict || badLines === 0,
      ({ warnings }) =>
        inputError(path, "syntax", `nothing was imported, as --strict allows no bad lines. ${warnings[0]}`),
    ),
    rehearsing(options.dryRun),
  )
})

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
    const found = isFolder(flags.path) ? databasesIn(flags.path) : []
    if (found.length > 1) return yield* new UsageError({ message: `Name the one to import: ${found.join(" or ")}.` })
    const path = found[0] ?? flags.path

    if (isFolder(path) || isCalibrationFile(path)) {
      const result = yield* onDatabase(importCalibration(path, flags))
      const report = { source: path, kind: "tokencast calibration", dryRun: flags.dryRun, ...result }
      return yield* show(flags.json, report, [describeTokencast(path, result, flags.dryRun)])
    }
    const vocabulary = yield* loadVocabulary(flags)
    const source = yield* readSource(path, vocabulary, flags.maxSize)
    const report = yield* onDatabase(importSource(source, vocabulary, flags))
    yield* show(flags.json, report, describeImport(report))
  }),
).pipe(
  Command.withDescription("Bring in a snapshot, a backup, or the data of a tool that snap replaces"),
  Command.withExamples([
    { command: "snap import task-graph/tasks.db", description: "Move from task-graph-mcp" },
    { command: "snap import plan.json --remap-ids --parent 12", description: "Add a copy of a plan under task 12" },
    { command: "snap import monday.db --db postgres://host/app", description: "Restore a backup into PostgreSQL" },
  ]),
)
