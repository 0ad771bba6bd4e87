/** The commands of `snap task` that change tasks. Each is one transaction. */
import * as Effect from "effect/Effect"
import { getAgentTask, type NamedActor } from "../../agents/actor.ts"
import {
  addNote,
  blockByHand,
  claimByHand,
  completeByHand,
  restartByHand,
  startByHand,
  unblockByHand,
} from "../../agents/by-hand.ts"
import { createTask, vetFields } from "../../agents/create.ts"
import { heartbeat as renewAgent } from "../../agents/leases.ts"
import { addNeed, linkPair } from "../../agents/links.ts"
import { leaseOf, Project } from "../../agents/project.ts"
import { deleteTask } from "../../agents/remove.ts"
import { oneLine, plainText } from "../../cli/output.ts"
import { parseJson } from "../../input/json.ts"
import { splitTags } from "../../input/tags.ts"
import { toDateTime } from "../../input/time.ts"
import { getRecord, setFields, type TaskRecord } from "../../store/agents/records.ts"
import { childrenOf } from "../../store/agents/relatives.ts"
import { write } from "../../store/connection/transaction.ts"
import { findTask, taskLabel } from "../../store/tasks/rows.ts"
import { warnOfWithheldTasks } from "../../tasks/blockers.ts"
import { dayOf, type Given, priorityOf, refuse } from "./arguments.ts"
import { check } from "./check.ts"
import { done, type TaskCommand, warning } from "./command.ts"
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
    const parent = options.parent === undefined ? undefined : yield* findTask(options.parent)
    if (options.parent !== undefined && parent === undefined)
      return yield* refuse(`Parent task #${options.parent} not found`)
    const { task } = yield* createTask(
      by,
      { ...fields, title, priority: fields.priority ?? parent?.priority },
      parent?.id,
    )
    const { priority, project, due_date: due, tags } = rowOf(task)
    const settings = Object.entries({ priority, project, due, tags }).flatMap(([name, value]) =>
      value === null ? [] : `${name}=${value}`,
    )
    return [done(`Created task #${task.num}: ${title} (${settings.join(", ")})`), String(task.num)]
  }, write),
}

const noteWords = (by: NamedActor, task: TaskRecord, words: string) => {
  const local = toDateTime(Date.now() - new Date().getTimezoneOffset() * 60_000)
  return words.trim() === ""
    ? refuse("The note must not be empty")
    : addNote(by, task, `[${local}] Agent Note: ${words}`)
}

const edit: TaskCommand = {
  summary: "Change a task; the value none clears a field",
  operands: "ID",
  options: ["desc=TEXT", ...sharedOptions, "assignee=NAME", "unassign", "notes=TEXT"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, by) {
    const task = yield* getAgentTask(id)
    if (Object.keys(options).every((option) => option === "db"))
      return yield* refuse("Nothing to change: give at least one option, such as --priority=8")
    const assignee = options.unassign === undefined ? cleared(options.assignee) : null
    const { fields } = yield* vetFields(by, { ...(yield* fieldsOf(options)), title: options.desc, assignee })
    yield* setFields([task.num], fields)
    if (options.notes !== undefined) yield* noteWords(by, task, options.notes)
    return [done(`Updated task #${task.num}`)]
  }, write),
}

