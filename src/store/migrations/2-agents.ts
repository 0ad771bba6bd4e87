import type { Dialect } from "../connection/sql.ts"
import { type Migration, serial } from "./migration.ts"

const addColumns = (table: string, columns: ReadonlyArray<string>): Array<string> =>
  columns.map((column) => `ALTER TABLE snap.${table} ADD COLUMN ${column}`)

const free = "name IS NULL AND category = 'waiting' AND blocked = 0 AND worker_id IS NULL AND deleted_at IS NULL"

/**
 * What agents and people add to the graph. Every index on tasks is partial, and no trigger watches a column that a
 * code task's writes set, so that code tasks pay nothing for it.
 */
export const agents: Migration = (dialect) => [
  // Lists of tags, here and in the first migration, are JSON arrays, or NULL when empty.
  ...addColumns("tasks", [
    "phase TEXT",
    "points BIGINT",
    "time_estimate_ms BIGINT",
    // The time spent in active statuses that have been left.
    "time_actual_ms BIGINT",
    // What its holder last said it was doing.
    "thought TEXT",
    // A JSON array of 8 counters. Money is in the ledger.
    "metrics TEXT",
    // Where the task goes if its lease runs out, so that whoever notices needs no playbook. NULL is pending.
    "return_status TEXT",
    "return_category TEXT",
    "deleted_by TEXT",
    "deleted_reason TEXT",
    // Of `snap task`. The assignee is a label that outlasts a claim; worker_id is who holds the task now.
    "assignee TEXT",
    "project TEXT",
    // Shown, never run.
    "verify_command TEXT",
    // YYYY-MM-DD. Unlike due_at, it holds nothing back.
    "due_date TEXT",
    // The tags as they were typed, shown for as long as they still spell the list.
    "typed_tags TEXT",
    // SQLite only: 1 once the full-text index has the task. A search first adds those that it lacks.
    "searchable BIGINT",
  ]),
  `CREATE INDEX snap_tasks_agent_next ON snap.tasks (priority DESC, num) WHERE ${free}`,
  `CREATE INDEX snap_tasks_agent_ready ON snap.tasks (priority, created_at, num) WHERE ${free}`,
  "CREATE INDEX snap_tasks_agent_created ON snap.tasks (created_at, num) WHERE name IS NULL",
  "CREATE INDEX snap_tasks_agent_holder ON snap.tasks (worker_id) WHERE name IS NULL AND worker_id IS NOT NULL",
  "CREATE INDEX snap_edges_children ON snap.edges (from_num, to_num) WHERE rule = 'parent'",

  ...addColumns("workers", [
    // JSON arrays.
    "tags TEXT",
    "overlays TEXT",
    "playbook TEXT",
    // The last of mark_events that the worker has been told of.
    "mark_cursor BIGINT",
  ]),

  // The notes of `snap task` are attachments of the type 'note'. The 'result' of an agent task is also in tasks.result.
  `CREATE TABLE snap.attachments (
    id ${serial(dialect)},
    task_num BIGINT NOT NULL REFERENCES snap.tasks (num) ON DELETE CASCADE,
    type TEXT NOT NULL,
    -- From 0, for each task and type.
    sequence BIGINT NOT NULL,
    name TEXT NOT NULL,
    mime TEXT NOT NULL,
    -- Set when the content is in a file, which leaves content empty.
    file_path TEXT,
    created_at BIGINT NOT NULL,
    content TEXT NOT NULL,
    UNIQUE (task_num, type, sequence)
  )`,

  `CREATE TABLE snap.marks (
    -- Relative to the project, or a name that starts with 'lock:'.
    path TEXT PRIMARY KEY,
    worker_id TEXT NOT NULL,
    task_num BIGINT REFERENCES snap.tasks (num) ON DELETE CASCADE,
    reason TEXT,
    marked_at BIGINT NOT NULL
  )`,
  "CREATE INDEX snap_marks_task ON snap.marks (task_num)",

  `CREATE TABLE snap.mark_events (
    id ${serial(dialect)},
    path TEXT NOT NULL,
    worker_id TEXT NOT NULL,
    -- 'claimed' or 'released'.
    event TEXT NOT NULL,
    reason TEXT,
    at BIGINT NOT NULL
  )`,
  "CREATE INDEX snap_mark_events_path ON snap.mark_events (path, id)",

  ...fullText[dialect],
]

/** Splits at every sign, as SQLite does. A tsvector holds 1 MB at most. */
const words = (column: string): string =>
  `to_tsvector('simple', regexp_replace(left(COALESCE(${column}, ''), 100000), '[^[:alnum:]]+', ' ', 'g'))`

/** What PostgreSQL indexes of a task and of an attachment. A search must use the same text to use the index. */
export const searchVectors = {
  task: `(setweight(${words("title")}, 'A') || setweight(${words("description")}, 'B'))`,
  attachment: `(${words("name")} || ${words("content")})`,
} as const

const fullText: Record<Dialect, ReadonlyArray<string>> = {
  postgres: [
    `CREATE INDEX snap_tasks_text ON snap.tasks USING gin (${searchVectors.task}) WHERE name IS NULL`,
    `CREATE INDEX snap_attachments_text ON snap.attachments USING gin (${searchVectors.attachment})
      WHERE mime LIKE 'text/%'`,
  ],
  sqlite: [
    // The rowid is the task's number, or the attachment's id.
    "CREATE VIRTUAL TABLE snap.tasks_fts USING fts5 (task_id UNINDEXED, title, description)",
    `CREATE VIRTUAL TABLE snap.attachments_fts
      USING fts5 (task_id UNINDEXED, attachment_type UNINDEXED, sequence UNINDEXED, name, content)`,
    "CREATE INDEX snap_tasks_unsearchable ON snap.tasks (num) WHERE name IS NULL AND searchable IS NULL",
    `CREATE TRIGGER snap_tasks_reworded AFTER UPDATE OF id, title, description ON snap.tasks BEGIN
      UPDATE snap.tasks SET searchable = NULL WHERE num = new.num;
      UPDATE snap.attachments_fts SET task_id = new.id
      WHERE old.id <> new.id AND rowid IN (SELECT id FROM snap.attachments WHERE task_num = new.num);
    END`,
    `CREATE TRIGGER snap_attachments_added AFTER INSERT ON snap.attachments WHEN new.mime LIKE 'text/%' BEGIN
      INSERT INTO snap.attachments_fts (rowid, task_id, attachment_type, sequence, name, content)
      VALUES (new.id, (SELECT id FROM snap.tasks WHERE num = new.task_num), new.type, new.sequence, new.name, new.content);
    END`,
    `CREATE TRIGGER snap_attachments_removed AFTER DELETE ON snap.attachments BEGIN
      DELETE FROM snap.attachments_fts WHERE rowid = old.id;
    END`,
  ],
}
