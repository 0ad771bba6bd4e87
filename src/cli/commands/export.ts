import { createWriteStream, existsSync, mkdirSync, realpathSync, renameSync, rmSync, statSync } from "node:fs"
import { dirname, resolve } from "node:path"
import { Readable } from "node:stream"
import { pipeline } from "node:stream/promises"
import { createGzip } from "node:zlib"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { formatBytes } from "../../input/bytes.ts"
import { Database } from "../../store/connection/database.ts"
import { readDump } from "../../store/transfer/dump.ts"
import { isSqlite, openingOf } from "../../transfer/private-copy.ts"
import { snapshotTables, snapshotText, withoutDeleted } from "../../transfer/to-snapshot.ts"
import { withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, sizeFlag, textFlag, toggle } from "../flags.ts"
import { note, oneLine, printJson, write } from "../output.ts"
import { tablesFlag } from "../transfer-flags.ts"

class ExportFailed extends Data.TaggedError("ExportFailed")<{ readonly message: string }> {}

const isLongerThan = (pieces: Iterable<string>, bytes: number): boolean => {
  let size = 0
  for (const piece of pieces) {
    size += Buffer.byteLength(piece)
    if (size > bytes) return true
  }
  return false
}

/** An earlier export stays whole until the new one is. A device or a pipe is written to as it is. */
const save = async (content: Readable, target: string): Promise<void> => {
  const found = existsSync(target) ? statSync(target) : undefined
  if (found?.isDirectory()) throw new Error("it is a folder, and a file's name is needed")
  if (found?.isFile() === false) return pipeline(content, createWriteStream(target))
  if (isSqlite(await openingOf(target, 16))) throw new Error("it is a database, which the export would destroy")
  const file = found ? realpathSync(target) : target
  mkdirSync(dirname(file), { recursive: true })
  const partial = `${file}.${process.pid}.partial`
  try {
    await pipeline(content, createWriteStream(partial, { mode: found?.mode }))
    renameSync(partial, file)
  } finally {
    rmSync(partial, { force: true })
  }
}

/** Run in the wrong folder, an export of nothing would take the place of a good one. */
const refuseToBlank = (target: string | undefined) =>
  Database.use(({ dialect, file }) =>
    dialect === "sqlite" &&
    file === undefined &&
    target !== undefined &&
    existsSync(target) &&
    statSync(target).size > 0
      ? Effect.fail(new ExportFailed({ message: `Nothing to export, so ${target} was left as it is.` }))
      : Effect.void,
  )

/** `snap export`. */
export const command = Command.make(
  "export",
  {
    output: textFlag("output", "The file to write; a name in .gz is compressed (default: stdout)").pipe(
      Flag.withAlias("o"),
    ),
    gzip: toggle("gzip", "Compress"),
    threshold: sizeFlag("compress-threshold", "Compress if it is larger than this, such as 100KB"),
    tables: tablesFlag,
    noHistory: toggle("no-history", "Leave out the history of status changes"),
    excludeDeleted: toggle("exclude-deleted", "Leave out deleted tasks"),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const file = flags.output === undefined || flags.output === "-" ? undefined : resolve(flags.output)
    const dump = yield* withExistingDatabase(flags.db)(Effect.andThen(refuseToBlank(file), readDump))
    const tables = Object.fromEntries(
      Object.entries(snapshotTables(flags.excludeDeleted ? withoutDeleted(dump) : dump)).filter(
        ([table]) => (flags.tables?.includes(table) ?? true) && !(flags.noHistory && table === "task_sequence"),
      ),
    )
    const time = new Date()
    const text = () => snapshotText(tables, dump.lastNumber, time)
    const gzip =
      flags.gzip ||
      /\.gz$/i.test(file ?? "") ||
      (flags.threshold !== undefined && isLongerThan(text(), flags.threshold))
    const content = gzip ? Readable.from(text()).pipe(createGzip()) : Readable.from(text())

    if (file === undefined) {
      if (gzip && process.stdout.isTTY) {
        return yield* new UsageError({ message: "Compressed data is not for a terminal. Name a file with --output." })
      }
      return yield* Effect.promise(async () => {
        for await (const piece of content) await write(process.stdout, piece)
      })
    }
    yield* Effect.tryPromise({
      try: () => save(content, file),
      catch: (error) =>
        new ExportFailed({ message: `Cannot export to ${file}: ${error instanceof Error ? error.message : error}.` }),
    })
    const rows = Object.fromEntries(Object.entries(tables).map(([table, { length }]) => [table, length]))
    const bytes = statSync(file).size
    yield* flags.json
      ? printJson({ file, bytes, gzip, rows })
      : note(oneLine(`Wrote ${file} (${formatBytes(bytes)}${gzip ? ", gzip" : ""}; tasks: ${rows.tasks ?? 0}).`))
  }),
).pipe(
  Command.withDescription("Write the tasks, their results and their costs as one JSON snapshot"),
  Command.withExamples([
    { command: "snap export -o tasks.json.gz", description: "Everything, compressed" },
    { command: "snap export --no-history --exclude-deleted > plan.json", description: "For version control" },
  ]),
)