const claim: TaskCommand = {
  summary: "Start the most urgent task that is free",
  operands: "",
  options: ["agent=NAME"],
  run: Effect.fnUntraced(function* ({ options }, by, hint) {
    const task = yield* claimByHand(by, options.agent || undefined)
    if (task === undefined) return yield* Effect.as(warnOfWithheldTasks, ["(No unblocked tasks available to claim)"])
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
    Effect.map(startByHand(by, id, isForced(options)), ({ num }) => [done(`Started task #${num}`)]),
}

const block: TaskCommand = {
  summary: "Set a task aside",
  operands: "ID [REASON...]",
  options: ["force"],
  run: ({ operands: [id = "", ...words], options }, by) => {
    const reason = words.join(" ") || "No reason given"
    return Effect.map(blockByHand(by, id, reason, isForced(options)), ({ num }) => [
      done(`Blocked task #${num}: ${reason}`),
    ])
  },
}

const unblock: TaskCommand = {
  summary: "Make a blocked task pending",
  operands: "ID",
  options: ["force"],
  run: ({ operands: [id = ""], options }, by) =>
    Effect.map(unblockByHand(by, id, isForced(options)), ({ num }) => [done(`Task #${num} unblocked (now pending)`)]),
}

const complete: TaskCommand = {
  summary: "Finish a task; the tasks after it get its result",
  operands: "ID",
  options: ["result=JSON", "force"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, by) {
    const { result } = options
    if (result !== undefined) yield* parseJson(result, { name: "--result" })
    const { task, freed } = yield* completeByHand(by, id, { result, force: isForced(options) })
    const checkpoint = [
      `Manual Checkpoint Required: ${task.verifyCommand}`,
      "Note: snap never runs this command; run it yourself.",
    ]
    return [
      ...(task.verifyCommand === null ? [] : checkpoint.map(plainText)),
      done(`Completed task #${task.num}`),
      ...freed.map(({ num }) => done(`Auto-unblocked task #${num} (all dependencies satisfied)`)),
    ]
  }),
}

const restart: TaskCommand = {
  summary: "Make a started or finished task pending",
  operands: "ID",
  run: ({ operands: [id = ""] }, by) =>
    Effect.map(restartByHand(by, id), ({ num }) => [done(`Task #${num} restarted (now pending)`)]),
}

const note: TaskCommand = {
  summary: "Add a dated note",
  operands: "ID WORDS...",
  run: Effect.fnUntraced(function* ({ operands: [id = "", ...words] }, by) {
    const task = yield* getRecord(id)
    yield* noteWords(by, task, words.join(" "))
    return [done(`Added a note to Task #${task.num}.`)]
  }, write),
}

const breakUp: TaskCommand = {
  summary: "Add subtasks, each depending on the one before",
  operands: "ID TEXT...",
  run: Effect.fnUntraced(function* ({ operands: [id = "", ...titles] }, by) {
    const parent = yield* getAgentTask(id)
    if (titles.some((title) => title.trim() === "")) return yield* refuse("A subtask's text must not be empty")
    const made: Array<TaskRecord> = []
    for (const title of titles) {
      const { task } = yield* createTask(by, { title, priority: parent.priority, project: parent.project }, parent.id)
      const previous = made.at(-1)
      if (previous) yield* linkPair(previous, task, "needs")
      made.push(task)
    }
    return [
      ...made.map((task) => plainText(`  → Created subtask #${task.num}: ${task.title}`)),
      done(`Decomposed task #${parent.num} into ${made.length} subtasks (#${made[0]?.num} → #${made.at(-1)?.num})`),
    ]
  }, write),
}

const depend: TaskCommand = {
  summary: "Make a task wait until another is done",
  operands: "ID ON_ID",
  run: ({ operands: [id = "", on = ""] }) =>
    id === on
      ? refuse("A task cannot depend on itself")
      : Effect.map(addNeed(id, on), ({ task, first }) => [done(`Task #${task.num} now depends on task #${first.num}`)]),
}

const remove: TaskCommand = {
  summary: "Delete a task for good; --force takes its subtasks too",
  operands: "ID",
  options: ["force"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, by) {
    const task = yield* getAgentTask(id)
    const children = isForced(options) ? [] : yield* childrenOf(task.num)
    if (children.length > 0)
      return yield* refuse(`Task #${task.num} has ${children.length} subtask(s). Use --force to delete them too`)
    const { below } = yield* deleteTask(by, task.id, { cascade: true, obliterate: true })
    return [
      ...(below.length === 0 ? [] : [done(`Deleted ${below.length} subtask(s)`)]),
      done(`Deleted task #${task.num}: ${oneLine(taskLabel(task))}`),
    ]
  }, write),
}

const beat = Effect.fnUntraced(function* (id: string) {
  const task = yield* getAgentTask(id)
  if (task.category !== "active")
    return [warning(`Task #${task.num} is ${rowOf(task).status}, not in_progress; nothing was updated`)]
  yield* setFields([task.num], {})
  if (task.workerId !== null && task.leaseUntil !== null) yield* renewAgent(task.workerId, leaseOf(yield* Project))
  return [done(`Heartbeat: task #${task.num} updated`)]
}, write)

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
