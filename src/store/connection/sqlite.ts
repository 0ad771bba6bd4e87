/** Opening SQLite. */
import { accessSync, constants, existsSync, mkdirSync, realpathSync, statSync, writeFileSync } from "node:fs"
import { basename, dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import { connectSqlite } from "../../platform/sqlite.ts"
import { isCurrent, migrate } from "../migrations/migrate.ts"
import { makeChanges } from "./changes.ts"
import { Database, execute, exists } from "./database.ts"
import { signNewDatabase } from "./default-database.ts"
import { DatabaseRefused, driverMessage, StoreError } from "./errors.ts"
import { isUrl, withoutPassword } from "./location.ts"
import type { DatabaseOptions } from "./open.ts"
import { literal, sql } from "./sql.ts"

const refused = (file: string, cause: string): DatabaseRefused =>
  new DatabaseRefused({ message: `Cannot use the database ${file}: ${cause}. Choose another with --db or SNAP_DB.` })

/** The service over a connection to SQLite, snap's own or an application's. */
export const sqliteDatabase = (client: SqlClient, file: string | undefined): Database["Service"] => ({
  client,
  dialect: "sqlite",
  label: file ?? "in memory",
  file,
  changes: makeChanges({
    version: client.unsafe("PRAGMA data_version").values.pipe(
      Effect.map((rows) => rows[0]?.[0]),
      Effect.orElseSucceed(() => undefined),
      Effect.withTracerEnabled(false),
    ),
    slowestLook: 100,
  }),
})

const prepareFolder = (file: string, create: boolean): void => {
  if (existsSync(file)) {
    if (statSync(file).isDirectory()) throw new Error("it is a folder")
    accessSync(file, constants.R_OK | constants.W_OK)
  } else if (!create) {
    throw new Error("it does not exist, and autoInitialize is off")
  }
  const folder = dirname(file)
  const created = mkdirSync(folder, { recursive: true }) !== undefined
  // The folder will hold the secret key too, which must not be committed by accident.
  if (created && basename(folder) === ".snap") writeFileSync(join(folder, ".gitignore"), "*\n")
  accessSync(folder, constants.W_OK)
  if (!existsSync(file)) signNewDatabase(file)
}

const folderProblems: Record<string, string> = {
  EACCES: "it or its folder is not writable",
  EPERM: "it or its folder is not writable",
  EROFS: "it is on a read-only file system",
  ENOTDIR: "a part of its path is not a folder",
  EEXIST: "a part of its path is not a folder",
  ENOENT: "its folder cannot be created",
}

const describeFolderProblem = (error: unknown): string =>
  error instanceof Error ? ("code" in error && folderProblems[String(error.code)]) || error.message : String(error)

/** An open file keeps its number to itself, even once it is deleted. */
const numberOf = (file: string): bigint | undefined => statSync(file, { bigint: true, throwIfNoEntry: false })?.ino

/** SQLite goes on writing to a file that has lost its name, where nobody will ever read it. */
const watchFile = (file: string): Effect.Effect<void, StoreError> => {
  const opened = [file, `${realpathSync(file)}-wal`].map((path) => ({ path, number: numberOf(path) }))
  return Effect.suspend(() => {
    const lost = opened.find(({ path, number }) => number !== undefined && numberOf(path) !== number)
    if (lost === undefined) return Effect.void
    const fate = existsSync(lost.path) ? "replaced" : "deleted or moved"
    const message = `The database file ${lost.path} was ${fate} while this process had it open. Start the process again. To put a backup in place, use "snap restore".`
    return Effect.fail(new StoreError({ message, contended: false }))
  })
}

/** Opens a SQLite file, after making sure that it is snap's: a file that is not stays untouched. */
export const openSqlite = Effect.fnUntraced(function* (file: string, options: DatabaseOptions) {
  if (isUrl(file)) return yield* refused(withoutPassword(file), "only a file path or a postgres:// URL is supported")
  const inMemory = file === ":memory:"
  const create = options.autoInitialize ?? true
  if (!inMemory) {
    yield* Effect.try({
      try: () => prepareFolder(file, create),
      catch: (error) => refused(file, describeFolderProblem(error)),
    })
  }
  const client = yield* connectSqlite({ filename: file, busyTimeout: 10 }).pipe(
    Effect.mapError((error) => refused(file, driverMessage(error))),
  )
  const database = sqliteDatabase(client, inMemory ? undefined : file)

  yield* Effect.gen(function* () {
    const foreign = yield* exists(sql`
      SELECT 1 FROM sqlite_master WHERE NOT EXISTS (SELECT 1 FROM sqlite_master WHERE name = 'snap_migrations')`)
    if (foreign) {
      return yield* refused(file, "it is not a snap database (snap import reads the task trackers' files)")
    }
    const current = yield* isCurrent
    for (const setting of [
      "journal_mode = WAL",
      `synchronous = ${options.durability === "full" ? "FULL" : "NORMAL"}`,
      "foreign_keys = ON",
      // Each checkpoint waits for the disk twice. At 32 MB of log there is an eighth as many as by default.
      "wal_autocheckpoint = 8000",
      "cache_size = -8000",
      // Every statement that changes many rows keeps an undo log, which would otherwise spill to a file.
      "temp_store = MEMORY",
      // Gives back the space that one large transaction took in the log.
      "journal_size_limit = 67108864",
    ]) {
      yield* execute(literal(`PRAGMA ${setting}`))
    }
    if (!current) yield* migrate(create)
    // The log is opened by the first read after the journal mode was set.
    yield* execute(sql`PRAGMA schema_version`)
  }).pipe(
    Effect.provideService(Database, database),
    Effect.catchTag("StoreError", (error: StoreError) => refused(file, error.message.replace(/^.*? failed: /, ""))),
  )
  return inMemory ? database : { ...database, checkFile: watchFile(file) }
})
