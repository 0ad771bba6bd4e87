/** The commands of `snap task` that change tasks. */

import * as Effect from "effect/Effect"
import { Tracker } from "../../agents/tracker.ts"
import { oneLine, plainText } from "../../cli/output.ts"
import { parseJson } from "../../input/json.ts"
import { splitTags } from "../../input/tags.ts"
import { toDateTime } from "../../input/time.ts"
import { dayOf, type Given, priorityOf, refuse } from "./arguments.ts"
import { done, type TaskCommand, warning, withAgents } from "./command.ts"
import { stalledTable } from "./layout.ts"
import { stalledTasks } from "./reports.ts"
import { rowOf } from "./rows.ts"

const cleared = (text: string | undefined): string | null | undefined =>
  ["", "none", "null", "NULL"].includes(text ?? "-") ? null : text

/** The options that `create` and `edit` share. */
const fieldsOf = Effect.fnUntraced(function* (options: Given["options"]) {
  const tags = cleared(options.tags)
  return {
    priority: yield* priorityOf(options.priority),
    project: cleared(options.project),
    verifyCommand: cleared(options.verify),
    dueDate: yield* dayOf("due", cleared(options.due)),
    tags: tags === undefined ? undefined : splitTags(tags ?? ""),
    typedTags: tags,
  }
})

const sharedOptions = ["priority=1-10", "project=NAME", "verify=CMD", "due=YYYY-MM-DD", "tags=A,B"]

const create: TaskCommand = {
  summary: "Add a task, and print its id on the last line",
  operands: "TEXT",
  options: ["parent=ID", ...sharedOptions],
  run: Effect.fnUntraced(function* ({ operands: [title = ""], options }, by) {
    if (title.trim() === "") return yield* refuse("The task's text must not be empty")
    const fields = yield* fieldsOf(options)
    const task = yield* (yield* Tracker).create(by, { ...fields, title }, options.parent)
    const { priority, project, due_date: due, tags } = rowOf(task)
    const settings = Object.entries({ priority, project, due, tags }).flatMap(([name, value]) =>
      value === null ? [] : `${name}=${value}`,
    )
    return [done(`Created task #${task.number}: ${title} (${settings.join(", ")})`), String(task.number)]
  }),
}

const datedNote = (words: string) => {
  const local = toDateTime(Date.now() - new Date().getTimezoneOffset() * 60_000)
  return words.trim() === "" ? refuse("The note must not be empty") : Effect.succeed(`[${local}] Agent Note: ${words}`)
}

const edit: TaskCommand = {
  summary: "Change a task; the value none clears a field",
  operands: "ID",
  options: ["desc=TEXT", ...sharedOptions, "assignee=NAME", "unassign", "notes=TEXT"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, by) {
    const task = yield* (yield* Tracker).getChangeable(id)
    if (Object.keys(options).every((option) => option === "db"))
      return yield* refuse("Nothing to change: give at least one option, such as --priority=8")
    const assignee = options.unassign === undefined ? cleared(options.assignee) : null
    const fields = { ...(yield* fieldsOf(options)), title: options.desc, assignee }
    yield* (yield* Tracker).edit(
      by,
      id,
      fields,
      options.notes === undefined ? undefined : yield* datedNote(options.notes),
    )
    return [done(`Updated task #${task.number}`)]
  }),
}

const claim: TaskCommand = {
  summary: "Start the most urgent task that is free",
  operands: "",
  options: ["agent=NAME"],
  run: Effect.fnUntraced(function* ({ options }, by, hint) {
    const task = yield* (yield* Tracker).claim(by, options.agent || undefined)
    if (task === undefined) return ["(No unblocked tasks available to claim)"]
    const row = rowOf(task)
    return [
      `[Swarm Lock Acquired] Successfully claimed Task #${row.id}`,
      `  Description : ${row.request_text}`,
      `  Project     : ${row.project ?? "(none)"}`,
      `  Priority    : ${row.priority}`,
      ...(row.assignee === null ? [] : [`  Assignee    : ${row.assignee}`]),
      "",
      hint(`Read it with "snap task show ${row.id}", and finish with "snap task complete ${row.id}".`),
      ...(process.env.SNAP_DB ? ["The number is this list's own, so keep SNAP_DB as it is."] : []),
    ].map(plainText)
  }),
}

const isForced = (options: Given["options"]): boolean => options.force !== undefined

const start: TaskCommand = {
  summary: "Start a task whose dependencies are done",
  operands: "ID",
  options: ["force"],
  run: ({ operands: [id = ""], options }, by) =>
    Effect.map(
      withAgents((agents) => agents.start(by, id, { force: isForced(options) })),
      ({ number }) => [done(`Started task #${number}`)],
    ),
}

const block: TaskCommand = {
  summary: "Set a task aside",
  operands: "ID [REASON...]",
  options: ["force"],
  run: ({ operands: [id = "", ...words], options }, by) => {
    const reason = words.join(" ") || "No reason given"
    return Effect.map(
      withAgents((agents) => agents.block(by, id, reason, { force: isForced(options) })),
      ({ number }) => [done(`Blocked task #${number}: ${reason}`)],
    )
  },
}

