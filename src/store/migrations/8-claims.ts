import type { Migration } from "./migration.ts"

/** More of what a claim has to know. */
export const claims: Migration = () => [
  // Copied from the definition at each claim, like max_retries. JSON; NULL for the default.
  "ALTER TABLE snap.tasks ADD COLUMN backoff TEXT",
  // 1 from a claim beyond the engine's free slots until a heartbeat says that the task has started.
  "ALTER TABLE snap.tasks ADD COLUMN claimed_ahead BIGINT",

  // Tasks that have only the results of their added tasks left to collect, which no limit holds up.
  `CREATE INDEX snap_tasks_collecting ON snap.tasks (name, priority DESC, num)
    WHERE result IS NOT NULL AND category = 'waiting' AND blocked = 0`,
  "UPDATE snap.tasks SET held_by = NULL WHERE held_by IS NOT NULL AND result IS NOT NULL",

  // Occurrences of a cron task with a concurrency limit that have started, and may not be over yet.
  `CREATE TABLE snap.open_occurrences (
    task_num BIGINT PRIMARY KEY REFERENCES snap.tasks (num) ON DELETE CASCADE,
    lane TEXT NOT NULL
  )`,
]
