/**
 * The `Tracker` service: what a person's to-do list needs beyond `Agents`, where tasks go by number and have notes.
 * It is not exported from the package. Each change happens whole or not at all.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Category } from "../graph/status.ts"
import { attachmentsOf } from "../store/agents/attachments.ts"
import { expireAgentLeases, heartbeat } from "../store/agents/leases.ts"
import { listRecords, type RecordFilter } from "../store/agents/lists.ts"
import { type Fields, getRecord, setFields, type TaskRecord } from "../store/agents/records.ts"
import { childrenOf, parentEdgesInto } from "../store/agents/relatives.ts"
import { changeGraphAround, changeSubtree } from "../store/agents/transitions.ts"
import { now } from "../store/connection/database.ts"
import { findTasks, getTask, taskLabel } from "../store/tasks/rows.ts"
import { warnOfWithheldTasks } from "../tasks/blockers.ts"
import { onDatabase } from "../tasks/operations.ts"
import { changeAgentTask, getAgentTask, person } from "./actor.ts"
import { addNote, claimByHand, completeByHand } from "./by-hand.ts"
import { createTask, vetFields } from "./create.ts"
import { addNeed } from "./links.ts"
import { leaseOf, Project } from "./project.ts"
import { invalid } from "./refusal.ts"
import { deleteTask } from "./remove.ts"
import { type AgentTask, type Person, toAgentTask } from "./views.ts"

/** A task on the list. */
export interface TrackedTask extends AgentTask {
  /** The tags as they were written, if they were given as one text. */
  readonly typedTags: string | null
  /** The agent that holds it under a lease. A person's claim has none. */
  readonly leaseHolder: string | null
}

type TrackedFields = Pick<Fields, "priority" | "project" | "verifyCommand" | "dueDate" | "tags" | "typedTags">

const tracked = (task: TaskRecord): TrackedTask => ({
  ...toAgentTask(task),
  typedTags: task.typedTags,
  leaseHolder: task.leaseUntil === null ? null : task.workerId,
})

const tasksWhere = (filter: RecordFilter) =>
  Effect.map(listRecords(filter, { ascending: true }), ({ tasks }) => tasks.map(tracked))

const operations = {
  /** Comes before each command: returns the tasks of silent agents to the queue, and refuses an unusable playbook. */
  begin: (by: Person) => Effect.asVoid(Effect.andThen(expireAgentLeases, person(by.id))),

  /** A task of either kind. */
  get: (task: string) => Effect.map(getRecord(task), tracked),

  /** A task that a person may change. */
  getChangeable: (task: string) => Effect.map(getAgentTask(task), tracked),

  /** The number and title of each of these tasks that exists, by its reference. */
  names: (references: ReadonlyArray<string>) =>
    Effect.map(
      findTasks(references),
      (tasks) => new Map([...tasks].map(([key, task]) => [key, { number: task.num, title: taskLabel(task) }])),
    ),

  /** Every task that fits, oldest first. */
  list: Effect.fnUntraced(function* ({
    parent,
    ...filter
  }: Pick<RecordFilter, "kind" | "categories" | "project" | "updatedSince"> & {
    readonly parent?: string | undefined
  }) {
    return yield* tasksWhere({ ...filter, parent: parent === undefined ? undefined : (yield* getTask(parent)).num })
  }),

  /** The tasks that have not changed for `millis`, oldest first. */
  untouched: (categories: ReadonlyArray<Category>, millis: number) =>
    Effect.flatMap(now, (time) => tasksWhere({ categories, updatedBefore: time - millis })),

  /** The same tasks, with their parents' numbers and their notes. */
  withNotes: Effect.fnUntraced(function* (tasks: ReadonlyArray<TrackedTask>) {
    const nums = tasks.map((task) => task.number)
    const parents = new Map((yield* parentEdgesInto(nums)).map((edge) => [edge.to, edge.from]))
    const attached = yield* attachmentsOf(nums, { types: ["note"], withContent: true })
    const notes = Map.groupBy(attached, (note) => note.taskNum)
    return tasks.map((task) => ({
      task,
      parent: parents.get(task.number),
      notes: notes.get(task.number)?.map((note) => note.filePath ?? note.content),
    }))
  }),

  /** Adds a task. A subtask has its parent's priority unless it is given one. */
  create: (by: Person, fields: TrackedFields & { readonly title: string }, parent?: string) =>
    changeGraphAround(
      parent === undefined ? [] : [parent],
      Effect.fnUntraced(function* ([found]) {
        if (parent !== undefined && found === undefined)
          return yield* invalid("parent", `Parent task #${parent.replace(/^#/, "")} not found`)
        const given = { ...fields, priority: fields.priority ?? found?.[1].priority }
        return tracked((yield* createTask(yield* person(by.id), given, found?.[1].id)).task)
      }),
    ),

  /** Sets a task's fields, whoever holds it, and adds a note if there is one. */
  edit: (by: Person, task: string, given: TrackedFields & Pick<Fields, "title" | "assignee">, note?: string) =>
    changeAgentTask(
      task,
      Effect.fnUntraced(function* (task) {
        const actor = yield* person(by.id)
        yield* setFields([task.num], (yield* vetFields(actor, given)).fields)
        if (note !== undefined) yield* addNote(actor, task, note)
      }),
    ),

  /** Makes a task wait until another has succeeded. */
  depend: (task: string, on: string) =>
    Effect.map(addNeed(task, on), ({ task, first }) => ({ task: tracked(task), on: tracked(first) })),

  /** Starts the most urgent free task, for `assignee` if there is one. Warns if tasks are free but out of reach. */
  claim: Effect.fnUntraced(function* (by: Person, assignee: string | undefined) {
    const task = yield* claimByHand(yield* person(by.id), assignee)
    if (task === undefined) yield* warnOfWithheldTasks
    return task && tracked(task)
  }),

  /** Completes a task with a result that is JSON text, kept as written. `freed` had been set aside until then. */
  complete: Effect.fnUntraced(function* (by: Person, reference: string, how: Parameters<typeof completeByHand>[2]) {
    const { task, freed } = yield* completeByHand(yield* person(by.id), reference, how)
    return { task: tracked(task), freed: freed.map(tracked) }
  }),

  /** Marks a task as alive if it is active, and renews its lease if it has one. */
  touch: (task: string) =>
    changeAgentTask(
      task,
      Effect.fnUntraced(function* (record) {
        const task = tracked(record)
        if (task.category !== "active") return task
        yield* setFields([task.number], {})
        if (task.leaseHolder !== null) yield* heartbeat(task.leaseHolder, leaseOf(yield* Project))
        return task
      }),
    ),

  /** Erases a task. One that has subtasks needs `force`, and they go too. */
  erase: (by: Person, reference: string, force: boolean) =>
    changeSubtree(
      { reference, evenDeleted: false },
      Effect.fnUntraced(function* () {
        const task = yield* getAgentTask(reference)
        const { length } = force ? [] : yield* childrenOf(task.num)
        if (length > 0)
          return yield* invalid("force", `Task #${task.num} has ${length} subtask(s). Use --force to delete them too`)
        const { below } = yield* deleteTask(yield* person(by.id), task.id, { cascade: true, obliterate: true })
        return { task: tracked(task), subtasks: below.length }
      }),
    ),
}

const make = onDatabase(operations)

export class Tracker extends Context.Service<Tracker, Effect.Success<typeof make>>()("snap/Tracker") {
  static readonly layer = Layer.effect(Tracker, make)
}
