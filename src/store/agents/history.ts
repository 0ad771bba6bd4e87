/** Changes of status as intervals, and their sums. */
import * as Schema from "effect/Schema"
import { type Stored, selectAll, selectNumber } from "../connection/database.ts"
import { allOf, among, type Sql, sql } from "../connection/sql.ts"
import { OptionalNumber, OptionalText } from "../tasks/rows.ts"

/** When the status of the event `e` gave way to the next. The `+ 0` keeps PostgreSQL from walking all later events. */
export const endOfEvent: Sql = sql`(
  SELECT n.at FROM snap.events n WHERE n.task_num = e.task_num AND n.id + 0 > e.id AND n.status IS NOT NULL
  ORDER BY n.id + 0 LIMIT 1)`

const Interval = Schema.Struct({
  id: Schema.Number,
  taskId: Schema.String,
  workerId: OptionalText,
  status: Schema.String,
  phase: OptionalText,
  reason: OptionalText,
  at: Schema.Number,
  endedAt: OptionalNumber,
})
/** The time that a task spent in one status. */
export type Interval = typeof Interval.Type

const statusEvents = sql`snap.events e JOIN snap.tasks t ON t.num = e.task_num WHERE e.status IS NOT NULL`

const selectIntervals = (rest: Sql): Stored<Array<Interval>> =>
  selectAll(
    Interval,
    sql`
      SELECT e.id, t.id AS "taskId", e.worker_id AS "workerId", e.status, e.phase, e.reason, e.at, ${endOfEvent} AS "endedAt"
      FROM ${statusEvents} AND ${rest}`,
  )

/** Oldest first. */
export const intervalsOf = (num: number): Stored<Array<Interval>> =>
  selectIntervals(sql`e.task_num = ${num} ORDER BY e.id`)

const Edit = Schema.Struct({ workerId: OptionalText, phase: OptionalText, reason: OptionalText, at: Schema.Number })

/** What was recorded of a task while its status stayed, oldest first. */
export const editsOf = (num: number): Stored<Array<typeof Edit.Type>> =>
  selectAll(
    Edit,
    sql`
      SELECT e.worker_id AS "workerId", e.phase, e.reason, e.at FROM snap.events e
      WHERE e.task_num = ${num} AND e.status IS NULL ORDER BY e.id`,
  )

/** Inclusive bounds, in epoch milliseconds. */
export interface Period {
  readonly from: number | undefined
  readonly to: number | undefined
}

const within = ({ from, to }: Period): Sql =>
  allOf(
    sql`t.name IS NULL AND t.deleted_at IS NULL`,
    from !== undefined && sql`e.at >= ${from}`,
    to !== undefined && sql`e.at <= ${to}`,
  )

/** The agent tasks' intervals that began in a period, newest first. */
export const intervalsIn = (
  period: Period,
  statuses: ReadonlyArray<string> | undefined,
  limit: number,
): Stored<Array<Interval>> =>
  selectIntervals(
    sql`${allOf(within(period), statuses && sql`e.status ${among(statuses)}`)} ORDER BY e.at DESC, e.id DESC LIMIT ${limit}`,
  )

const Tally = Schema.Struct({
  status: Schema.String,
  workerId: OptionalText,
  count: Schema.Number,
  millis: Schema.Number,
})

/** For each status and worker: how many intervals began in a period, and how long the closed ones lasted. */
export const tallyIntervals = (period: Period): Stored<Array<typeof Tally.Type>> =>
  selectAll(
    Tally,
    sql`
      SELECT e.status, e.worker_id AS "workerId", COUNT(*) AS count,
        CAST(COALESCE(SUM(${endOfEvent} - e.at), 0) AS BIGINT) AS millis
      FROM ${statusEvents} AND ${within(period)} GROUP BY 1, 2 ORDER BY 1, 2`,
  )

/** How many agent tasks changed status in a period. */
export const countTasksMoved = (period: Period): Stored<number | undefined> =>
  selectNumber(sql`SELECT COUNT(DISTINCT e.task_num) FROM ${statusEvents} AND ${within(period)}`)
