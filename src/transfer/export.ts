/** Taking a snapshot, and saving it without putting an earlier one at risk. */
import { createWriteStream, existsSync, mkdirSync, realpathSync, renameSync, rmSync, statSync } from "node:fs"
import { dirname } from "node:path"
import { Readable } from "node:stream"
import { pipeline } from "node:stream/promises"
import { createGzip } from "node:zlib"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { isSqlite, openingOf } from "../input/private-copy.ts"
import { Database } from "../store/connection/database.ts"
import { modeOfCopies } from "../store/transfer/backup.ts"
import { readDump } from "../store/transfer/dump.ts"
import { snapshotTables, snapshotText, withoutDeleted } from "./to-snapshot.ts"

/** As the flags of `snap export`. */
export interface ExportOptions {
  readonly file?: string | undefined
  readonly gzip?: boolean | undefined
  /** Compress what is larger than this many bytes. */
  readonly threshold?: number | undefined
  readonly tables?: ReadonlyArray<string> | undefined
  readonly noHistory?: boolean | undefined
  readonly excludeDeleted?: boolean | undefined
}

/** The file could not be written, or should not be. */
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
const save = async (content: Readable, target: string, mode: number): Promise<void> => {
  const found = existsSync(target) ? statSync(target) : undefined
  if (found?.isDirectory()) throw new Error("it is a folder, and a file's name is needed")
  if (found?.isFile() === false) return pipeline(content, createWriteStream(target))
  if (isSqlite(await openingOf(target, 16))) throw new Error("it is a database, which the export would destroy")
  const file = found ? realpathSync(target) : target
  mkdirSync(dirname(file), { recursive: true })
  const partial = `${file}.${process.pid}.partial`
  try {
    await pipeline(content, createWriteStream(partial, { mode: mode & (found?.mode ?? mode) }))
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

/** `content` is for the caller to read if no file was named. */
export const exportSnapshot = Effect.fnUntraced(function* (options: ExportOptions) {
  const { file } = options
  yield* refuseToBlank(file)
  const dump = yield* readDump
  const tables = Object.fromEntries(
    Object.entries(snapshotTables(options.excludeDeleted ? withoutDeleted(dump) : dump)).filter(
      ([table]) => (options.tables?.includes(table) ?? true) && !(options.noHistory && table === "task_sequence"),
    ),
  )
  const time = new Date()
  const text = () => snapshotText(tables, dump.lastNumber, time)
  const gzip =
    options.gzip ||
    /\.gz$/i.test(file ?? "") ||
    (options.threshold !== undefined && isLongerThan(text(), options.threshold))
  const content = gzip ? Readable.from(text()).pipe(createGzip()) : Readable.from(text())

  if (file !== undefined) {
    const mode = yield* modeOfCopies
    yield* Effect.tryPromise({
      try: () => save(content, file, mode),
      catch: (error) =>
        new ExportFailed({ message: `Cannot export to ${file}: ${error instanceof Error ? error.message : error}.` }),
    })
  }
  const rows = Object.fromEntries(Object.entries(tables).map(([table, { length }]) => [table, length]))
  return { content, gzip, rows }
})
