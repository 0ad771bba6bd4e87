/** Reading a SQLite file that another tool wrote. */
import * as Effect from "effect/Effect"
import { connectSqlite } from "../../platform/sqlite.ts"
import { Database, type Stored } from "../connection/database.ts"
import { type StoreError, toStoreError } from "../connection/errors.ts"
import { literal, sql } from "../connection/sql.ts"
import { sqliteDatabase } from "../connection/sqlite.ts"
import { selectRows } from "./dump.ts"
import type { Row } from "./tables.ts"

/** Runs `body` on a file, whatever it holds. Opening may replay its log, so give it a copy, or ask only to read. */
export const inForeignFile = <A, E>(
  file: string,
  body: Stored<A, E>,
  { readonly = false } = {},
): Effect.Effect<A, E | StoreError> =>
  connectSqlite({ filename: file, readonly, busyTimeout: 10 }).pipe(
    Effect.mapError((error) => toStoreError(file, error)),
    Effect.flatMap((client) => Effect.provideService(body, Database, sqliteDatabase(client, file))),
    Effect.scoped,
  )

/** The names of its ordinary tables. */
export const foreignTableNames: Stored<Array<string>> = Effect.map(
  selectRows(sql`SELECT name FROM sqlite_master WHERE type = 'table'`),
  (rows) => rows.map(({ name }) => String(name)),
)

/** The names of a table's columns; none if there is no such table. */
export const foreignColumnNames = (table: string): Stored<Array<string>> =>
  Effect.map(selectRows(sql`SELECT name FROM pragma_table_info(${table})`), (rows) =>
    rows.map(({ name }) => String(name)),
  )

/** Those of the tables that it has. The names must be the program's own. */
export const readForeignTables = Effect.fnUntraced(function* (wanted: ReadonlyArray<string>) {
  const present = yield* foreignTableNames
  const tables: Record<string, ReadonlyArray<Row>> = {}
  for (const table of wanted.filter((name) => present.includes(name))) {
    // Text that was stored as a blob is text all the same.
    const cells = (yield* foreignColumnNames(table))
      .filter((name) => /^\w+$/.test(name))
      .map((name) => `CASE typeof("${name}") WHEN 'blob' THEN CAST("${name}" AS TEXT) ELSE "${name}" END AS "${name}"`)
    tables[table] = yield* selectRows(literal(`SELECT ${cells.join(", ")} FROM ${table}`))
  }
  return tables
})
