import type { Migration } from "./migration.ts"

const withheld = `
  WITH RECURSIVE withheld(num) AS (
    SELECT e.to_num FROM snap.edges e JOIN snap.tasks p ON p.num = e.from_num
    WHERE e.rule = 'parent' AND p.category IN ('paused', 'failed', 'cancelled') AND p.deleted_at IS NULL
    UNION SELECT e.to_num FROM withheld JOIN snap.edges e ON e.from_num = withheld.num AND e.rule = 'parent')
  SELECT num FROM withheld`

/** Withholds what lies inside a parent that has already been stopped, and lets an agent's lost claims be found. */
export const withheldChildren: Migration = () => [
  `UPDATE snap.edges SET state = 1 WHERE rule = 'parent' AND to_num IN (${withheld})`,
  `UPDATE snap.tasks SET blocked = 1, held_by = NULL WHERE blocked = 0 AND num IN (${withheld})`,
  "CREATE INDEX snap_attempts_lost ON snap.attempts (worker_id, ended_at) WHERE outcome = 'lost'",
]
