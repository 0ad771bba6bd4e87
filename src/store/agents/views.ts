/** The tables that users' SQL sees. They are a promise to users, and snap's own tables are not. */
import { byDialect, type Dialect, literal, render, type Sql, sql } from "../connection/sql.ts"
import { endOfEvent } from "./history.ts"
import { elementsOf } from "./lists.ts"

type ColumnType = "TEXT" | "INTEGER" | "REAL"

/** A column of a view. */
export interface ViewColumn {
  readonly name: string
  readonly type: ColumnType
  readonly value: Sql
  readonly role?: "key" | "required" | undefined
}

/** A table as users see it. */
export interface View {
  readonly name: string
  readonly columns: ReadonlyArray<ViewColumn>
  readonly from: Sql
}

const typed =
  (type: ColumnType) =>
  (name: string, value: string | Sql, role?: ViewColumn["role"]): ViewColumn => ({
    name,
    type,
    value: typeof value === "string" ? literal(value) : value,
    role,
  })
const [text, integer, real] = [typed("TEXT"), typed("INTEGER"), typed("REAL")]

const metric = (slot: number): ViewColumn =>
  integer(
    `metric_${slot}`,
    byDialect({
      sqlite: literal(`COALESCE(t.metrics ->> ${slot}, 0)`),
      postgres: literal(`COALESCE(CAST(CAST(t.metrics AS json) ->> ${slot} AS BIGINT), 0)`),
    }),
    "required",
  )

const dollars = (nanoUsd: string): string => `CAST(${nanoUsd} AS DOUBLE PRECISION) / 1000000000`
const idOf = (num: string): string => `(SELECT t.id FROM snap.tasks t WHERE t.num = ${num})`

const tagView = (name: string, column: Sql): View => ({
  name,
  columns: [text("task_id", "t.id", "key"), text("tag", "j.value", "key")],
  from: sql`snap.tasks t, ${elementsOf(column)} j`,
})

