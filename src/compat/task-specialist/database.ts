/** Reading the tables of task-specialist's `.tasks.db` as a dump. It checked little, so nothing here is trusted. */

import { createHash } from "node:crypto"
import { agentPriority, isAgentPriority } from "../../graph/priority.ts"
import { inputError } from "../../input/error.ts"
import { splitTags } from "../../input/tags.ts"
import { isDay, parseTime } from "../../input/time.ts"
import { type Dump, type Row, rowsIn } from "../../store/transfer/tables.ts"
import type { Flaw } from "../../transfer/findings.ts"
import type { DatabaseReader } from "../../transfer/importers.ts"
import { taskCommandStates } from "./statuses.ts"

const states = new Map<Row[string], { status: string; category: string }>(Object.entries(taskCommandStates))

const textOf = (cell: Row[string]): string | null => (cell == null || cell === "" ? null : String(cell))

/** The same on every import, and different for the task with that number in another project. */
const idOf = (task: Row): string =>
  `task-${task.id}-${createHash("sha256").update(`${task.created_at} ${task.request_text}`).digest("hex").slice(0, 6)}`

/** A note may run over several lines, so only these openings start the next one. */
const noteStart = /\n(?=\[\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\] |BLOCKED: )/

const taskOf = (task: Row, time: number, flaws: Array<Flaw>): Row => {
  const odd = (column: string, repair: string): null => {
    flaws.push({ problem: `Task #${task.id} has the impossible ${column} "${task[column]}"`, repair })
    return null
  }
  const timeIn = (column: string): number | null => {
    try {
      return textOf(task[column]) === null ? null : parseTime(String(task[column]), "utc")
    } catch {
      return odd(column, "left out")
    }
  }
  const state = states.get(task.status ?? "pending") ?? odd("status", "now blocked") ?? taskCommandStates.blocked
  const [created, started_at, completed, updated] = ["created_at", "started_at", "completed_at", "last_updated"].map(
    timeIn,
  )
  const created_at = created ?? started_at ?? updated ?? time
  const updated_at = updated ?? completed ?? created_at
  const priority = Number(textOf(task.priority) ?? agentPriority.usual)
  const [due, typed_tags, assignee] = [textOf(task.due_date), textOf(task.tags), textOf(task.assignee)]
  const tags = splitTags(typed_tags ?? "")
  const isHeld = state.category === "active" && assignee !== null
  return {
    num: task.id,
    id: idOf(task),
    ...state,
    created_at,
    updated_at,
    started_at,
    assignee,
    typed_tags,
    title: String(task.request_text ?? ""),
    priority: isAgentPriority(priority)
      ? priority
      : (odd("priority", `now ${agentPriority.usual}`) ?? agentPriority.usual),
    ended_at: state.category === "succeeded" ? (completed ?? updated_at) : null,
    worker_id: isHeld ? assignee : null,
    claimed_at: isHeld ? (started_at ?? updated_at) : null,
    attempt: Number(isHeld),
    project: textOf(task.project),
    verify_command: textOf(task.verification_cmd),
    due_date: due === null || isDay(due) ? due : odd("due_date", "left out"),
    tags: tags.length === 0 ? null : JSON.stringify(tags),
  }
}

/** The file keeps no history, but its times tell most of it. */
const eventsOf = (task: Row): Array<Row> => {
  const { pending, in_progress } = taskCommandStates
  const steps: Array<Row> = [{ status: pending.status, at: task.created_at }]
  if (task.started_at != null) steps.push({ status: in_progress.status, at: task.started_at, worker_id: task.assignee })
  if (steps.at(-1)?.status !== task.status) steps.push({ status: task.status, at: task.ended_at ?? task.updated_at })
  return steps.map((step) => ({ ...step, task_num: task.num }))
}

/** `time` dates the tasks that have no readable time. Throws `InputError`. */
const fromTaskSpecialist = (
  file: Pick<Dump, "tables">,
  source: string,
  time: number,
): { readonly dump: Dump; readonly flaws: ReadonlyArray<Flaw> } => {
  const flaws: Array<Flaw> = []
  const given = rowsIn(file, "tasks")
  const misnumbered = given.find(({ id }) => !Number.isSafeInteger(id) || Number(id) < 1)
  if (misnumbered)
    throw inputError(source, "syntax", `a task has the id "${misnumbered.id}", which is no number from 1`)
  const tasks = given.map((task) => taskOf(task, time, flaws))

  const nums = new Set(tasks.map(({ num }) => num))
  const edge = (from: Row[string], to: Row[string], type: string, rule: string): Array<Row> => {
    const gone = [from, to].find((num) => !nums.has(Number(num)))
    if (nums.has(Number(from)) && nums.has(Number(to)))
      return [{ from_num: Number(from), to_num: Number(to), type, rule }]
    const link = rule === "parent" ? "has the parent" : "depends on"
    flaws.push({ problem: `Task #${to} ${link} #${from}, but #${gone} does not exist`, repair: "link left out" })
    return []
  }
  const edges = [
    ...given.flatMap(({ id, parent_id }) => (textOf(parent_id) ? edge(parent_id, id, "contains", "parent") : [])),
    ...rowsIn(file, "dependencies").flatMap((row) => edge(row.depends_on_task_id, row.task_id, "needs", "success")),
  ]
  const attachments = given.flatMap(({ id, notes }, index) =>
    (textOf(notes)?.split(noteStart) ?? []).map((content, sequence) => ({
      task_num: id,
      type: "note",
      sequence,
      name: "",
      mime: "text/plain",
      content,
      created_at: tasks[index]?.updated_at,
    })),
  )
  const events = tasks.flatMap(eventsOf).map((event, index) => ({ ...event, id: index + 1 }))
  const counted = Number(rowsIn(file, "sqlite_sequence").find(({ name }) => name === "tasks")?.seq) || 0
  const lastNumber = tasks.reduce((most, { num }) => Math.max(most, Number(num)), counted)
  const tables = { tasks, edges, events, attachments }
  return { dump: { tables, isSnaps: false, hasLedger: false, lastNumber, strangers: new Map() }, flaws }
}

export const taskSpecialistDatabase: DatabaseReader = {
  tool: "task-specialist",
  kind: "task-specialist database",
  isNumbered: true,
  recognises: (columns) => columns.includes("request_text"),
  tables: ["tasks", "dependencies", "sqlite_sequence"],
  read: (file, name) => fromTaskSpecialist(file, name, Date.now()),
}
