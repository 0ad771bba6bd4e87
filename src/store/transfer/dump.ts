/** Reading a whole database as it was at one moment, without holding up its writers. */
import * as Effect from "effect/Effect"
import { connectSqlite } from "../../platform/sqlite.ts"
import { Database, execute, type Stored } from "../connection/database.ts"
import { toStoreError } from "../connection/errors.ts"
import { literal, type Sql, sql, type Value } from "../connection/sql.ts"
import { sqliteDatabase } from "../connection/sqlite.ts"
import { snapshot, transaction } from "../connection/transaction.ts"
import { carriedColumns, lastSerial } from "./columns.ts"
import { carriedTables, type Dump, type Row } from "./tables.ts"

/** Most of a task's columns are NULL, and leaving them out saves most of the memory. */
const withoutNulls = (raw: Record<string, unknown>): Row => {
  const row: Record<string, Value> = {}
  for (const column in raw) {
    const cell = raw[column]
    if (typeof cell === "string" || typeof cell === "number") row[column] = cell
  }
  return row
}

/** The rows that a statement selects. */
export const selectRows = (statement: Sql): Stored<Array<Row>> =>
  Effect.map(execute(statement), (rows) => rows.map(withoutNulls))

/** Column names of the schema, for a SELECT or an INSERT. */
export const columnList = (names: ReadonlyArray<string>): Sql => literal(names.map((name) => `"${name}"`).join(", "))

const readTables: Stored<Dump> = Effect.gen(function* () {
  const tables: Record<string, ReadonlyArray<Row>> = {}
  for (const [table, columns] of yield* carriedColumns) {
    tables[table] = yield* selectRows(sql`
      SELECT ${columnList(columns.map(({ name }) => name))} FROM ${literal(`snap.${table}`)}
      ORDER BY ${columnList(carriedTables[table]?.key ?? [])}`)
  }
  const lastNumber = yield* lastSerial("tasks", "num")
  return { tables, isSnaps: true, hasLedger: true, lastNumber, strangers: new Map() }
})

/** Everything that travels. */
export const readDump: Stored<Dump> = Effect.gen(function* () {
  const { dialect, file, label } = yield* Database
  if (dialect === "postgres") return yield* snapshot(readTables)
  if (file === undefined) return yield* readTables
  // A transaction on the usual connection would take the write lock.
  const reader = yield* connectSqlite({ filename: file, readonly: true, busyTimeout: 10 }).pipe(
    Effect.mapError((error) => toStoreError(label, error)),
  )
  return yield* Effect.provideService(transaction("none", readTables), Database, sqliteDatabase(reader, file))
}).pipe(Effect.scoped)
