/** Counts over all tasks. */
import * as Schema from "effect/Schema"
import { never } from "../../graph/waits.ts"
import { exists, type Stored, selectAll } from "../connection/database.ts"
import { among, sql } from "../connection/sql.ts"
import { isNotPaused, isReady } from "./ready.ts"
import { CategoryColumn, OptionalText } from "./rows.ts"
import { longestGathering } from "./wake.ts"

const StatusCount = Schema.Struct({
  /** `null` for agent tasks. */
  name: OptionalText,
  status: Schema.String,
  category: CategoryColumn,
  count: Schema.Number,
  /** The oldest of them. */
  first: Schema.Number,
})
export type StatusCount = typeof StatusCount.Type

/** Tasks counted by name and status, and those that wait also by what they wait for. Reads every task. */
export const countTasks = (time: number): Stored<Array<StatusCount>> =>
  selectAll(
    StatusCount,
    sql`
      SELECT name, status, category, COUNT(*) AS count, MIN(num) AS first FROM (
        SELECT t.num, t.name, t.status, t.category, t.paused_by, CASE
          WHEN t.category <> 'waiting' THEN 0 WHEN t.blocked = 1 THEN 1
          WHEN t.due_at > ${time} THEN CASE WHEN t.attempt = 0 THEN 2 WHEN t.due_at = ${never} THEN 5 ELSE 6 END
          WHEN t.held_by IS NOT NULL THEN 3 ELSE 4 END AS obstacle
        FROM snap.tasks t WHERE t.deleted_at IS NULL) tasks
      GROUP BY name, status, category, paused_by, obstacle ORDER BY 5`,
  )

/**
 * Whether tasks of these names are ready, held by a limit, waiting for a retry, or running anywhere. Tasks that are
 * scheduled for later, suspended at a wait, paused, or blocked by something else do not count.
 */
export const hasWork = (names: ReadonlyArray<string>, time: number): Stored<boolean> =>
  exists(sql`
    SELECT 1 FROM snap.tasks r WHERE ${isReady} AND r.name ${among(names)} AND ${isNotPaused(sql`r.name`)}
    UNION ALL SELECT 1 FROM snap.rechecks
    UNION ALL SELECT 1 FROM snap.tasks t WHERE t.lease_until IS NOT NULL AND t.name ${among(names)}
    UNION ALL SELECT 1 FROM snap.tasks t
      WHERE t.held_by IS NOT NULL AND t.name ${among(names)} AND ${isNotPaused(sql`t.name`)}
    UNION ALL SELECT 1 FROM snap.tasks t
      WHERE t.due_at IS NOT NULL AND (t.status = 'recovering' OR (t.category = 'waiting' AND t.blocked = 0
        AND t.due_at <= CASE WHEN t.attempt = 0 THEN CAST(${time} AS BIGINT) ELSE ${time + longestGathering} END))
        AND t.name ${among(names)} AND ${isNotPaused(sql`t.name`)}`)
