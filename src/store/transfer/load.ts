/** The statements of an import, whose transition is in `import.ts`. */
import * as Effect from "effect/Effect"
import { Database, execute, exists, now, type Stored } from "../connection/database.ts"
import { among, joined, literal, nothing, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { selectEdges } from "../tasks/edges.ts"
import { settle } from "../tasks/settle.ts"
import type { Column } from "./columns.ts"
import { columnList, selectRows } from "./dump.ts"
import { carriedTables, type Dump, importedOrigin, type Row } from "./tables.ts"

const named = (table: string): Sql => literal(`snap.${table}`)

/** Keeps out those who add tasks without the `graph` lock, as they would take the numbers being imported. */
export const reserveTasks: Stored<void> = Effect.gen(function* () {
  if ((yield* Database).dialect === "sqlite") return
  yield* execute(sql`SET LOCAL idle_in_transaction_session_timeout = '120s'`)
  yield* execute(sql`LOCK TABLE snap.tasks IN SHARE ROW EXCLUSIVE MODE`)
})

/** Whether an engine is at work on a task. */
export const hasRunningTasks: Stored<boolean> = Effect.flatMap(now, (time) =>
  exists(sql`SELECT 1 FROM snap.tasks WHERE name IS NOT NULL AND lease_until >= ${time}`),
)

const replacedTables = (dump: Dump): Array<string> =>
  Object.entries(carriedTables)
    .filter(([table, { standsAlone }]) => !standsAlone || (table === "costs" ? dump.hasLedger : table in dump.tables))
    .map(([table]) => table)

/** Whether putting a dump in the database's place would erase anything. */
export const wouldErase = (dump: Dump): Stored<boolean> =>
  exists(
    joined(
      " UNION ALL ",
      replacedTables(dump).map((table) => sql`SELECT 1 FROM ${named(table)}`),
    ),
  )

/** Erases every task, and each other table that the dump has its own rows for. */
export const makeRoomFor = Effect.fnUntraced(function* (dump: Dump) {
  for (const table of [...replacedTables(dump).reverse(), "held_lanes", "secret_key"])
    yield* execute(sql`DELETE FROM ${named(table)}`)
  if ((yield* Database).dialect === "sqlite") yield* execute(sql`DELETE FROM snap.tasks_fts`)
  yield* execute(sql`DELETE FROM snap.budgets WHERE scope LIKE 'run:%'`)
  yield* execute(sql`DELETE FROM snap.costs WHERE origin = ${importedOrigin}`)
  // What was spent here still counts for the day and the month, but not for the tasks that take over the numbers.
  yield* execute(sql`UPDATE snap.costs SET task_num = NULL, run_id = NULL WHERE task_num IS NOT NULL`)
})

/** What an import must know of the rows that it joins. */
export const presentRows = Effect.all({
  tasks: selectRows(sql`SELECT num, id, name, key, status, created_at, deleted_at FROM snap.tasks`),
  edges: selectEdges(sql`TRUE`),
  runs: selectRows(sql`SELECT id, created_at FROM snap.runs`),
})

/** A table's rows that agree with one of these in a column. */
export const rowsWith = (table: string, column: string, rows: ReadonlyArray<Row>): Stored<Array<Row>> => {
  const cells = [...new Set(rows.map((row) => row[column]))]
  const values = typeof cells[0] === "number" ? cells.map(Number) : cells.map(String)
  return cells.length === 0
    ? Effect.succeed([])
    : selectRows(sql`SELECT * FROM ${named(table)} WHERE ${columnList([column])} ${among(values)}`)
}

/** The ledger's entries from these moments. */
export const costsAt = (times: ReadonlyArray<number>): Stored<Array<Row>> =>
  selectRows(sql`SELECT * FROM snap.costs WHERE at ${among(times)}`)

const [mostRows, mostCharacters] = [2000, 8_000_000]

function* batches(rows: ReadonlyArray<Row>): Generator<Array<Row>> {
  let [batch, size]: [Array<Row>, number] = [[], 0]
  for (const row of rows) {
    batch.push(row)
    for (const cell of Object.values(row)) if (typeof cell === "string") size += cell.length
    if (batch.length < mostRows && size < mostCharacters) continue
    yield batch
    ;[batch, size] = [[], 0]
  }
  if (batch.length > 0) yield batch
}

/** The rows as a subquery with the columns `c0`, `c1` and so on. */
const given = (rows: ReadonlyArray<Row>, columns: ReadonlyArray<Column>): Sql =>
  rowsOf(
    rows,
    Object.fromEntries(
      columns.map(({ name, type, fallback }, index) => [`c${index}`, [type, (row: Row) => row[name] ?? fallback]]),
    ),
  )

/** Gives how many it added. With `skipsPresent`, a row whose key is taken is left out. */
export const insertRows = Effect.fnUntraced(function* (
  table: string,
  columns: ReadonlyArray<Column>,
  rows: ReadonlyArray<Row>,
  skipsPresent: boolean,
) {
  let added = 0
  for (const batch of batches(rows)) {
    const inserted = yield* execute(sql`
      INSERT INTO ${named(table)} (${columnList(columns.map(({ name }) => name))})
      SELECT * FROM ${given(batch, columns)} r WHERE TRUE
      ${skipsPresent ? sql`ON CONFLICT DO NOTHING RETURNING 1` : nothing}`)
    added += skipsPresent ? inserted.length : batch.length
  }
  return added
})

/** Sets these columns of the tasks with the rows' numbers. `num` must be among them. */
export const overwriteTasks = Effect.fnUntraced(function* (columns: ReadonlyArray<Column>, rows: ReadonlyArray<Row>) {
  const cells = columns.map(({ name }, index) => ({ name, set: literal(`"${name}" = r.c${index}`), index }))
  const settings = cells.filter(({ name }) => name !== "num").map(({ set }) => set)
  const num = literal(`r.c${cells.find(({ name }) => name === "num")?.index}`)
  for (const batch of batches(rows)) {
    yield* execute(sql`
      UPDATE snap.tasks AS t SET ${joined(", ", settings)} FROM ${given(batch, columns)} r WHERE t.num = ${num}`)
  }
  const deleted = among(rows.filter((row) => row.deleted_at != null).map((row) => Number(row.num)))
  yield* execute(sql`UPDATE snap.edges SET rule = 'none' WHERE from_num ${deleted} OR to_num ${deleted}`)
})

/** Removes the attachments that have the same task, type and sequence as these. */
export const dropAttachmentsLike = (rows: ReadonlyArray<Row>): Stored<unknown> =>
  execute(sql`
    DELETE FROM snap.attachments WHERE (task_num, type, sequence) IN (SELECT * FROM ${rowsOf(rows, {
      task_num: ["BIGINT", (row) => row.task_num],
      kind: ["TEXT", (row) => row.type],
      place: ["BIGINT", (row) => row.sequence],
    })} r)`)

/** Returns the running ones of these code tasks to the queue, as a shutdown would: no retry is spent. */
export const interruptRunning = (tasks: ReadonlyArray<Row>): Stored<number> =>
  Effect.map(
    settle(
      tasks
        .filter((task) => task.name != null && task.status === "running")
        .map((task) => ({
          num: Number(task.num),
          attempt: Number(task.attempt ?? 0),
          workerId: String(task.worker_id),
          outcome: "interrupted",
          status: "pending",
          reason: "it was running when its database was copied",
        })),
    ),
    (settled) => settled.length,
  )
