/** Reading a snapshot, or the tables of a task-graph-mcp database, as a dump. Throws `InputError`. */

import * as Predicate from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { edgeRules } from "../graph/edges.ts"
import { agentPriority, clampAgentPriority } from "../graph/priority.ts"
import { categories, hasEnded } from "../graph/status.ts"
import { InputError, inputError } from "../input/error.ts"
import { jsonOrError } from "../input/json.ts"
import { schemaVersion } from "../store/migrations/migrate.ts"
import { toNanoUsd } from "../store/spend/ledger.ts"
import { type Dump, importedOrigin, keyOf, type Row } from "../store/transfer/tables.ts"
import { encode, maxValueBytes, maxValueDepth } from "../values/codec.ts"
import { withoutSecrets } from "../values/secrets.ts"
import type { Flaw } from "./findings.ts"
import { layoutVersion, ownTables, snapshotKeys, tagTables, usualCategory, usualRule } from "./snapshot-layout.ts"
import {
  AttachmentEntry,
  Cells,
  DependencyEntry,
  decoderOf,
  Envelope,
  EventEntry,
  TagEntry,
  TaskEntry,
} from "./snapshot-rows.ts"
import type { Vocabulary } from "./vocabulary.ts"

/** A snapshot's tables, old and new, without those that snap adds. */
export const plainTables: ReadonlyArray<string> = [
  ...Object.keys(snapshotKeys).filter((table) => !table.startsWith("snap_")),
  "task_state_sequence",
]

const whole = (figure: number | string | null | undefined): number | null =>
  figure == null ? null : Math.round(Number(figure))

const listCell = (items: ReadonlyArray<unknown>): string | null => (items.length === 0 ? null : JSON.stringify(items))

const metricsOf = (task: TaskEntry, isSnaps: boolean): string | null => {
  if (isSnaps) return listCell(task.metrics?.map(whole) ?? [])
  const { metric_0, metric_1, metric_2, metric_3, metric_4, metric_5, metric_6, metric_7 } = task
  const slots = [metric_0, metric_1, metric_2, metric_3, metric_4, metric_5, metric_6, metric_7].map(
    (stored, slot) => whole(task.metrics?.[slot] ?? stored) ?? 0,
  )
  return slots.some(Boolean) ? listCell(slots) : null
}

/** A `result` attachment as the tasks after it receive it. */
const resultOf = ({ content, mime, file_path }: Row): string | null => {
  const text = String(content)
  if (file_path != null || text.length > maxValueBytes / 8) return null
  const parsed = mime === "application/json" ? jsonOrError(text, { maxDepth: maxValueDepth - 1 }) : text
  return withoutSecrets(encode(parsed instanceof InputError ? text : parsed, "result"))
}

class Reader {
  readonly flaws: Array<Flaw> = []
  readonly strangers = new Map<number, string>()
  private readonly nums = new Map<string, number>()
  private readonly source: string
  private readonly file: typeof Envelope.Type
  private readonly vocabulary: Vocabulary
  private readonly isSnaps: boolean
  private readonly entries: ReadonlyArray<TaskEntry>
  private readonly keepsInProgress: boolean
  private readonly reported = new Set<string>()

  constructor(source: string, file: typeof Envelope.Type, vocabulary: Vocabulary) {
    this.source = source
    this.file = file
    this.vocabulary = vocabulary
    this.isSnaps = file.snap != null
    this.entries = this.rows("tasks", TaskEntry)
    // `in_progress` is the old name of `working`, and also a status of the kanban playbook.
    this.keepsInProgress =
      this.isSnaps ||
      vocabulary.playbook.statuses.has("in_progress") ||
      this.entries.some(({ status }) => status === "backlog" || status === "todo")
  }

  rows<A>(table: string, schema: Schema.Codec<A, unknown>): Array<A> {
    const decode = decoderOf(schema, this.source)
    return (this.file.tables[table] ?? []).map((row, index) => decode(row, `${table}[${index}]`))
  }

  flaw(problem: string, repair: string): void {
    if (!this.reported.has(problem)) this.flaws.push({ problem, repair })
    this.reported.add(problem)
  }

  /** Tasks that have no number get one in the order of their making. */
  numberTasks(): number {
    let last = this.entries.reduce((most, task) => Math.max(most, Number(task.snap?.num) || 0), 0)
    last = Math.max(last, this.file.snap?.last_task_number ?? 0)
    const taken = new Set<number>()
    for (const task of this.entries.toSorted((a, b) => Number(a.created_at ?? 0) - Number(b.created_at ?? 0))) {
      const id = String(task.id)
      if (this.nums.has(id)) throw inputError(this.source, "syntax", `two tasks have the id "${id}"`)
      const given = Number(task.snap?.num)
      const num = given >= 1 && !taken.has(given) ? given : ++last
      taken.add(num)
      this.nums.set(id, num)
    }
    return last
  }

