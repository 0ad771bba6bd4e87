/** Which of snap's tables travel between databases. Columns need no listing: all travel, unless named as transient. */
import type { Value } from "../connection/sql.ts"

/** A row under its own column names. An absent column is NULL, or its default. */
export type Row = Readonly<Record<string, Value | undefined>>

/** How a table travels. A column called `task_num` is known to hold a task's number. */
export interface Carried {
  /** What tells its rows apart. */
  readonly key: ReadonlyArray<string>
  /** A generated number. Rows that join others get new ones. */
  readonly serial?: string
  /** Columns that describe a live process, or that are worked out again. */
  readonly transient?: ReadonlyArray<string>
  /** Whether it has rows that outlast every task. These stay unless an import has the table too. */
  readonly standsAlone?: boolean
}

/** In the order of insertion. */
export const carriedTables: Readonly<Record<string, Carried>> = {
  tasks: {
    key: ["num"],
    serial: "num",
    transient: ["blocked", "held_by", "lane", "pid", "claimed_ahead", "searchable"],
  },
  edges: { key: ["from_num", "to_num", "type"], transient: ["state"] },
  events: { key: ["id"], serial: "id" },
  attachments: { key: ["task_num", "type", "sequence"], transient: ["id"] },
  attempts: { key: ["task_num", "attempt"] },
  checkpoints: { key: ["task_num", "kind", "step"] },
  waits: { key: ["task_num", "name"] },
  signals: { key: ["id"], serial: "id" },
  output: { key: ["task_num", "attempt", "position"] },
  warnings: { key: ["id"], serial: "id" },
  keyed_calls: { key: ["task_num", "digest"] },
  open_occurrences: { key: ["task_num"] },
  reservations: { key: ["task_num", "attempt", "ticket"] },
  runs: { key: ["id"] },
  costs: { key: ["id"], serial: "id", standsAlone: true },
  budgets: { key: ["scope"], standsAlone: true },
  estimates: { key: ["num"], serial: "num", standsAlone: true },
  step_aliases: { key: ["alias"], standsAlone: true },
  pauses: { key: ["name"], standsAlone: true },
  schedules: { key: ["name", "cron"], standsAlone: true },
}

/** Tables about who is connected and what they hold now, which mean nothing in another place or time. */
export const transientTables: ReadonlyArray<string> = [
  "migrations",
  // The secrets that travel say which key they need.
  "secret_key",
  "receipts",
  "workers",
  "marks",
  "mark_events",
  "held_lanes",
  "rate_starts",
  "rechecks",
  "budget_totals",
  "cost_changes",
  // Without these, a batch is refused or stays at its worst case until its file is seen again.
  "batch_files",
]

/** The content of a database, whichever tool or file it came from. */
export interface Dump {
  readonly tables: Readonly<Record<string, ReadonlyArray<Row>>>
  /** Whether snap wrote it. Another tool's tasks have only some of the columns. */
  readonly isSnaps: boolean
  /** Whether `costs` is a ledger. Otherwise it has one entry for each task's total. */
  readonly hasLedger: boolean
  /** The highest task number ever given out. */
  readonly lastNumber: number
  /** The ids of tasks that rows mention but `tasks` lacks, under the negative numbers that stand in for them. */
  readonly strangers: ReadonlyMap<number, string>
}

/** The rows of a table; none if the dump lacks it. */
export const rowsIn = (dump: Pick<Dump, "tables">, table: string): ReadonlyArray<Row> => dump.tables[table] ?? []

/** The values of some columns as one text, for a Map or a Set. */
export const keyOf = (row: Readonly<Record<string, unknown>>, columns: ReadonlyArray<string>): string =>
  JSON.stringify(columns.map((column) => row[column] ?? null))

/** The id behind each task number of a dump. */
export const idsByNumber = (dump: Dump): Map<number, string> =>
  new Map([...dump.strangers, ...rowsIn(dump, "tasks").map((task) => [Number(task.num), String(task.id)] as const)])

/** The origin of a ledger entry that stands for all that another tool had counted for a task. */
export const importedOrigin = "imported"
