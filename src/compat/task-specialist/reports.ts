/** The commands of `snap task` that only read. */

import * as Effect from "effect/Effect"
import { type TrackedTask, Tracker } from "../../agents/tracker.ts"
import type { AgentTask } from "../../agents/views.ts"
import { oneLine, paint, plainText } from "../../cli/output.ts"
import { categories, hasEnded } from "../../graph/status.ts"
import { withWarnings } from "../../graph/warnings.ts"
import { splitTags } from "../../input/tags.ts"
import { parseTime } from "../../input/time.ts"
import { dayOf, type Given, refuse } from "./arguments.ts"
import { done, type TaskCommand, warning, withAgents } from "./command.ts"
import { board, chatLine, exportTable, listTable, start } from "./layout.ts"
import { rowOf, wholeRows } from "./rows.ts"
import { taskCommandNames } from "./statuses.ts"

const folded = (text: string): string => text.normalize().toLowerCase()

const chosenTasks = Effect.fnUntraced(function* ({ status, parent, project, tag, since }: Given["options"]) {
  const chosen = categories.filter((category) => status === undefined || taskCommandNames[category] === status)
  if (chosen.length === 0)
    return yield* refuse(`Unknown status "${status}". Use ${Object.values(taskCommandNames).join(", ")}`)
  const day = yield* dayOf("since", since)
  const tasks = yield* (yield* Tracker).list({
    kind: "agent",
    categories: chosen,
    parent,
    project,
    updatedSince: day === undefined ? undefined : parseTime(day, "utc"),
  })
  // Here and not in SQL, where SQLite knows the cases of ASCII letters only.
  const wanted = tag === undefined ? [] : splitTags(folded(tag))
  return tag === undefined
    ? tasks
    : tasks.filter(({ tags }) => wanted.length > 0 && wanted.every((each) => tags.map(folded).includes(each)))
})

const asJson = (tasks: ReadonlyArray<TrackedTask>) =>
  Effect.map(wholeRows(tasks), (rows) => [JSON.stringify(rows, null, 2)])

const byUrgency = (a: TrackedTask, b: TrackedTask): number => {
  const [dueA, dueB] = [a.dueDate ?? "~", b.dueDate ?? "~"]
  return (
    Number(hasEnded(a.category)) - Number(hasEnded(b.category)) ||
    Number(dueA > dueB) - Number(dueA < dueB) ||
    b.priority - a.priority
  )
}

const list: TaskCommand = {
  summary: "List tasks, the most pressing first",
  operands: "",
  options: ["status=S", "parent=ID", "project=NAME", "tag=TAG", "since=YYYY-MM-DD", "format=chat", "json"],
  run: Effect.fnUntraced(function* ({ options }) {
    const { format = "table" } = options
    if (format !== "table" && format !== "chat") return yield* refuse(`Unknown format "${format}". Use chat or table`)
    const tasks = (yield* chosenTasks(options)).sort(byUrgency)
    if (options.json !== undefined) return yield* asJson(tasks)
    if (tasks.length === 0) return format === "chat" ? ["_No tasks found matching criteria._"] : []
    return format === "chat" ? tasks.map(rowOf).map(chatLine) : listTable(tasks.map(rowOf))
  }),
}

const exportTasks: TaskCommand = {
  summary: "Print tasks as a Markdown table or as JSON",
  operands: "",
  options: ["status=S", "project=NAME", "json"],
  run: Effect.fnUntraced(function* ({ options }) {
    const tasks = (yield* chosenTasks(options)).sort((a, b) => b.priority - a.priority)
    if (options.json !== undefined) return yield* asJson(tasks)
    return [tasks.length === 0 ? "No tasks found to export." : exportTable(tasks.map(rowOf))]
  }),
}

const section = (title: string, lines: ReadonlyArray<string>): Array<string> =>
  lines.length === 0 ? [] : ["", paint("bold", `── ${title} ──`), ...lines.map(plainText)]

