/** Adding agent tasks, singly and as trees. */

import * as Effect from "effect/Effect"
import type { DependencyCycle, SecondParent, TaskNotFound } from "../graph/errors.ts"
import { agentPriority, agentPriorityRange, clampAgentPriority } from "../graph/priority.ts"
import { warn } from "../graph/warnings.ts"
import { type Fields, getRecord, insertAgentTask, isIdTaken, reread, type TaskRecord } from "../store/agents/records.ts"
import { changeGraphAround } from "../store/agents/transitions.ts"
import { recordEvents } from "../store/tasks/events.ts"
import type { Actor, Ruled } from "./actor.ts"
import { changeAgentTask } from "./actor.ts"
import { checkId, freshId } from "./ids.ts"
import { linkPair, ruleOf } from "./links.ts"
import { Project, vetPhase, vetTags } from "./project.ts"
import { invalid, missing, Refusal } from "./refusal.ts"
import { passOnPlaybook } from "./task-playbooks.ts"

/** A task to add. It needs a title or a description. */
export interface NewTask extends Omit<Fields, "result" | "metrics" | "thought"> {
  readonly id?: string | undefined
  /** The tasks that must succeed first. */
  readonly dependsOn?: ReadonlyArray<string> | undefined
}

const longestTitle = 80
const maxTextBytes = 1024 * 1024

/** The first line, cut between characters. */
const titleFrom = (description: string): string => {
  const line = description.trim().split("\n", 1)[0]?.trim() ?? ""
  const { read } = new TextEncoder().encodeInto(line, new Uint8Array(longestTitle))
  return read < line.length ? `${line.slice(0, read)}...` : line
}

/** Checks the fields that creating and editing share. Gives them as they are stored, with warnings. */
export const vetFields = Effect.fnUntraced(function* <F extends Fields>({ playbook }: Actor, fields: F) {
  for (const field of ["title", "description"] as const) {
    if (Buffer.byteLength(fields[field] ?? "") > maxTextBytes)
      return yield* invalid(field, `${field} is over the limit of 1 MB. Attach a file instead.`)
  }
  if (fields.title?.trim() === "") return yield* invalid("title", "title must not be empty.")
  for (const field of ["priority", "points", "timeEstimateMs"] as const) {
    if (!Number.isInteger(fields[field] ?? 0))
      return yield* invalid(field, `${field} must be a whole number, not ${fields[field]}.`)
  }
  const distinct = (tags: ReadonlyArray<string> | undefined) => tags && [...new Set(tags)]
  const lists = {
    tags: distinct(fields.tags),
    neededTags: distinct(fields.neededTags),
    wantedTags: distinct(fields.wantedTags),
  }
  const priority = fields.priority === undefined ? undefined : clampAgentPriority(fields.priority)
  if (priority !== fields.priority)
    yield* warn(`priority is ${agentPriorityRange}, so ${fields.priority} became ${priority}.`)
  return {
    fields: { ...fields, ...lists, priority },
    phaseWarnings: yield* vetPhase(playbook, fields.phase ?? undefined),
    tagWarnings: yield* vetTags(
      playbook,
      Object.values(lists).flatMap((tags) => tags ?? []),
    ),
  }
})

/** Refuses an id that a task has, even a deleted one. */
export const requireFreeId = Effect.fnUntraced(function* (field: string, id: string) {
  if (yield* isIdTaken(id))
    return yield* new Refusal({ code: "ALREADY_EXISTS", field, message: `The id "${id}" is taken.` })
})

const addNeeds = (task: Pick<TaskRecord, "num" | "id" | "name">, references: ReadonlyArray<string> = []) =>
  Effect.forEach(references, (reference) =>
    Effect.flatMap(getRecord(reference), (first) => linkPair(first, task, "needs")),
  )

/** The tasks that new ones are to be joined to. */
const storedTasksIn = ({ ref, dependsOn = [], children = [] }: TreeNode, parent?: string): Array<string> =>
  [parent, ref, ...dependsOn, ...children.flatMap((child) => storedTasksIn(child))].filter((each) => each !== undefined)