  private numOf(id: string | number): number {
    let num = this.nums.get(String(id))
    if (num === undefined) {
      num = -1 - this.strangers.size
      this.nums.set(String(id), num)
      this.strangers.set(num, String(id))
    }
    return num
  }

  private statusOf(given: string): string {
    return given === "in_progress" && !this.keepsInProgress ? "working" : given
  }

  private oneOf<A extends string>(allowed: ReadonlyArray<A>, given: unknown, what: string): A {
    const found = allowed.find((each) => each === given)
    if (found !== undefined) return found
    throw inputError(this.source, "syntax", `${what} must be one of ${allowed.join(", ")}, not "${given}"`)
  }

  private categoryOf(task: TaskEntry, status: string) {
    const isCode = task.snap?.name != null
    const stated = task.snap?.category ?? (this.isSnaps ? usualCategory(status, isCode) : undefined)
    if (stated !== undefined) return this.oneOf(categories, stated, `the category of "${task.id}"`)
    if (isCode) throw inputError(this.source, "syntax", `the code task "${task.id}" cannot have the status "${status}"`)
    const known = this.vocabulary.categoryOf(status)
    if (known === undefined) this.flaw(`No playbook defines the status "${status}"`, "its tasks count as paused")
    return known ?? "paused"
  }

  tasks(attachments: ReadonlyArray<Row>, time: number): Array<Row> {
    const results = new Map(attachments.filter(({ type }) => type === "result").map((row) => [row.task_num, row]))
    const listed = Object.entries(tagTables).map(([table, column]) => {
      const rows = Map.groupBy(this.rows(table, TagEntry), (row) => String(row.task_id))
      for (const id of rows.keys()) {
        if ((this.nums.get(id) ?? 0) <= 0) this.flaw(`${table} names "${id}", which is not a task`, "left out")
      }
      return { column, rows }
    })
    const { initial, onDisconnect } = this.vocabulary.playbook

    return this.entries.map((task): Row => {
      const [id, num, snap] = [String(task.id), this.numOf(task.id), task.snap ?? {}]
      const status = this.statusOf(task.status ?? initial.status)
      const category = this.categoryOf(task, status)
      const title = task.title ?? task.description?.split("\n")[0] ?? snap.name
      if (title == null) throw inputError(this.source, "syntax", `the task "${id}" has no title and no description`)
      const created_at = whole(task.created_at ?? task.updated_at) ?? time
      const updated_at = whole(task.updated_at) ?? created_at
      if (created_at > 1e9 && created_at < 1e10) this.flaw("Times look like seconds, not milliseconds", "read as 1970")
      const priority = whole(task.priority) ?? agentPriority.usual
      const isHeld = task.worker_id != null && !hasEnded(category) && task.deleted_at == null
      const result = results.get(num)
      const tags = listed.map(({ column, rows }) => {
        const own = task[column] || []
        const more = (rows.get(id) ?? []).map(({ tag }) => tag).filter((tag) => !own.includes(tag))
        return [column, listCell([...own, ...new Set(more)])]
      })
      return {
        ...(!this.isSnaps && {
          attempt: Number(isHeld),
          return_status: isHeld ? onDisconnect.status : null,
          return_category: isHeld ? onDisconnect.category : null,
          lease_until: null,
          result: result === undefined ? null : resultOf(result),
        }),
        ...snap,
        ...Object.fromEntries(tags),
        num,
        id,
        status,
        category,
        created_at,
        updated_at,
        title: title === snap.name ? null : title,
        description: task.description ?? null,
        phase: task.phase ?? null,
        priority: this.isSnaps ? priority : clampAgentPriority(priority),
        worker_id: task.worker_id ?? null,
        claimed_at: whole(task.claimed_at),
        points: whole(task.points),
        time_estimate_ms: whole(task.time_estimate_ms),
        time_actual_ms: whole(task.time_actual_ms),
        started_at: whole(task.started_at),
        ended_at: hasEnded(category)
          ? ((category === "succeeded" ? whole(task.completed_at) : snap.ended_at) ?? updated_at)
          : null,
        thought: task.current_thought ?? null,
        metrics: metricsOf(task, this.isSnaps),
        deleted_at: whole(task.deleted_at),
        deleted_by: task.deleted_by ?? null,
        deleted_reason: task.deleted_reason ?? null,
      }
    })
  }

  /** One ledger entry for each task's total, dated when the task last changed. */
  totals(tasks: ReadonlyArray<Row>): Array<Row> {
    return tasks
      .map((task, index) => ({ task, nano_usd: toNanoUsd(Number(this.entries[index]?.cost_usd ?? 0)) }))
      .filter(({ nano_usd }) => nano_usd !== 0)
      .map(({ task, nano_usd }, index) => {
        const about = { task_num: task.num, task_name: task.name, run_id: task.run_id }
        return { id: index + 1, at: task.updated_at, origin: importedOrigin, nano_usd, ...about }
      })
  }

