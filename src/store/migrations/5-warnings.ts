import { type Migration, serial } from "./migration.ts"

/** What snap had to say about a task that nevertheless went on. */
export const warnings: Migration = (dialect) => [
  `CREATE TABLE snap.warnings (
    id ${serial(dialect)},
    task_num BIGINT NOT NULL REFERENCES snap.tasks (num) ON DELETE CASCADE,
    -- 0 for a warning that came before the first attempt.
    attempt BIGINT NOT NULL,
    text TEXT NOT NULL
  )`,
  "CREATE INDEX snap_warnings_task ON snap.warnings (task_num)",
]
