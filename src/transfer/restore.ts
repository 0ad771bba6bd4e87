/** Restoring a backup: checking it, making way for it, and saying what became of what was there. */
import { chmodSync, existsSync, mkdirSync, realpathSync, renameSync, statSync, writeFileSync } from "node:fs"
import { writeFile } from "node:fs/promises"
import { dirname, resolve } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { byteChunks, nameOf } from "../input/bytes.ts"
import { inputError, reading } from "../input/error.ts"
import { copyDatabase, isSqlite, openingOf, scratchFile } from "../input/private-copy.ts"
import { Database } from "../store/connection/database.ts"
import { locate } from "../store/connection/location.ts"
import { openSqlite } from "../store/connection/sqlite.ts"
import { keyStanding } from "../store/connection/vault.ts"
import { toUsd } from "../store/spend/ledger.ts"
import { foreignTableNames, inForeignFile } from "../store/transfer/foreign.ts"
import { endAttempts, firstDamage, replaceWith } from "../store/transfer/restore.ts"

/** Nothing was replaced. */
class RestoreRefused extends Data.TaggedError("RestoreRefused")<{ readonly message: string }> {}

/** A backup that has been checked and brought up to date, in a private copy. */
export type Backup = Effect.Success<ReturnType<typeof readBackup>>

/** Reads a path, or standard input for `-`, and leaves it as it is. The copy goes with the scope. */
export const readBackup = Effect.fnUntraced(function* (path: string) {
  const [name, copy] = [nameOf(path), yield* scratchFile]
  const isFile = path !== "-" && existsSync(path) && statSync(path).isFile()
  const holdsDatabase = yield* reading(async () => {
    if (isFile && isSqlite(await openingOf(path, 16))) await copyDatabase(path, copy)
    else await writeFile(copy, byteChunks(path, { maxBytes: Number.POSITIVE_INFINITY }), { mode: 0o600 })
    return isSqlite(await openingOf(copy, 16))
  })
  const notABackup = inputError(
    name,
    "syntax",
    'is not a file that "snap backup" wrote. For a snapshot, use "snap import".',
  )
  if (!holdsDatabase) return yield* notABackup
  const damaged = (cause: string) => inputError(name, "damaged", `cannot be restored: ${cause}`)

  return yield* Effect.gen(function* () {
    const [damage, tables] = yield* inForeignFile(copy, Effect.all([firstDamage, foreignTableNames]))
    if (damage !== undefined) return yield* damaged(`it is damaged (${damage})`)
    if (!tables.includes("snap_migrations")) return yield* notABackup
    const database = yield* openSqlite(copy, {})
    const content = yield* Effect.provideService(endAttempts, Database, database)
    return { name, file: isFile ? realpathSync(path) : undefined, database, ...content }
  }).pipe(
    Effect.catchTag(["StoreError", "DatabaseRefused"], ({ message }) =>
      damaged(message.replaceAll(copy, name).replace(/^.*? failed: | Choose another with .*$/g, "")),
    ),
  )
})

const stamp = (): string => new Date().toISOString().replace(/[-:.]/g, "")

/** Beside a SQLite file, or else in the working folder. */
const placeToKeep = (file: string | undefined, chosen: string | undefined): string =>
  resolve(chosen ?? `${file ?? "snap"}.before-restore-${stamp()}.db`)

/** A connection that only reads never moves the log into the file, which would add to the damage. */
const isDamaged = (file: string): Effect.Effect<boolean> =>
  Effect.match(inForeignFile(file, firstDamage, { readonly: true }), {
    onSuccess: (damage) => damage !== undefined,
    onFailure: ({ message }) => /malformed|not a database|corrupt/i.test(message),
  })

/**
 * Call before the database is opened. A SQLite file that is damaged is moved aside with its log, as is a log whose file
 * is gone, and an empty file takes its place. Gives where they went.
 */
export const makeWayFor = Effect.fnUntraced(function* (
  backup: Backup,
  db: string | undefined,
  keep: string | undefined,
) {
  const location = locate(db)
  if (location.dialect !== "sqlite" || location.file !== resolve(location.file)) return undefined
  const file = existsSync(location.file) ? realpathSync(location.file) : location.file
  if (file === backup.file)
    return yield* new RestoreRefused({
      message: `${backup.name} is the database itself. Name the one to replace with --db.`,
    })
  const found = statSync(file, { throwIfNoEntry: false })
  if (found !== undefined && !(found.isFile() && (yield* isDamaged(file)))) return undefined

  const aside = placeToKeep(file, keep)
  const moved = yield* Effect.try({
    try: () => {
      const parts = ["", "-wal", "-shm", "-journal"].filter((suffix) => existsSync(file + suffix))
      if (parts.some((suffix) => existsSync(aside + suffix))) throw new Error("it exists already")
      if (parts.length > 0) mkdirSync(dirname(aside), { recursive: true })
      for (const suffix of parts) renameSync(file + suffix, aside + suffix)
      if (found !== undefined) writeFileSync(file, "", { mode: found.mode, flag: "wx" })
      return parts.length === 0 ? undefined : aside + parts[0]
    },
    catch: (error) =>
      new RestoreRefused({
        message: `Cannot move the damaged database to ${aside}: ${error instanceof Error ? error.message : error}.`,
      }),
  })
  if (found === undefined) {
    // A new database is as private as the backup that is about to fill it.
    yield* Effect.scoped(openSqlite(file, {}))
    chmodSync(file, statSync(file).mode & (backup.file === undefined ? 0o600 : statSync(backup.file).mode | 0o600))
  }
  return moved
})

/** Replaces all that the open database holds, and keeps that in a new SQLite file. */
export const restoreBackup = Effect.fnUntraced(function* (backup: Backup, keep?: string) {
  const { file, label, dialect } = yield* Database
  if (dialect === "sqlite" && file === undefined)
    return yield* new RestoreRefused({ message: "A database in memory cannot be restored." })
  const { kept, revoked } = yield* replaceWith(backup.database, placeToKeep(file, keep))
  const key = yield* keyStanding
  return {
    source: backup.name,
    database: label,
    tasks: backup.tasks,
    /** Where the replaced content is. `null` if there was none. */
    kept: kept ?? null,
    /** Code tasks that were running in the backup, and are pending again. */
    interrupted: backup.interrupted,
    /** What their open reservations still held, which counts as spent. */
    forfeitedUsd: toUsd(backup.forfeitedNanoUsd),
    /** Attempts that were running in the replaced content. Their workers stop them. */
    revoked,
    /** What is wrong with the key for the restored secrets, or `null`. */
    keyProblem: key.level === "ok" ? null : key.message,
  }
})