  edges(): Array<Row> {
    return this.rows("dependencies", DependencyEntry).map(({ from_task_id, to_task_id, dep_type, snap }) => {
      const type = dep_type || "blocks"
      const rule = snap?.rule ?? (this.isSnaps ? usualRule(type) : undefined) ?? this.vocabulary.edgeTypes.get(type)
      if (rule === undefined) this.flaw(`The edge type "${type}" is not configured`, "its edges block nothing")
      const ends = { from_num: this.numOf(from_task_id), to_num: this.numOf(to_task_id) }
      return { ...snap, ...ends, type, rule: this.oneOf(edgeRules, rule ?? "none", "an edge's rule") }
    })
  }

  /** Oldest first. The old layout counts for each task, and snap for each task and type. */
  attachments(time: number): Array<Row> {
    const next = new Map<string, number>()
    const place = (entry: typeof AttachmentEntry.Type) => Number(entry.sequence ?? entry.order_index ?? 0)
    return this.rows("attachments", AttachmentEntry)
      .toSorted((a, b) => place(a) - place(b))
      .map((entry) => {
        const key = { task_num: this.numOf(entry.task_id), type: entry.attachment_type || entry.name || "note" }
        const series = keyOf(key, ["task_num", "type"])
        const sequence = Math.max(whole(entry.sequence) ?? 0, next.get(series) ?? 0)
        next.set(series, sequence + 1)
        return {
          ...entry.snap,
          ...key,
          sequence,
          name: entry.attachment_type ? (entry.name ?? "") : "",
          mime: entry.mime_type ?? "text/plain",
          content: entry.content ?? "",
          file_path: entry.file_path ?? null,
          created_at: whole(entry.created_at) ?? time,
        }
      })
      .sort((a, b) => a.created_at - b.created_at)
  }

  events(): Array<Row> {
    const entries = [...this.rows("task_state_sequence", EventEntry), ...this.rows("task_sequence", EventEntry)]
    const keepsIds = new Set(entries.flatMap(({ id }) => whole(id) || [])).size === entries.length
    return entries
      .toSorted((a, b) => (keepsIds ? Number(a.id) - Number(b.id) : Number(a.timestamp) - Number(b.timestamp)))
      .map(({ id, task_id, worker_id, status, event, phase, reason, timestamp, snap }, index) => {
        const given = status ?? event
        return {
          ...snap,
          id: keepsIds ? whole(id) : index + 1,
          task_num: this.numOf(task_id),
          at: whole(timestamp),
          status: given && this.statusOf(given),
          phase,
          worker_id,
          reason,
        }
      })
  }
}

/** `time` dates the rows that have no time of their own. */
export const fromSnapshot = (
  json: unknown,
  source: string,
  vocabulary: Vocabulary,
  time: number,
): { readonly dump: Dump; readonly flaws: ReadonlyArray<Flaw> } => {
  if (!Predicate.hasProperty(json, "tables")) {
    throw inputError(source, "syntax", 'is JSON but not a snapshot, which has "tables". snap export writes one.')
  }
  const file = decoderOf(Envelope, source)(json, "")
  const isNewer = Number(file.schema_version) > layoutVersion || Number.parseInt(file.export_version ?? "1", 10) > 1
  if (isNewer || (file.snap?.schema ?? 0) > schemaVersion) {
    throw inputError(source, "syntax", "is in a newer format than this snap knows. Upgrade snap to read it.")
  }
  const [given, known] = [Object.keys(file.tables), [...Object.keys(snapshotKeys), ...plainTables]]
  if (given.length > 0 && !given.some((table) => known.includes(table))) {
    throw inputError(source, "syntax", `has none of a snapshot's tables, only: ${given.join(", ")}`)
  }

  const reader = new Reader(source, file, vocabulary)
  for (const table of given.filter((name) => !known.includes(name) && file.tables[name]?.length)) {
    reader.flaw(`The table "${table}" is unknown`, "left out")
  }
  const lastNumber = reader.numberTasks()
  const attachments = reader.attachments(time)
  const tasks = reader.tasks(attachments, time)
  const own = ownTables.filter((table) => file.tables[`snap_${table}`] != null)
  const tables = {
    tasks,
    edges: reader.edges(),
    events: reader.events(),
    attachments,
    costs: reader.totals(tasks),
    ...Object.fromEntries(own.map((table) => [table, reader.rows(`snap_${table}`, Cells)])),
  }
  const { strangers, flaws } = reader
  return {
    dump: { tables, isSnaps: file.snap != null, hasLedger: own.includes("costs"), lastNumber, strangers },
    flaws,
  }
}
