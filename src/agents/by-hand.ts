/** What a person does to a task. Each move goes to the status of that kind in the task's own playbook. */

import * as Effect from "effect/Effect"
import { type Category, hasEnded } from "../graph/status.ts"
import type { Seeker } from "../store/agents/lists.ts"
import { moveAgentTask } from "../store/agents/moves.ts"
import { markStarted, recordsByNum, reread, setFields, type TaskRecord } from "../store/agents/records.ts"
import { pausedDependentsOf } from "../store/agents/relatives.ts"
import { changeTask } from "../store/agents/transitions.ts"
import { changeAgentTask, type NamedActor } from "./actor.ts"
import { addAttachment, vetAttachment } from "./attachments.ts"
import { takeBest } from "./next.ts"
import { wayToWork } from "./playbooks/playbook.ts"
import { completionOf } from "./playbooks/ways.ts"
import { Refusal } from "./refusal.ts"
import { warnOfReopening } from "./reopening.ts"
import { actorOn } from "./task-playbooks.ts"
import { moveUnasked, requireUnblocked, transition } from "./transitions.ts"

/** The categories from which a person may make each move. */
export const legalFrom = {
  start: ["waiting", "paused"],
  block: ["waiting", "active", "paused"],
  unblock: ["paused"],
  complete: ["waiting", "active", "paused"],
  restart: ["active", "succeeded", "failed", "cancelled"],
} as const satisfies Record<string, ReadonlyArray<Category>>

const requireLegal = Effect.fnUntraced(function* (verb: keyof typeof legalFrom, task: TaskRecord) {
  const legal: ReadonlyArray<Category> = legalFrom[verb]
  if (legal.includes(task.category)) return
  return yield* new Refusal({
    code: "INVALID_STATE",
    field: "task",
    message: `Task "${task.id}" is ${task.status}, and ${verb} takes a task that is ${legal.join(" or ")}.`,
  })
})

const begin = Effect.fnUntraced(function* (person: NamedActor, task: TaskRecord, name?: string, force?: boolean) {
  const by = yield* actorOn(person, task)
  const to = wayToWork(by.playbook, task).at(-1) ?? wayToWork(by.playbook, by.playbook.initial).at(-1)
  const holder = { ...by, id: name ?? task.assignee ?? by.id }
  return yield* transition(by, task, to ?? { status: "working", category: "active" }, { force, holder })
})

/** Starts a task that nothing blocks. The claim has no lease. */
export const startByHand = (by: NamedActor, reference: string, force?: boolean) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* requireLegal("start", task)
      yield* requireUnblocked(task)
      yield* begin(by, task, undefined, force)
      return task
    }),
  )

/** Starts the most urgent free task, parents before their subtasks, and makes `name` its assignee. */
export const claimByHand = (by: NamedActor, name: string | undefined, filter?: Seeker["filter"]) =>
  takeBest(Effect.succeed({ name, tags: [], order: "parents first", filter }), (task) =>
    begin(by, task, name).pipe(Effect.andThen(setFields([task.num], { assignee: name })), Effect.andThen(reread(task))),
  )

/** Adds a line to a task's notes, which agents see as a `note` attachment. */
export const addNote = (by: NamedActor, task: TaskRecord, content: string) =>
  Effect.flatMap(vetAttachment(by, { type: "note", content, mode: "append" }), (note) =>
    changeTask(task.id, (current) => addAttachment(current, note)),
  )

/** Sets a task aside until someone unblocks it. */
export const blockByHand = (by: NamedActor, reference: string, reason: string, force?: boolean) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* requireLegal("block", task)
      yield* addNote(by, task, `BLOCKED: ${reason}`)
      yield* transition(yield* actorOn(by, task), task, { status: "blocked", category: "paused" }, { reason, force })
      return task
    }),
  )

/** Returns a task that was set aside to the queue. */
export const unblockByHand = (by: NamedActor, reference: string, force?: boolean) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* requireLegal("unblock", task)
      const actor = yield* actorOn(by, task)
      yield* transition(actor, task, actor.playbook.initial, { force })
      return task
    }),
  )

/** Returns a started or ended task to the queue, for anyone to take. This also releases an agent's claim. */
export const restartByHand = (by: NamedActor, reference: string) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* requireLegal("restart", task)
      const { onDisconnect, initial } = (yield* actorOn(by, task)).playbook
      // Like a disconnect, giving a task back is open whatever its gates say.
      yield* moveAgentTask(task, {
        to: onDisconnect.category === "waiting" ? onDisconnect : initial,
        workerId: by.id,
        reason: "restarted",
        dispossesses: task.leaseUntil !== null,
      })
      yield* setFields([task.num], { assignee: null })
      if (hasEnded(task.category)) yield* warnOfReopening(task)
      return task
    }),
  )

/** Completes a task, started or not. `result` is JSON. Gives the dependents that it returned from `blocked`. */
export const completeByHand = (
  by: NamedActor,
  reference: string,
  { result, force }: { readonly result?: string | undefined; readonly force?: boolean | undefined } = {},
) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* requireLegal("complete", task)
      const actor = yield* actorOn(by, task)
      if (result !== undefined) {
        yield* addAttachment(
          task,
          yield* vetAttachment(by, { type: "result", content: result, mime: "application/json" }),
        )
      }
      yield* transition(actor, task, completionOf(actor.playbook), { force })
      yield* markStarted(task.num)
      const freed: Array<TaskRecord> = []
      for (const dependent of yield* recordsByNum(yield* pausedDependentsOf(task.num))) {
        const { initial } = (yield* actorOn(by, dependent)).playbook
        if (yield* moveUnasked(by, dependent, initial, "all dependencies satisfied")) freed.push(dependent)
      }
      return { task, freed }
    }),
  )
