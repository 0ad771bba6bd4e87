/** Runs a page at a time, and how each spent its time. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { attemptOutcomes } from "../../../graph/status.ts"
import { type Stored, selectAll, selectNumber, selectNumbers } from "../../connection/database.ts"
import { allOf, among, type Sql, sql, thenJoin } from "../../connection/sql.ts"
import { OptionalNumber, OptionalText, TaskRow, taskColumns } from "../rows.ts"
import { contains, type Slice, sliceClause } from "./paging.ts"

const RunHead = Schema.Struct({ id: Schema.String, file: OptionalText, createdAt: Schema.Number })
/** A run, less its payloads. */
export type RunHead = typeof RunHead.Type

/** Newest first; with `part`, those that have it in their id or file. */
export const pageOfRuns = Effect.fnUntraced(function* (part: string | undefined, slice: Slice) {
  const from = sql`FROM snap.runs r
    WHERE ${allOf(part !== undefined && sql`${contains(sql`r.id`, part)} OR ${contains(sql`r.file`, part)}`)}`
  return {
    total: (yield* selectNumber(sql`SELECT COUNT(*) ${from}`)) ?? 0,
    rows: yield* selectAll(
      RunHead,
      sql`SELECT r.id, r.file, r.created_at AS "createdAt" ${from} ORDER BY r.created_at DESC, r.id ${sliceClause(slice)}`,
    ),
  }
})

/** When a task of the run last ended. */
export const lastEndOfRun = (runId: string): Stored<number | undefined> =>
  selectNumber(sql`SELECT MAX(t.ended_at) FROM snap.tasks t WHERE t.run_id = ${runId}`)

/** An agent task that waits for someone holds its run up as much as one that has started. */
const isUnderWay = (task: Sql): Sql =>
  sql`(${task}.started_at IS NOT NULL OR (${task}.name IS NULL AND ${task}.blocked = 0))`

/** The tasks `f` that a task `t` waited for: its own, and those that the task which added it had waited for. */
const awaited = sql`
  FROM snap.edges e ${thenJoin} snap.tasks f ON f.num = e.from_num
  WHERE e.to_num IN (t.num, t.added_by) AND e.rule IN ('success', 'end')
    AND (e.to_num = t.num OR f.added_by IS NULL OR f.added_by <> t.added_by)`

/**
 * From the task that ended last, or is still going, back through whichever task each one waited for longest. The
 * COALESCE keeps each step off the index of runs, through which it would read the whole run.
 */
export const criticalPath = (runId: string, time: number): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    WITH RECURSIVE path(num) AS (
      SELECT (
        SELECT t.num FROM snap.tasks t WHERE t.run_id = ${runId} AND ${isUnderWay(sql`t`)}
        ORDER BY COALESCE(t.ended_at, ${time}) DESC, t.num DESC LIMIT 1)
      UNION SELECT (
        SELECT f.num ${awaited} AND COALESCE(f.run_id, '') = t.run_id AND ${isUnderWay(sql`f`)}
        ORDER BY COALESCE(f.ended_at, ${time}) DESC, f.num DESC LIMIT 1)
      FROM path ${thenJoin} snap.tasks t ON t.num = path.num)
    SELECT num FROM path WHERE num IS NOT NULL`)

const TimedTask = Schema.Struct({ ...TaskRow.fields, freedAt: OptionalNumber })

const Span = Schema.Struct({
  num: Schema.Number,
  attempt: Schema.Number,
  outcome: Schema.Literals(attemptOutcomes),
  from: Schema.Number,
  to: Schema.Number,
})

/** A page of a run's tasks in the order of their starts, with their ended attempts. `freedAt` is when the last blocker ended. */
export const pageOfTimeline = Effect.fnUntraced(function* (
  runId: string,
  only: ReadonlyArray<number> | undefined,
  slice: Slice,
) {
  const from = sql`FROM snap.tasks t
    WHERE ${allOf(sql`t.run_id = ${runId} AND t.deleted_at IS NULL`, only && sql`t.num ${among(only)}`)}`
  const order = sql`ORDER BY t.started_at IS NULL, t.started_at, t.num`
  const tasks = yield* selectAll(
    TimedTask,
    sql`
      SELECT ${taskColumns}, (SELECT MAX(f.ended_at) ${awaited}) AS "freedAt" FROM snap.tasks t
      WHERE t.num IN (SELECT t.num ${from} ${order} ${sliceClause(slice)}) ${order}`,
  )
  const attempts = yield* selectAll(
    Span,
    sql`
      SELECT a.task_num AS num, a.attempt, a.outcome, a.started_at AS "from", a.ended_at AS "to" FROM snap.attempts a
      WHERE a.task_num ${among(tasks.map((task) => task.num))} ORDER BY a.task_num, a.attempt`,
  )
  return { tasks, attempts, total: (yield* selectNumber(sql`SELECT COUNT(*) ${from}`)) ?? 0 }
})
