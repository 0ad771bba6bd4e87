/** The history of all tasks, a page at a time. */
import * as Schema from "effect/Schema"
import { type Stored, selectAll } from "../../connection/database.ts"
import { allOf, sql } from "../../connection/sql.ts"
import { selectEvents, type TaskEvent } from "../events.ts"
import { contains } from "./paging.ts"
import { labelColumn } from "./tasks.ts"

/** All conditions must hold. */
export interface EventChoice {
  readonly status?: string | undefined
  readonly worker?: string | undefined
  readonly run?: string | undefined
  /** Part of the task's name or of the reason, or the task's id. */
  readonly q?: string | undefined
  /** Only events with a lower id. Unlike an offset, it keeps a page still while new events arrive. */
  readonly before?: number | undefined
}

/** Newest first. */
export const latestEvents = (
  { status, worker, run, q, before }: EventChoice,
  limit: number,
): Stored<Array<TaskEvent>> =>
  selectEvents(sql`
    WHERE ${allOf(
      status !== undefined && sql`e.status = ${status}`,
      worker !== undefined && sql`e.worker_id = ${worker}`,
      run !== undefined && sql`t.run_id = ${run}`,
      q !== undefined && sql`${contains(labelColumn, q)} OR ${contains(sql`e.reason`, q)} OR t.id = ${q}`,
      before !== undefined && sql`e.id < ${before}`,
    )}
    ORDER BY e.id DESC LIMIT ${limit}`)

const Stays = Schema.Struct({ status: Schema.String, count: Schema.Number, millis: Schema.Number })

/** For each status, the stays that began since a time and are over: how many, and how long in all. */
export const staysSince = (since: number): Stored<Array<typeof Stays.Type>> =>
  selectAll(
    Stays,
    sql`
      WITH stays AS (
        SELECT e.status, LEAD(e.at) OVER (PARTITION BY e.task_num ORDER BY e.id) - e.at AS millis
        FROM snap.events e WHERE e.status IS NOT NULL AND e.at >= ${since})
      SELECT status, COUNT(*) AS count, CAST(SUM(millis) AS BIGINT) AS millis FROM stays
      WHERE millis IS NOT NULL GROUP BY 1 ORDER BY 1`,
  )