/** Adds a task in the first status of the actor's playbook, inside `parent` if that is given. */
export const createTask = (actor: Actor, given: NewTask, parent?: string) =>
  changeGraphAround(
    storedTasksIn(given, parent),
    Effect.fnUntraced(function* () {
      const title = given.title?.trim() ? given.title : titleFrom(given.description ?? "")
      if (title === "") return yield* missing("title", "Give a title or a description.")
      const { fields, phaseWarnings, tagWarnings } = yield* vetFields(actor, { ...given, title })
      const container = parent === undefined ? undefined : yield* getRecord(parent)
      const { task_id_words = 2, id_case = "kebab-case" } = (yield* Project).config.ids ?? {}
      if (given.id !== undefined) yield* Effect.andThen(checkId("id", given.id, 200), requireFreeId("id", given.id))
      const id = given.id ?? (yield* freshId(task_id_words, id_case, isIdTaken))

      const { initial } = actor.playbook
      const num = yield* insertAgentTask(id, initial, { ...fields, priority: fields.priority ?? agentPriority.usual })
      yield* passOnPlaybook(num, actor)
      yield* recordEvents([{ num, status: initial.status, phase: fields.phase ?? undefined, workerId: actor.id }])
      if (container) yield* linkPair(container, { num, id, name: null }, "contains")
      yield* addNeeds({ num, id, name: null }, given.dependsOn)
      const isUnwieldy = title === given.title && (Buffer.byteLength(title) > longestTitle || title.includes("\n"))
      const titleWarning = isUnwieldy
        ? `A title should be one line of at most ${longestTitle} bytes; put the rest in description.`
        : undefined
      return { task: yield* reread({ num, id }), phaseWarnings, tagWarnings, titleWarning }
    }),
  )

/** Adds subtasks with their parent's priority and project, each depending on the one before. */
export const splitTask = (actor: Actor, reference: string, titles: ReadonlyArray<string>) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* ({ id, priority, project }) {
      const made: Array<TaskRecord> = []
      for (const title of titles) {
        const dependsOn = made.slice(-1).map((previous) => previous.id)
        made.push((yield* createTask(actor, { title, priority, project, dependsOn }, id)).task)
      }
      return made
    }),
  )

/** A new task, or with `ref` an existing one, and what goes under it. */
export interface TreeNode extends NewTask {
  readonly ref?: string | undefined
  readonly children?: ReadonlyArray<TreeNode> | undefined
}

const warnOfUnusedFields = (task: TaskRecord, { ref: _, children: __, dependsOn: ___, ...fields }: TreeNode) =>
  Object.values(fields).some((value) => value !== undefined)
    ? warn(`A ref leaves "${task.id}" as it is, so that node's other fields were ignored. Change them with update.`)
    : Effect.void

/** How the tasks of a tree are joined. `null` adds no edge. */
export interface TreeShape {
  readonly parent?: string | undefined
  readonly childType: string | null
  readonly siblingType: string | null
}

/** Adds a whole tree or none of it. `tasks` is in pre-order. */
export const createTree = (actor: Actor, tree: TreeNode, { parent, childType, siblingType }: TreeShape) =>
  changeGraphAround(
    storedTasksIn(tree, parent),
    Effect.fnUntraced(function* () {
      if (childType !== null) yield* ruleOf(childType, "childType")
      if (siblingType !== null) yield* ruleOf(siblingType, "siblingType")
      const added: Array<readonly [TaskRecord, TreeNode]> = []
      const [phaseWarnings, tagWarnings] = [new Set<string>(), new Set<string>()]

      const create = Effect.fnUntraced(function* (node: NewTask) {
        const created = yield* createTask(actor, { ...node, dependsOn: undefined })
        for (const warning of created.phaseWarnings) phaseWarnings.add(warning)
        for (const warning of created.tagWarnings) tagWarnings.add(warning)
        return created.task
      })
      const add = (
        node: TreeNode,
        above: TaskRecord | undefined,
      ): Ruled<TaskRecord, TaskNotFound | DependencyCycle | SecondParent> =>
        Effect.gen(function* () {
          const task = node.ref === undefined ? yield* create(node) : yield* getRecord(node.ref)
          added.push([task, node])
          if (node.ref !== undefined) yield* warnOfUnusedFields(task, node)
          if (above && childType !== null) yield* linkPair(above, task, childType)
          let previous: TaskRecord | undefined
          for (const child of node.children ?? []) {
            const next = yield* add(child, task)
            if (previous && siblingType !== null) yield* linkPair(previous, next, siblingType)
            previous = next
          }
          return task
        })

      const root = yield* add(tree, parent === undefined ? undefined : yield* getRecord(parent))
      // Last, so that a node may name one that comes later in the tree.
      for (const [task, node] of added) yield* addNeeds(task, node.dependsOn)
      if (childType === null && (added.length > 1 || parent !== undefined))
        yield* warn("child_type is null, so no task was linked to its parent. Leave it out to nest them.")
      const tasks = added.map(([task]) => task)
      return { root, tasks, phaseWarnings: [...phaseWarnings], tagWarnings: [...tagWarnings] }
    }),
  )