const relativeLine = (task: AgentTask): string =>
  `  - ${task.number} (${taskCommandNames[task.category]}): ${start(task.title, 40)}`

const show: TaskCommand = {
  summary: "Show a task, its notes, and the results that it can build on",
  operands: "ID",
  options: ["json"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }) {
    const task = yield* (yield* Tracker).get(id)
    const { prerequisites: needed, subtasks, ...found } = yield* withAgents((agents) => agents.describe(id))
    const [whole] = yield* wholeRows([task])
    const results = found.results.map(({ of, result }) => ({ id: of.number, task: of.title, result }))
    if (options.json !== undefined) {
      const numbers = { depends_on: needed.map(({ number }) => number), subtasks: subtasks.map(({ number }) => number) }
      return [
        JSON.stringify(yield* withWarnings({ ...whole, description: task.description, ...numbers, results }), null, 2),
      ]
    }
    const row = rowOf(task)
    const values = {
      Task: `[${row.id}] ${row.request_text}`,
      Status: row.status,
      Project: row.project,
      Assignee: row.assignee,
      "Due Date": row.due_date,
      Tags: row.tags,
      "Verify Cmd": row.verification_cmd,
      Priority: row.priority,
      "Parent ID": whole?.parent_id,
      Created: row.created_at,
      Started: row.started_at ?? "-",
      Completed: row.completed_at ?? "-",
      Updated: row.last_updated,
    }
    return [
      paint("bold", `── Task #${task.number} `.padEnd(50, "─")),
      ...Object.entries(values).map(
        ([label, value]) => `${`${label}:`.padEnd(13)}${plainText(String(value ?? "none"))}`,
      ),
      ...section("Description", task.description ? [task.description] : []),
      ...section("Result Must Fit", task.outputSchema ? [JSON.stringify(task.outputSchema)] : []),
      ...section("Times Out", task.deadline ? [task.deadline] : []),
      ...section("Notes", whole?.notes ? [whole.notes] : []),
      ...section("Depends On", needed.map(relativeLine)),
      ...section("Subtasks", subtasks.map(relativeLine)),
      ...results.flatMap(({ id: num, result }) =>
        section(`Result of #${num}`, [typeof result === "string" ? result : JSON.stringify(result, null, 2)]),
      ),
    ]
  }),
}

const showBoard: TaskCommand = {
  summary: "Show the board",
  operands: "",
  run: () =>
    Effect.map(
      Tracker.use((tracker) => tracker.list({})),
      (tasks) =>
        tasks.length === 0 ? ["(No tasks on the board)"] : board(tasks.sort((a, b) => a.number - b.number).map(rowOf)),
    ),
}

const minute = 60_000
const byLastUpdate = (a: TrackedTask, b: TrackedTask): number => Date.parse(a.updatedAt) - Date.parse(b.updatedAt)

/** Tasks in progress that have been silent for half an hour, oldest first. One with a lease has its own clock. */
export const stalledTasks = Effect.gen(function* () {
  const tasks = yield* (yield* Tracker).untouched(["active"], 30 * minute)
  return tasks.filter((task) => task.leaseHolder === null).sort(byLastUpdate)
})

const stuck: TaskCommand = {
  summary: "List tasks untouched for 7 days, or in progress and silent for 30 minutes",
  operands: "",
  options: ["json"],
  run: Effect.fnUntraced(function* ({ options }) {
    const idle = yield* (yield* Tracker).untouched(["waiting", "paused"], 7 * 24 * 60 * minute)
    const tasks = [...idle, ...(yield* stalledTasks)].sort(byLastUpdate)
    if (options.json !== undefined) return yield* asJson(tasks)
    if (tasks.length === 0) return [done("No stuck tasks found")]
    return [
      warning(`Found ${tasks.length} stuck task(s): untouched for 7 days, or in progress and silent for 30 minutes`),
      ...tasks.map((task) => `  - ${task.number}: ${oneLine(task.title)}`),
    ]
  }),
}

/** By name. */
export const reports = { list, show, board: showBoard, export: exportTasks, stuck }
