/** Runs: the graphs that workflows have built. A run has no status of its own; it is that of its tasks. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, now, type Stored, selectAll, selectFirst } from "../connection/database.ts"
import { columnsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { isReady } from "./ready.ts"
import { CategoryColumn, isStopping, OptionalText, TaskRow, taskColumns } from "./rows.ts"
import { waitsForCalls } from "./wake.ts"

export const RunRow = Schema.Struct({
  id: Schema.String,
  file: OptionalText,
  fingerprint: Schema.String,
  shape: Schema.fromJsonString(Schema.Record(Schema.String, Schema.Number)),
  /** Sealed. */
  params: Schema.String,
  /** Sealed, with references in place of results. */
  result: Schema.String,
  createdAt: Schema.Number,
})
export type RunRow = typeof RunRow.Type

/** The columns of {@link RunRow}, from `snap.runs r`. */
const runColumns = columnsOf(RunRow, "r")

export const findRun = (id: string): Stored<RunRow | undefined> =>
  selectFirst(RunRow, sql`SELECT ${runColumns} FROM snap.runs r WHERE r.id = ${id}`)

/** Newest first. */
export const latestRuns = (limit: number): Stored<Array<RunRow>> =>
  selectAll(RunRow, sql`SELECT ${runColumns} FROM snap.runs r ORDER BY r.created_at DESC, r.id LIMIT ${limit}`)

export const insertRun = (run: Omit<RunRow, "createdAt">): Stored<void> =>
  Effect.gen(function* () {
    yield* execute(sql`
      INSERT INTO snap.runs (id, file, fingerprint, shape, params, result, created_at)
      VALUES (${run.id}, ${run.file}, ${run.fingerprint}, ${JSON.stringify(run.shape)}, ${run.params}, ${run.result}, ${yield* now})`)
  })

/** In the order of their making. */
export const tasksOfRun = (runId: string): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`SELECT ${taskColumns} FROM snap.tasks t WHERE t.run_id = ${runId} AND t.deleted_at IS NULL ORDER BY t.num`,
  )

const Tally = Schema.Struct({
  label: Schema.String,
  status: Schema.String,
  category: CategoryColumn,
  count: Schema.Number,
  first: Schema.Number,
})
export type Tally = typeof Tally.Type

/** How many of a run's tasks have each name (or title) and status, in the order of their making. */
export const tallyOfRun = (runId: string): Stored<Array<Tally>> =>
  selectAll(
    Tally,
    sql`
      SELECT COALESCE(t.name, t.title, '') AS label, t.status, t.category, COUNT(*) AS count, MIN(t.num) AS first
      FROM snap.tasks t WHERE t.run_id = ${runId} AND t.deleted_at IS NULL GROUP BY 1, 2, 3 ORDER BY 5`,
  )

/** Where a run stands. It is `paused` when it is unfinished and only a budget or a missing key holds it up. */
export type RunStatus = "running" | "paused" | "completed" | "failed" | "cancelled"

const waitsOutsideRun = sql`EXISTS (
  SELECT 1 FROM snap.edges e JOIN snap.tasks f ON f.num = e.from_num
  WHERE e.to_num = r.num AND e.state = 1 AND COALESCE(f.run_id, '') <> r.run_id)`

/** A task `r` that the run cannot do without. */
const counts = sql`COALESCE(r.tolerated, 0) = 0`

const Standing = Schema.Struct({ status: Schema.Literals(["running", "paused", "completed", "failed", "cancelled"]) })

/** One statement, so that it sees one moment. The early cases stop at the first row that they find. */
export const statusOfRun = (runId: string): Stored<RunStatus> => {
  const any = (condition: Sql): Sql =>
    sql`EXISTS (SELECT 1 FROM snap.tasks r WHERE r.run_id = ${runId} AND ${condition} AND r.deleted_at IS NULL)`
  return Effect.map(
    selectAll(
      Standing,
      sql`
        SELECT CASE
          WHEN ${any(sql`r.category = 'active'`)} OR ${any(isReady)} THEN 'running'
          WHEN ${any(sql`r.category = 'waiting' AND r.blocked = 0 AND NOT ${waitsForCalls(sql`r`)}`)} THEN 'running'
          WHEN EXISTS (SELECT 1 FROM snap.rechecks c ${thenJoin} snap.tasks t ON t.num = c.task_num
            WHERE t.run_id = ${runId} AND (t.blocked = 1 OR t.due_at IS NOT NULL)) THEN 'running'
          WHEN ${any(isStopping(sql`r`))} THEN 'running'
          WHEN ${any(sql`r.category = 'paused' AND COALESCE(r.paused_by, 'user') = 'user'`)} THEN 'running'
          WHEN ${any(sql`r.category = 'paused'`)} THEN 'paused'
          WHEN ${any(sql`r.category = 'waiting' AND ${waitsOutsideRun}`)} THEN 'running'
          WHEN ${any(sql`r.category = 'failed' AND ${counts}`)} THEN 'failed'
          WHEN ${any(sql`r.category = 'cancelled' AND r.status <> 'skipped' AND ${counts}`)} THEN 'cancelled'
          WHEN ${any(sql`r.category = 'cancelled' AND ${counts}`)} OR ${any(sql`r.category = 'waiting'`)} THEN 'failed'
          ELSE 'completed'
        END AS status`,
    ),
    ([standing]) => standing?.status ?? "running",
  )
}

export const activeTasksOfRun = (runId: string, limit: number): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`SELECT ${taskColumns} FROM snap.tasks t WHERE t.run_id = ${runId} AND t.category = 'active' LIMIT ${limit}`,
  )

/** The agent tasks of a run that wait only for someone to take them. */
export const waitingAgentTasksOfRun = (runId: string): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`
      SELECT ${taskColumns} FROM snap.tasks t
      WHERE t.run_id = ${runId} AND t.category = 'waiting' AND t.name IS NULL AND t.blocked = 0 AND t.deleted_at IS NULL`,
  )

/** The first code task of each name in a run that could start, for all that the run's other tasks have to do with it. */
export const stalledTasksOfRun = (runId: string): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`
      SELECT ${taskColumns} FROM snap.tasks t WHERE t.num IN (
        SELECT MIN(r.num) FROM snap.tasks r
        WHERE r.run_id = ${runId} AND r.name IS NOT NULL AND r.status IN ('pending', 'paused')
          AND (r.blocked = 0 OR ${waitsOutsideRun})
        GROUP BY r.name)`,
  )