/** By name. */
export const views: ReadonlyArray<View> = [
  {
    name: "attachments",
    columns: [
      text("task_id", "t.id", "key"),
      text("attachment_type", "a.type", "key"),
      integer("sequence", "a.sequence", "key"),
      text("name", "a.name", "required"),
      text("mime_type", "a.mime", "required"),
      text("content", "a.content", "required"),
      text("file_path", "a.file_path"),
      integer("created_at", "a.created_at", "required"),
    ],
    from: sql`snap.attachments a JOIN snap.tasks t ON t.num = a.task_num`,
  },
  {
    name: "claim_sequence",
    columns: [
      integer("id", "m.id", "key"),
      text("file_path", "m.path", "required"),
      text("worker_id", "m.worker_id", "required"),
      text("event", "m.event", "required"),
      text("reason", "m.reason"),
      integer(
        "claim_id",
        "(SELECT MAX(p.id) FROM snap.mark_events p WHERE m.event = 'released' AND p.path = m.path AND p.id < m.id)",
      ),
      integer("timestamp", "m.at", "required"),
      integer(
        "end_timestamp",
        "(SELECT MIN(n.at) FROM snap.mark_events n WHERE m.event = 'claimed' AND n.path = m.path AND n.id > m.id)",
      ),
    ],
    from: sql`snap.mark_events m`,
  },
  {
    name: "costs",
    columns: [
      integer("id", "c.id", "key"),
      text("task_id", idOf("c.task_num")),
      text("run_id", "c.run_id"),
      text("worker_id", "c.worker_id"),
      text("origin", "c.origin", "required"),
      real("cost_usd", dollars("c.nano_usd")),
      text("model", "c.model"),
      integer("input_tokens", "c.input_tokens"),
      integer("output_tokens", "c.output_tokens"),
      integer("timestamp", "c.at", "required"),
    ],
    from: sql`snap.costs c`,
  },
  {
    name: "dependencies",
    columns: [
      text("from_task_id", "f.id", "key"),
      text("to_task_id", "t.id", "key"),
      text("dep_type", "e.type", "key"),
    ],
    from: sql`snap.edges e JOIN snap.tasks f ON f.num = e.from_num JOIN snap.tasks t ON t.num = e.to_num`,
  },
  {
    name: "file_locks",
    columns: [
      text("file_path", "m.path", "key"),
      text("worker_id", "m.worker_id", "required"),
      text("task_id", idOf("m.task_num")),
      text("reason", "m.reason"),
      integer("locked_at", "m.marked_at", "required"),
    ],
    from: sql`snap.marks m`,
  },
  tagView("task_needed_tags", sql`t.needed_tags`),
  {
    name: "task_sequence",
    columns: [
      integer("id", "e.id", "key"),
      text("task_id", "t.id", "required"),
      text("worker_id", "e.worker_id"),
      text("status", "e.status"),
      text("phase", "e.phase"),
      text("reason", "e.reason"),
      integer("timestamp", "e.at", "required"),
      integer("end_timestamp", sql`CASE WHEN e.status IS NOT NULL THEN ${endOfEvent} END`),
    ],
    from: sql`snap.events e JOIN snap.tasks t ON t.num = e.task_num`,
  },
  tagView("task_tags", sql`t.tags`),
  tagView("task_wanted_tags", sql`t.wanted_tags`),
  {
    name: "tasks",
    columns: [
      text("id", "t.id", "key"),
      text("title", "COALESCE(t.title, t.name)", "required"),
      text("description", "t.description"),
      text("status", "t.status", "required"),
      text("phase", "t.phase"),
      integer("priority", "t.priority", "required"),
      text("worker_id", "t.worker_id"),
      integer("claimed_at", "t.claimed_at"),
      ...["needed_tags", "wanted_tags", "tags"].map((name) => text(name, `COALESCE(t.${name}, '[]')`, "required")),
      ...["points", "time_estimate_ms", "time_actual_ms", "started_at"].map((name) => integer(name, `t.${name}`)),
      integer("completed_at", "CASE WHEN t.category = 'succeeded' THEN t.ended_at END"),
      text("current_thought", "t.thought"),
      ...Array.from({ length: 8 }, (_, slot) => metric(slot)),
      real(
        "cost_usd",
        dollars("(SELECT COALESCE(SUM(c.nano_usd), 0) FROM snap.costs c WHERE c.task_num = t.num)"),
        "required",
      ),
      integer("created_at", "t.created_at", "required"),
      integer("updated_at", "t.updated_at", "required"),
      integer("deleted_at", "t.deleted_at"),
      text("deleted_by", "t.deleted_by"),
      text("deleted_reason", "t.deleted_reason"),
      integer("number", "t.num", "required"),
      text("category", "t.category", "required"),
      text("handler", "t.name"),
      ...["run_id", "assignee", "project", "due_date"].map((name) => text(name, `t.${name}`)),
    ],
    from: sql`snap.tasks t`,
  },
  {
    name: "workers",
    columns: [
      text("id", "w.id", "key"),
      text("tags", "w.tags"),
      // Limits are configuration, and are not stored.
      integer("max_claims", "2147483647", "required"),
      integer("registered_at", "w.registered_at", "required"),
      integer("last_heartbeat", "w.heartbeat_at", "required"),
      integer("last_claim_sequence", "COALESCE(w.mark_cursor, 0)", "required"),
      ...["status", "phase"].map((name) =>
        text(
          `last_${name}`,
          `(SELECT e.${name} FROM snap.events e WHERE e.worker_id = w.id AND e.${name} IS NOT NULL ORDER BY e.id DESC LIMIT 1)`,
        ),
      ),
      text("workflow", "w.playbook"),
      text("overlays", "w.overlays"),
    ],
    from: sql`snap.workers w WHERE w.kind = 'agent'`,
  },
]

/** SQLite's own full-text tables, which users' SQL may MATCH, with their columns. */
export const fullTextTables: Readonly<Record<string, ReadonlyArray<string>>> = {
  attachments_fts: ["task_id", "attachment_type", "sequence", "name", "content"],
  tasks_fts: ["task_id", "title", "description"],
}

/** The SELECT behind a view. */
export const selectOf = (view: View, dialect: Dialect, schema?: string): string => {
  const columns = view.columns.map(({ name, value }) => `${render(value, dialect, schema).text} AS "${name}"`)
  return `SELECT ${columns.join(", ")} FROM ${render(view.from, dialect, schema).text}`.replace(/\s+/g, " ")
}
