import type { Migration } from "./migration.ts"

/** What follows when a task fails or is cancelled. */
export const failures: Migration = () => [
  // 1 if its run can succeed without it. 0 while that is withdrawn, because it was cancelled with the whole run.
  "ALTER TABLE snap.tasks ADD COLUMN tolerated BIGINT",
  // 1 for a clean-up step, which a cancel of its run or of the task that added it passes over.
  "ALTER TABLE snap.tasks ADD COLUMN even_if_cancelled BIGINT",
  // JSON. The task to enqueue when this one fails, copied from the definition at each claim like max_retries.
  "ALTER TABLE snap.tasks ADD COLUMN on_failure TEXT",
  // Of an agent step: the JSON Schema of its result, and the milliseconds that it has once nothing blocks it.
  "ALTER TABLE snap.tasks ADD COLUMN output_schema TEXT",
  "ALTER TABLE snap.tasks ADD COLUMN timeout BIGINT",
  "CREATE INDEX snap_tasks_timed ON snap.tasks (num) WHERE timeout IS NOT NULL AND ended_at IS NULL",
]
