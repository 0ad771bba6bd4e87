import type { Migration } from "./migration.ts"

const endings = "('completed', 'done', 'failed', 'rejected', 'cancelled', 'canceled')"

/** What gates must know of a task. */
export const gates: Migration = () => [
  // The playbooks that it has been under, the present one last: a JSON array of [name, ...overlays]. '' is the default.
  "ALTER TABLE snap.tasks ADD COLUMN playbooks TEXT",
  // When an agent task that had ended was last taken up again.
  "ALTER TABLE snap.tasks ADD COLUMN reopened_at BIGINT",
  // JSON. For an agent task, its claimant's own worktree. For a check, where it is asked to run.
  "ALTER TABLE snap.tasks ADD COLUMN checkout TEXT",
  // JSON. Where a check did run, and on which files.
  "ALTER TABLE snap.tasks ADD COLUMN tested TEXT",
  // The history has no categories, so earlier reopenings are known by the usual names of statuses.
  `UPDATE snap.tasks AS t SET reopened_at = (
    SELECT MAX(e.at) FROM snap.events e WHERE e.task_num = t.num AND e.status NOT IN ${endings} AND (
      SELECT b.status FROM snap.events b WHERE b.task_num = t.num AND b.id < e.id AND b.status IS NOT NULL
      ORDER BY b.id DESC LIMIT 1) IN ${endings})
  WHERE t.name IS NULL`,
]
