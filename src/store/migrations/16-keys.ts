import type { Migration } from "./migration.ts"

/** Keys that pass from one task to the next, and the keys of a run's steps. */
export const keys: Migration = (dialect) => [
  // Of the tasks with one name and key, the highest round has the key. A key that never frees stays in round 0.
  "ALTER TABLE snap.tasks ADD COLUMN key_round BIGINT NOT NULL DEFAULT 0",
  `DROP INDEX ${dialect === "postgres" ? "snap." : ""}snap_tasks_key`,
  "CREATE UNIQUE INDEX snap_tasks_key ON snap.tasks (key, name, key_round) WHERE key IS NOT NULL",

  // A key that names the task only within its workflow, or among the tasks that one handler added.
  "ALTER TABLE snap.tasks ADD COLUMN local_key TEXT",
  "CREATE INDEX snap_tasks_local_key ON snap.tasks (local_key, run_id) WHERE local_key IS NOT NULL",

  // What a handler's call with a key that frees was answered, so that a later attempt does not make the call again.
  `CREATE TABLE snap.keyed_calls (
    task_num BIGINT NOT NULL REFERENCES snap.tasks (num) ON DELETE CASCADE,
    digest TEXT NOT NULL,
    enqueued_id TEXT NOT NULL,
    PRIMARY KEY (task_num, digest)
  )`,
]
