/** The layers that provide {@link Database}. */
import { existsSync } from "node:fs"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import * as References from "effect/References"
import { SqlClient } from "effect/sql/SqlClient"
import type { DatabaseOptions } from "../../define/database-options.ts"
import { warn, warnOfSetUp } from "../../graph/warnings.ts"
import { isCurrent, migrate } from "../migrations/migrate.ts"
import { Database, execute } from "./database.ts"
import type { DefaultDatabase } from "./default-database.ts"
import { DatabaseRefused, type StoreError } from "./errors.ts"
import { locate } from "./location.ts"
import { unusualSchema } from "./schema.ts"
import { sql } from "./sql.ts"
import { openSqlite, sqliteDatabase } from "./sqlite.ts"

export type { DatabaseOptions }

const loadPostgres = Effect.promise(() => import("./postgres.ts"))

const tellOf = Effect.fnUntraced(function* (
  { file, isNewInRepository, warning }: DefaultDatabase,
  { schema }: DatabaseOptions,
) {
  if (unusualSchema(schema) !== undefined && file !== ":memory:") {
    yield* warnOfSetUp(
      `The schema (SNAP_SCHEMA) is ignored, because ${file} is a SQLite file. Give each environment a file of its own.`,
    )
  }
  if (warning !== undefined) yield* warnOfSetUp(warning)
  if (!isNewInRepository) return
  const line = Effect.logInfo(`Made a new database for this repository at ${file}`)
  yield* Effect.provideService(line, References.LogToStderr, true)
})

/** The first release took a `key=value` string for the name of a SQLite file. */
const warnOfStrayFile = (address: string): Effect.Effect<void> =>
  existsSync(address)
    ? warnOfSetUp(
        'An earlier snap made a SQLite file in this folder, with the connection string as its name. It is no longer used: rename it, and bring its tasks along with "snap import".',
      )
    : Effect.void

/** Opens the database for as long as the layer lives. */
export const databaseLayer = (options: DatabaseOptions = {}): Layer.Layer<Database, DatabaseRefused> =>
  Layer.effect(
    Database,
    Effect.suspend(() => {
      const location = locate(options.db)
      const durability = options.durability ?? (process.env.SNAP_DURABILITY?.toLowerCase() || "normal")
      if (durability !== "normal" && durability !== "full") {
        const message = `The durability (SNAP_DURABILITY) must be "normal" or "full", not "${durability}".`
        return Effect.fail(new DatabaseRefused({ message }))
      }
      const opened =
        location.dialect === "sqlite"
          ? Effect.tap(openSqlite(location.file, { ...options, durability }), tellOf(location, options))
          : Effect.andThen(
              warnOfStrayFile(location.url),
              Effect.flatMap(loadPostgres, ({ openPostgres }) => openPostgres(location.url, options)),
            )
      const address = Redacted.make(location.dialect === "sqlite" ? location.file : location.url)
      return Effect.map(opened, (database) => ({ ...database, address }))
    }),
  )

/**
 * Keeps snap's tables in the application's own database and uses its client, so that a task enqueued inside
 * `sql.withTransaction` is committed or rolled back with the rest.
 */
export const databaseLayerFromSqlClient: Layer.Layer<Database, DatabaseRefused | StoreError, SqlClient> = Layer.effect(
  Database,
  Effect.gen(function* () {
    const client = yield* SqlClient
    const database = yield* client.onDialectOrElse({
      pg: () => Effect.flatMap(loadPostgres, ({ adoptPostgres }) => adoptPostgres(client)),
      orElse: () => adoptSqlite(client),
    })
    yield* Effect.provideService(
      Effect.flatMap(isCurrent, (current) => (current ? Effect.void : migrate(true))),
      Database,
      database,
    )
    return database
  }),
)

const adoptSqlite = (client: SqlClient): Effect.Effect<Database["Service"], StoreError> =>
  execute(sql`PRAGMA foreign_keys = ON`).pipe(
    Effect.andThen(execute(sql`SELECT file FROM pragma_database_list WHERE name = 'main'`)),
    Effect.map(([main]) => sqliteDatabase(client, main?.file ? String(main.file) : undefined)),
    Effect.provideService(Database, sqliteDatabase(client, undefined)),
  )

/** Repeats what was said on opening, for an agent, who never sees the server's stderr. */
export const warnOfDatabase: Effect.Effect<void, never, Database> = Database.use(({ file }) => {
  const usual = locate()
  return usual.dialect === "sqlite" && usual.file === file && usual.warning ? warn(usual.warning) : Effect.void
})
