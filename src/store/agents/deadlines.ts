/** The time-outs of agent steps. */
import { type Sql, sql, thenJoin } from "../connection/sql.ts"

/**
 * When an unfinished step `t` runs out of time, or NULL. The clock starts when the step is added, is reopened or has
 * nothing left to wait for. It is worked out from those times, so it runs even while no process does.
 */
export const deadline: Sql = sql`
  CASE WHEN t.timeout IS NOT NULL AND t.ended_at IS NULL AND t.blocked = 0 THEN t.timeout + (
    SELECT MAX(starts.at) FROM (
      SELECT COALESCE(t.reopened_at, t.created_at) AS at
      UNION ALL SELECT f.ended_at FROM snap.edges e ${thenJoin} snap.tasks f ON f.num = e.from_num
        WHERE e.to_num = t.num AND e.rule IN ('success', 'end')) starts)
  END`
