import { type Migration, serial } from "./migration.ts"

/** What handlers wait for. The outcome of a wait is a checkpoint, which puts it in one order with the steps. */
export const waits: Migration = (dialect) => [
  `CREATE TABLE snap.waits (
    task_num BIGINT NOT NULL REFERENCES snap.tasks (num) ON DELETE CASCADE,
    name TEXT NOT NULL,
    -- 'sleep', 'signal' or 'call'.
    kind TEXT NOT NULL,
    signal TEXT,
    deadline BIGINT,
    -- The id of the task that was called.
    child TEXT,
    -- 1 while the handler is held up by it. The loser of a race is not awaited, and takes no signal.
    is_awaited BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL,
    ended_at BIGINT,
    PRIMARY KEY (task_num, name)
  )`,
  "CREATE INDEX snap_waits_awaited ON snap.waits (task_num) WHERE is_awaited = 1",
  "CREATE INDEX snap_waits_child ON snap.waits (child) WHERE child IS NOT NULL",

  `CREATE TABLE snap.signals (
    id ${serial(dialect)},
    task_num BIGINT NOT NULL REFERENCES snap.tasks (num) ON DELETE CASCADE,
    name TEXT NOT NULL,
    -- A second signal with the same name and key is not stored.
    key TEXT,
    sent_at BIGINT NOT NULL,
    -- The wait that took it, or else why it was set aside.
    taken_by TEXT,
    refusal TEXT,
    value TEXT NOT NULL
  )`,
  "CREATE UNIQUE INDEX snap_signals_key ON snap.signals (task_num, name, key)",
]
