/** Which occurrences of a cron task are under way: from the first start until it and all that it added have ended. */
import { execute, exists, type Stored } from "../connection/database.ts"
import { rowsOf, sql, thenJoin } from "../connection/sql.ts"
import { notEnded } from "./rows.ts"

/** Whether a task is an occurrence that is not under way yet. The scheduler's keys tell an occurrence. */
export const isNewOccurrence = (num: number): Stored<boolean> =>
  exists(sql`
    SELECT 1 FROM snap.tasks t WHERE t.num = ${num} AND t.key LIKE 'cron %'
      AND NOT EXISTS (SELECT 1 FROM snap.open_occurrences o WHERE o.task_num = t.num)`)

export const openOccurrences = (started: ReadonlyArray<{ num: number; id: string }>): Stored<unknown> =>
  execute(sql`
    INSERT INTO snap.open_occurrences (task_num, lane)
    SELECT * FROM ${rowsOf(started, { num: ["BIGINT", ({ num }) => num], lane: ["TEXT", ({ id }) => id] })} r`)

/** An occurrence is skipped when one added task fails, while others that it added may still run. */
export const closeEndedOccurrences = (lane: string): Stored<unknown> =>
  execute(sql`
    WITH RECURSIVE added(root, num, category) AS (
      SELECT t.num, t.num, t.category FROM snap.open_occurrences o ${thenJoin} snap.tasks t ON t.num = o.task_num
      WHERE o.lane = ${lane} AND t.category NOT ${notEnded}
      UNION SELECT a.root, t.num, t.category FROM added a
      ${thenJoin} snap.edges e ON e.to_num = a.num ${thenJoin} snap.tasks t ON t.num = e.from_num AND t.added_by = a.num)
    DELETE FROM snap.open_occurrences
    WHERE task_num IN (SELECT root FROM added EXCEPT SELECT root FROM added WHERE category ${notEnded})`)
