/**
 * Putting a backup in the database's place. It is one transaction on the database itself, so that a crash leaves the
 * old content or the new, and other processes can stay connected.
 */
import { rmSync } from "node:fs"
import * as Effect from "effect/Effect"
import { CurrentTransaction, Database, execute, exists, type Stored, selectNumber } from "../connection/database.ts"
import { isPostgres } from "../connection/locks.ts"
import { among, joined, literal, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { write } from "../connection/transaction.ts"
import { forgetTotals } from "../spend/totals.ts"
import { backUp } from "./backup.ts"
import { allColumns, type Column, continueAfter, lastSerial } from "./columns.ts"
import { columnList, selectRows } from "./dump.ts"
import { insertRows, interruptRunning } from "./load.ts"
import { carriedTables, type Row } from "./tables.ts"

const named = (table: string): Sql => literal(`snap.${table}`)

/** These describe the schema and the processes that are connected now, which a restore does not change. */
const untouched = ["migrations", "receipts", "workers"]

/** The budgets' running totals, which are summed anew from the restored ledger. */
const derived = ["budget_totals", "cost_changes"]

/** The generated columns, which go on after the higher of the two databases' numbers. */
const serials = {
  ...Object.fromEntries(
    Object.entries(carriedTables).flatMap(([table, { serial }]) => (serial ? [[table, serial]] : [])),
  ),
  attachments: "id",
  mark_events: "id",
  rechecks: "id",
}

const count = (statement: Sql): Stored<number> => Effect.map(selectNumber(statement), (found) => found ?? 0)

/** SQLite's first complaint about a file, or `undefined`. */
export const firstDamage: Stored<string | undefined> = Effect.map(execute(sql`PRAGMA integrity_check(1)`), ([row]) =>
  row?.integrity_check === "ok" ? undefined : String(row?.integrity_check).replace(/^\*.*\n/, ""),
)

/** In a private copy of a backup, ends the attempts that were running, and says what it holds. */
export const endAttempts = write(
  Effect.gen(function* () {
    const reserved = yield* count(sql`SELECT CAST(SUM(nano_usd) AS BIGINT) FROM snap.reservations`)
    const running = yield* selectRows(sql`
      SELECT num, name, status, attempt, worker_id FROM snap.tasks WHERE name IS NOT NULL AND status = 'running'`)
    const interrupted = yield* interruptRunning(running)
    // Their workers may be at them still, and could otherwise add to their output.
    const nums = among(running.map(({ num }) => Number(num)))
    yield* execute(sql`UPDATE snap.tasks SET worker_id = NULL WHERE num ${nums}`)
    yield* execute(sql`
      UPDATE snap.attempts SET worker_id = NULL
      WHERE (task_num, attempt) IN (SELECT t.num, t.attempt FROM snap.tasks t WHERE t.num ${nums})`)
    const stillReserved = yield* count(sql`SELECT CAST(SUM(nano_usd) AS BIGINT) FROM snap.reservations`)
    const tasks = yield* count(sql`SELECT COUNT(*) FROM snap.tasks`)
    return { tasks, interrupted, forfeitedNanoUsd: reserved - stillReserved }
  }),
)

const columnsByTable = Effect.map(allColumns, (all) => Map.groupBy(all, ({ owner }) => owner))

/** Small enough to hold in memory although a row may be large. */
const pageSize = 200

/** The agents of the backup are needed for their marks to lapse. Its engines are gone. */
const agentsOnly = sql`SELECT * FROM snap.workers WHERE kind = 'agent'`

/** Tables that have no rowid hold small rows, and are paged by their key. */
const pagingKey = (table: string): Stored<Array<string>> =>
  Effect.map(
    selectRows(sql`
      SELECT c.name FROM pragma_table_list t, pragma_table_info(t.name) c
      WHERE t.name = ${`snap_${table}`} AND t.wr AND c.pk > 0 ORDER BY c.pk`),
    (key) => (key.length === 0 ? ["rowid"] : key.map(({ name }) => String(name))),
  )

type OnBackup = <A>(read: Stored<A>) => Stored<A>

const copyTable = Effect.fnUntraced(function* (table: string, columns: ReadonlyArray<Column>, onBackup: OnBackup) {
  const key = yield* onBackup(pagingKey(table))
  const [order, place] = [columnList(key), literal(key.map((name, index) => `"${name}" AS place_${index}`).join(", "))]
  for (let last: Row | undefined; ; ) {
    const cells: Array<Sql> = key.map((_, index) => sql`${last?.[`place_${index}`]}`)
    const after: Sql = last === undefined ? sql`TRUE` : sql`(${order}) > (${joined(", ", cells)})`
    const rows: Array<Row> = yield* onBackup(
      selectRows(sql`SELECT *, ${place} FROM ${named(table)} WHERE ${after} ORDER BY ${order} LIMIT ${pageSize}`),
    )
    last = rows.at(-1)
    if (last === undefined) return
    yield* insertRows(table, columns, rows, false)
  }
})

/**
 * A claim's token is its task's number and attempt. Task numbers are not given out again, and this makes sure that
 * attempts are not either, so that no claim from before the restore ever holds again.
 */
const passOverAttempts = (before: ReadonlyArray<Row>): Stored<unknown> =>
  execute(sql`
    UPDATE snap.tasks AS t SET attempt = r.attempt, worker_id = NULL
    FROM ${rowsOf(before, { num: ["BIGINT", (row) => row.num], attempt: ["BIGINT", (row) => row.attempt] })} r
    WHERE t.num = r.num AND t.attempt < r.attempt AND t.name IS NOT NULL`)

/** Replaces all that the database holds with a prepared backup. What it held, if anything, is first copied to `keep`. */
export const replaceWith = (backup: Database["Service"], keep: string) => {
  const onBackup: OnBackup = (read) =>
    read.pipe(Effect.provideService(Database, backup), Effect.provideService(CurrentTransaction, undefined))
  let isKept = false
  const replace = Effect.gen(function* () {
    const [ours, theirs] = [yield* columnsByTable, yield* onBackup(columnsByTable)]
    const shared = (table: string): Array<Column> =>
      (ours.get(table) ?? [])
        // The search index is built again.
        .filter(({ name }) => name !== "searchable" && theirs.get(table)?.some((column) => column.name === name))
        .map(({ name, type }) => ({
          name,
          type: type === "TEXT" ? "TEXT" : "BIGINT",
          isRequired: false,
          fallback: undefined,
        }))
    const others = [...ours.keys()].filter(
      (table) => table !== "tasks" && !untouched.includes(table) && theirs.has(table),
    )
    const tables = ["tasks", ...others]

    if (yield* isPostgres) {
      yield* execute(sql`SET LOCAL idle_in_transaction_session_timeout = '120s'`)
      yield* execute(sql`LOCK TABLE ${joined(", ", tables.map(named))} IN ACCESS EXCLUSIVE MODE`)
    }
    // The transaction is being tried again, and others may have written since.
    if (isKept) rmSync(keep, { force: true })
    isKept = false
    const anyRow = Object.keys(carriedTables).map((table) => sql`SELECT 1 FROM ${named(table)}`)
    if (yield* exists(joined(" UNION ALL ", anyRow))) {
      yield* backUp(keep)
      isKept = true
    }
    const revoked = yield* count(sql`SELECT COUNT(*) FROM snap.tasks WHERE name IS NOT NULL AND status = 'running'`)
    // An attempt that has lost its claim may be running still, whatever has become of its task.
    const claimed = yield* selectRows(sql`
      SELECT t.num, t.attempt FROM snap.tasks t WHERE t.name IS NOT NULL AND t.attempt > 0
        AND (t.status <> 'completed' OR t.attempt > 1)`)

    for (const table of tables.toReversed()) yield* execute(sql`DELETE FROM ${named(table)}`)
    if (!(yield* isPostgres)) yield* execute(sql`DELETE FROM snap.tasks_fts`)
    for (const table of tables) if (!derived.includes(table)) yield* copyTable(table, shared(table), onBackup)
    yield* insertRows("workers", shared("workers"), yield* onBackup(selectRows(agentsOnly)), true)
    for (const [table, column] of Object.entries(serials))
      yield* continueAfter(table, column, yield* onBackup(lastSerial(table, column)))
    yield* passOverAttempts(claimed)
    yield* forgetTotals
    return { kept: isKept ? keep : undefined, revoked }
  })
  return write(replace)
}
