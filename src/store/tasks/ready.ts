/** Finding code tasks that may run. Each query here reads the front of an index, however many tasks are stored. */
import * as Schema from "effect/Schema"
import { type Stored, selectAll } from "../connection/database.ts"
import { skippingLocked } from "../connection/locks.ts"
import { among, byDialect, limitTo, nothing, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { OptionalText } from "./rows.ts"

/** A ready task, with what is needed to run it. */
export const Candidate = Schema.Struct({
  num: Schema.Number,
  id: Schema.String,
  name: Schema.String,
  priority: Schema.Number,
  attempt: Schema.Number,
  failures: Schema.Number,
  input: Schema.String,
  /** Set once the handler has returned and added tasks: all that is left is to fill in their results. */
  result: OptionalText,
  key: OptionalText,
  runId: OptionalText,
  traceparent: OptionalText,
  /** Set for a gate's check, and for the tasks that one adds. */
  checkout: OptionalText,
})
export type Candidate = typeof Candidate.Type

/** Word for word the condition of the ready indexes, which is how the databases know that they may use them. */
export const isReady: Sql = sql`
  r.category = 'waiting' AND r.blocked = 0 AND r.due_at IS NULL AND r.held_by IS NULL AND r.name IS NOT NULL`

export const inRun = (alias: Sql, runId: string | undefined): Sql =>
  runId === undefined ? nothing : sql`AND ${alias}.run_id = ${runId}`

export const isNotPaused = (name: Sql): Sql =>
  sql`NOT EXISTS (SELECT 1 FROM snap.pauses p WHERE p.name IN (${name}, '*'))`

const columns = sql`t.num, t.id, t.name, t.priority, t.attempt, t.failures, t.input, t.result, t.key, t.run_id AS "runId", t.traceparent,
  COALESCE(t.checkout, (SELECT adder.checkout FROM snap.tasks adder WHERE adder.num = t.added_by)) AS checkout`

/** The statement behind {@link readyTasks}. */
export const readyTasksQuery = (
  names: ReadonlyArray<string>,
  runId: string | undefined,
  count: number,
  taskId?: string,
): Sql => {
  const front = sql`
    FROM snap.tasks r WHERE ${isReady} AND r.name = known.name ${inRun(sql`r`, runId)}
      ${taskId === undefined ? nothing : sql`AND r.id = ${taskId}`}
    ORDER BY r.priority DESC, r.num ${limitTo(count)}`
  const known = rowsOf(names, { name: ["TEXT", (name) => name] })
  return sql`
    SELECT ${columns} FROM ${known} known
    ${byDialect({
      sqlite: sql`CROSS JOIN snap.tasks t ON t.num IN (SELECT r.num ${front})`,
      postgres: sql`CROSS JOIN LATERAL (SELECT r.* ${front} ${skippingLocked("touch")}) t`,
    })}
    WHERE ${isNotPaused(sql`known.name`)} ORDER BY t.priority DESC, t.num ${limitTo(count)}`
}

/** Tasks of these names that have only their added tasks' results left to collect. */
export const collectingTasks = (
  names: ReadonlyArray<string>,
  runId: string | undefined,
  count: number,
): Stored<Array<Candidate>> =>
  selectAll(
    Candidate,
    sql`
      SELECT ${columns} FROM snap.tasks t
      WHERE t.result IS NOT NULL AND t.category = 'waiting' AND t.blocked = 0 AND t.due_at IS NULL
        AND t.held_by IS NULL AND t.name ${among(names)} ${inRun(sql`t`, runId)} AND ${isNotPaused(sql`t.name`)}
      ORDER BY t.priority DESC, t.num ${limitTo(count)} ${skippingLocked("touch")}`,
  )

/** The best ready tasks of these names: highest priority, then oldest. They stay locked until the transaction ends. */
export const readyTasks = (
  names: ReadonlyArray<string>,
  runId: string | undefined,
  count: number,
  taskId?: string,
): Stored<Array<Candidate>> => selectAll(Candidate, readyTasksQuery(names, runId, count, taskId))