const unblock: TaskCommand = {
  summary: "Make a blocked task pending",
  operands: "ID",
  options: ["force"],
  run: ({ operands: [id = ""], options }, by) =>
    Effect.map(
      withAgents((agents) => agents.unblock(by, id, { force: isForced(options) })),
      ({ number }) => [done(`Task #${number} unblocked (now pending)`)],
    ),
}

const check: TaskCommand = {
  summary: "Enqueue the code tasks that a task's unmet gates ask for",
  operands: "ID",
  options: ["tasks=PATH"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, by, hint) {
    const task = yield* (yield* Tracker).getChangeable(id)
    const paths = options.tasks === undefined ? [] : [options.tasks]
    const checks = yield* withAgents((agents) => agents.check(by, id, { paths }))
    if (checks.length === 0) return [done(`Task #${task.number} needs no check`)]
    return [
      ...checks.map(({ title, number }) => done(`Enqueued ${title} #${number} to check task #${task.number}`)),
      hint('If no worker is running, start one with "snap worker --until-idle".'),
    ]
  }),
}

const complete: TaskCommand = {
  summary: "Finish a task; the tasks after it get its result",
  operands: "ID",
  options: ["result=JSON", "force"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, by) {
    const { result } = options
    if (result !== undefined) yield* parseJson(result, { name: "--result" })
    const { task, freed } = yield* (yield* Tracker).complete(by, id, { result, force: isForced(options) })
    const checkpoint = [
      `Manual Checkpoint Required: ${task.verifyCommand}`,
      "Note: snap never runs this command; run it yourself.",
    ]
    return [
      ...(task.verifyCommand === null ? [] : checkpoint.map(plainText)),
      done(`Completed task #${task.number}`),
      ...freed.map(({ number }) => done(`Auto-unblocked task #${number} (all dependencies satisfied)`)),
    ]
  }),
}

const restart: TaskCommand = {
  summary: "Make a started or finished task pending",
  operands: "ID",
  run: ({ operands: [id = ""] }, by) =>
    Effect.map(
      withAgents((agents) => agents.restart(by, id)),
      ({ number }) => [done(`Task #${number} restarted (now pending)`)],
    ),
}

const note: TaskCommand = {
  summary: "Add a dated note",
  operands: "ID WORDS...",
  run: Effect.fnUntraced(function* ({ operands: [id = "", ...words] }, by) {
    const task = yield* (yield* Tracker).get(id)
    const text = yield* datedNote(words.join(" "))
    yield* withAgents((agents) => agents.note(by, id, text))
    return [done(`Added a note to Task #${task.number}.`)]
  }),
}

const breakUp: TaskCommand = {
  summary: "Add subtasks, each depending on the one before",
  operands: "ID TEXT...",
  run: Effect.fnUntraced(function* ({ operands: [id = "", ...titles] }, by) {
    const parent = yield* (yield* Tracker).getChangeable(id)
    if (titles.some((title) => title.trim() === "")) return yield* refuse("A subtask's text must not be empty")
    const made = yield* withAgents((agents) => agents.split(by, id, titles))
    return [
      ...made.map((task) => plainText(`  → Created subtask #${task.number}: ${task.title}`)),
      done(
        `Decomposed task #${parent.number} into ${made.length} subtasks (#${made[0]?.number} → #${made.at(-1)?.number})`,
      ),
    ]
  }),
}

const depend: TaskCommand = {
  summary: "Make a task wait until another is done",
  operands: "ID ON_ID",
  run: ({ operands: [id = "", on = ""] }) =>
    id === on
      ? refuse("A task cannot depend on itself")
      : Effect.map(
          Tracker.use((tracker) => tracker.depend(id, on)),
          ({ task, on: first }) => [done(`Task #${task.number} now depends on task #${first.number}`)],
        ),
}

const remove: TaskCommand = {
  summary: "Delete a task for good; --force takes its subtasks too",
  operands: "ID",
  options: ["force"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, by) {
    const { task, subtasks } = yield* (yield* Tracker).erase(by, id, isForced(options))
    return [
      ...(subtasks === 0 ? [] : [done(`Deleted ${subtasks} subtask(s)`)]),
      done(`Deleted task #${task.number}: ${oneLine(task.title)}`),
    ]
  }),
}

const beat = Effect.fnUntraced(function* (id: string) {
  const task = yield* (yield* Tracker).touch(id)
  if (task.category !== "active")
    return [warning(`Task #${task.number} is ${rowOf(task).status}, not in_progress; nothing was updated`)]
  return [done(`Heartbeat: task #${task.number} updated`)]
})

const heartbeat: TaskCommand = {
  summary: "Refresh a task in progress; with no id, list those silent for 30 minutes",
  operands: "[ID]",
  run: Effect.fnUntraced(function* ({ operands: [id] }) {
    if (id !== undefined) return yield* beat(id)
    const stalled = yield* stalledTasks
    if (stalled.length === 0) return [done("No stalled tasks.")]
    return {
      lines: [
        warning(`${stalled.length} stalled task(s), silent for over 30 minutes:`),
        ...stalledTable(stalled.map(rowOf)),
      ],
      code: 1,
    }
  }),
}

/** By name. */
export const changes = {
  create,
  edit,
  claim,
  start,
  block,
  unblock,
  check,
  complete,
  restart,
  note,
  break: breakUp,
  depend,
  delete: remove,
  heartbeat,
}
