/** A consistent copy of the database as a SQLite file, made while engines go on working. */

import { existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs"
import { dirname } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { CurrentTransaction, Database, execute, type Stored, selectAll } from "../connection/database.ts"
import { ownSchema } from "../connection/schema.ts"
import { joined, literal, type Sql, sql } from "../connection/sql.ts"
import { openSqlite } from "../connection/sqlite.ts"
import { snapshot, transaction } from "../connection/transaction.ts"
import { forgetTotals } from "../spend/totals.ts"
import { continueAfter, lastSerial } from "./columns.ts"
import { inForeignFile } from "./foreign.ts"

/** The copy could not be written. */
export class BackupFailed extends Data.TaggedError("BackupFailed")<{ readonly message: string }> {}

const Name = Schema.Struct({ name: Schema.String })
const namesIn = (statement: Sql): Stored<Array<string>> =>
  Effect.map(selectAll(Name, statement), (rows) => rows.map((row) => row.name))
const decodeCell = Schema.decodeUnknownSync(Schema.Union([Schema.String, Schema.Number, Schema.Null]))

/** The permissions for a copy of the data: no wider than its SQLite file's, and for a server's, the owner's alone. */
export const modeOfCopies: Effect.Effect<number, never, Database> = Database.useSync(
  ({ file }) => ((file === undefined ? 0 : (statSync(file, { throwIfNoEntry: false })?.mode ?? 0)) & 0o666) | 0o600,
)

/** Both databases have the same tables, apart from their search indexes, which fill themselves. */
const copyFromPostgres = Effect.fnUntraced(function* (file: string) {
  const onCopy = Effect.provideService(Database, yield* openSqlite(file, {}))
  const copyTable = Effect.fnUntraced(function* (table: string) {
    const theirs = yield* onCopy(namesIn(sql`SELECT name FROM pragma_table_info(${`snap_${table}`})`))
    const ours = yield* namesIn(sql`
      SELECT CAST(column_name AS TEXT) AS name FROM information_schema.columns WHERE table_schema = ${ownSchema} AND table_name = ${table}`)
    const columns = theirs.filter((column) => ours.includes(column))
    if (columns.length === 0) return
    const list = literal(columns.map((column) => `"${column}"`).join(", "))
    // A cursor for each table: a prepared FETCH remembers the shape of its rows.
    const cursor = literal(`backup_${table}`)
    yield* execute(sql`DECLARE ${cursor} CURSOR FOR SELECT ${list} FROM ${literal(`snap.${table}`)}`)
    const fetch = execute(sql`FETCH 500 FROM ${cursor}`)
    for (let rows = yield* fetch; rows.length > 0; rows = yield* fetch) {
      const inserts = rows.map((row) => {
        const cells = joined(
          ", ",
          columns.map((column) => sql`${decodeCell(row[column])}`),
        )
        return execute(sql`INSERT INTO ${literal(`snap.${table}`)} (${list}) VALUES (${cells})`)
      })
      yield* onCopy(transaction("none", Effect.all(inserts, { discard: true })))
    }
    yield* execute(sql`CLOSE ${cursor}`)
  })

  yield* onCopy(execute(sql`PRAGMA foreign_keys = OFF`))
  const copyTables = Effect.gen(function* () {
    const tables = yield* namesIn(sql`
        SELECT CAST(tablename AS TEXT) AS name FROM pg_tables WHERE schemaname = ${ownSchema} AND tablename <> 'migrations'
        ORDER BY tablename <> 'tasks', tablename`)
    for (const table of tables) yield* copyTable(table)
    yield* onCopy(forgetTotals)
    // The ledger outlives tasks, so the numbers of erased ones must not be given out again.
    yield* onCopy(continueAfter("tasks", "num", yield* lastSerial("tasks", "num")))
  })
  yield* (yield* CurrentTransaction) === undefined ? snapshot(copyTables) : copyTables
  yield* onCopy(execute(sql`PRAGMA journal_mode = DELETE`))
}, Effect.scoped)

/** On a connection of its own, since SQLite cannot do this inside a transaction. */
const copyFromSqlite = (source: string, file: string) =>
  inForeignFile(source, execute(sql`VACUUM INTO ${file}`), { readonly: true })

/**
 * Never overwrites, and leaves no file unless the copy is whole. A caller's transaction must keep all writers out, and
 * have changed nothing yet.
 */
export const backUp = Effect.fnUntraced(function* (file: string) {
  const failed = (cause: string): BackupFailed => new BackupFailed({ message: `Cannot back up to ${file}: ${cause}` })
  const onDisk = (act: () => unknown) =>
    Effect.try({ try: act, catch: (error) => failed(error instanceof Error ? error.message : String(error)) })
  if (existsSync(file)) return yield* failed("it exists already. Choose a new name.")
  yield* onDisk(() => mkdirSync(dirname(file), { recursive: true }))

  const partial = `${file}.${process.pid}.partial`
  yield* Effect.gen(function* () {
    const [{ file: source }, mode] = [yield* Database, yield* modeOfCopies]
    yield* onDisk(() => writeFileSync(partial, "", { mode }))
    const copy = source === undefined ? copyFromPostgres(partial) : copyFromSqlite(source, partial)
    yield* Effect.mapError(copy, (error) => failed(error.message))
    yield* onDisk(() => renameSync(partial, file))
  }).pipe(
    Effect.ensuring(
      Effect.sync(() => {
        for (const suffix of ["", "-wal", "-shm"]) rmSync(partial + suffix, { force: true })
      }),
    ),
  )
})
