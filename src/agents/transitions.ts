/** Whether an agent task may move: the checks that every face shares. */

import * as Effect from "effect/Effect"
import { hasEnded, type State } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { refuseIfExhausted } from "../spend/budgets.ts"
import { saveCheckout } from "../store/agents/checkouts.ts"
import type { Hold } from "../store/agents/claims.ts"
import { heldBy } from "../store/agents/lists.ts"
import { moveAgentTask } from "../store/agents/moves.ts"
import { recordsByNum, type TaskRecord } from "../store/agents/records.ts"
import { childrenOf } from "../store/agents/relatives.ts"
import { openBlockers } from "../store/tasks/edges.ts"
import type { TaskRow } from "../store/tasks/rows.ts"
import { recordWarnings } from "../store/tasks/warnings.ts"
import { warnOfFailedPrerequisites, whyWithheld } from "../tasks/blockers.ts"
import { type Actor, claimLimitOf, type NamedActor, notConnected } from "./actor.ts"
import { ownWorktree } from "./checks.ts"
import { passGates } from "./gates.ts"
import { exitsOf, isTerminal, type Playbook, type PlaybookStatus, statusIn } from "./playbooks/playbook.ts"
import { leaseOf, Project } from "./project.ts"
import { Refusal, unknown } from "./refusal.ts"
import { warnOfReopenedPrerequisites, warnOfReopening } from "./reopening.ts"
import { warnOfOldResult } from "./results.ts"
import { requireTermsMet } from "./step-terms.ts"
import { actorOn, adoptPlaybook } from "./task-playbooks.ts"

/** The refusal of a move that the playbook does not list. */
export const illegalMove = (playbook: Playbook, task: TaskRecord, target: string): Refusal =>
  new Refusal({
    code: "INVALID_STATE",
    field: "status",
    message: `Task "${task.id}" cannot go from ${task.status} to ${target}. It can go to: ${statusIn(playbook, task).exits.join(", ") || "nothing"}.`,
  })

/** A status as the playbook defines it, if the task is in it or may go there. */
export const legalTarget = (
  playbook: Playbook,
  task: TaskRecord,
  status: string,
): Effect.Effect<PlaybookStatus, Refusal> => {
  const target =
    status === task.status ? statusIn(playbook, task) : exitsOf(playbook, task).find((exit) => exit.status === status)
  if (target !== undefined) return Effect.succeed(target)
  return Effect.fail(
    playbook.statuses.has(status)
      ? illegalMove(playbook, task, status)
      : unknown("status", "status", status, playbook.statuses.keys()),
  )
}

/** The most blockers that a reply names. */
export const mostBlockers = 100

const inTheWay = (task: TaskRecord, field: "blockers" | "children", others: ReadonlyArray<TaskRow>): Refusal => {
  const named = others.slice(0, 5).map((other) => `${other.id} (${other.status})`)
  const rest = others.length > named.length ? " and more" : ""
  const blockedBy = others.slice(0, mostBlockers).map((other) => other.id)
  const problem = field === "blockers" ? "waits for" : "has unfinished children"
  return new Refusal({
    code: "DEPENDENCY_NOT_SATISFIED",
    ...(field === "children" && { field }),
    message: `Task "${task.id}" ${problem}: ${named.join(", ")}${rest}.`,
    blockedBy,
  })
}

/** Refuses a task that has an open blocker, or whose ancestor has. */
export const requireUnblocked = Effect.fnUntraced(function* (task: TaskRecord) {
  if (task.blocked === 0) return
  const [blockers, withheld] = [yield* openBlockers(task.num, mostBlockers), yield* whyWithheld(task)]
  if (withheld === undefined) return yield* inTheWay(task, "blockers", blockers)
  return yield* new Refusal({
    code: "DEPENDENCY_NOT_SATISFIED",
    field: "parent",
    message: `Task "${task.id}" is ${withheld}.`,
    blockedBy: blockers.map((blocker) => blocker.id),
    suggestion: "Unblock or reopen that task, or move this one out of it with relink.",
  })
})

const requireChildrenEnded = Effect.fnUntraced(function* (task: TaskRecord) {
  const open = (yield* childrenOf(task.num)).filter((child) => !hasEnded(child.category))
  if (open.length > 0) return yield* inTheWay(task, "children", open)
})

/** What every move must pass, whoever makes it: the task's children, the terms of a step, and its gates. */
const vetMove = Effect.fnUntraced(function* (actor: Actor, task: TaskRecord, to: State, force: boolean) {
  if (to.category === "succeeded" || isTerminal(statusIn(actor.playbook, to))) yield* requireChildrenEnded(task)
  if (to.category === "succeeded") yield* requireTermsMet(task)
  return yield* passGates(actor, task, { to }, force)
})

const tagMismatch = (task: TaskRecord, tags: ReadonlyArray<string>): string | undefined => {
  const lacking = task.neededTags.filter((tag) => !tags.includes(tag))
  if (lacking.length > 0) return `the tags ${lacking.join(", ")}`
  const isWanted = task.wantedTags.length === 0 || task.wantedTags.some((tag) => tags.includes(tag))
  return isWanted ? undefined : `one of the tags ${task.wantedTags.join(", ")}`
}

/** Refuses an agent that already works on as many tasks as it may. */
export const requireRoom = Effect.fnUntraced(function* (agent: NamedActor) {
  const limit = yield* claimLimitOf(agent)
  const active = (yield* heldBy(agent.id)).filter((task) => task.category === "active")
  if (active.length < limit) return
  return yield* new Refusal({
    code: "CLAIM_LIMIT_REACHED",
    message: `"${agent.id}" may work on ${limit} at once, and has ${active.map((task) => task.id).join(", ")}.`,
    suggestion: "Finish or release one first.",
  })
})

const admit = Effect.fnUntraced(function* (holder: Actor, task: TaskRecord, to: State, force: boolean) {
  const { id, kind, playbook } = holder
  if (kind === "guest" || id === undefined) return yield* notConnected(id)
  const carriesOn = task.category === "active" && task.workerId === id
  const lacking = kind === "agent" && !carriesOn ? tagMismatch(task, holder.tags) : undefined
  if (lacking !== undefined) {
    return yield* new Refusal({
      code: "TAG_MISMATCH",
      message: `Task "${task.id}" needs ${lacking}, which "${id}" lacks.`,
    })
  }
  if (to.category === "active" && !carriesOn) {
    if (!force) yield* requireUnblocked(task)
    if (kind === "agent") yield* requireRoom({ ...holder, id })
    yield* refuseIfExhausted(task.num)
  }
  const lease = { millis: leaseOf(yield* Project), returnTo: playbook.onDisconnect }
  return { workerId: id, lease: kind === "agent" ? lease : undefined } satisfies Hold
})

/** Makes a move that nobody asked for, unless the task's gates or children hold it back. Says whether it moved. */
export const moveUnasked = Effect.fnUntraced(function* (actor: Actor, task: TaskRecord, to: State, reason: string) {
  const refusal = yield* vetMove(yield* actorOn({ ...actor, kind: "person" }, task), task, to, false).pipe(
    Effect.as(undefined),
    Effect.catchTag("Refusal", Effect.succeed),
  )
  if (refusal === undefined) yield* moveAgentTask(task, { to, workerId: actor.id, reason })
  else yield* warn(`Task "${task.id}" stays ${task.status}, though nothing blocks it now. ${refusal.message}`)
  return refusal === undefined
})

/** The agent tasks among `nums` that are now free to claim, and those of them that the project has move on. */
const announceFreed = Effect.fnUntraced(function* (actor: Actor, nums: ReadonlyArray<number>) {
  const unblocked = (yield* recordsByNum(nums)).filter(
    (task) => task.name === null && task.category === "waiting" && task.workerId === null,
  )
  const { enabled, target_state } = (yield* Project).config.auto_advance ?? {}
  const advanced: Array<TaskRecord> = []
  for (const task of enabled ? unblocked : []) {
    const to = exitsOf(actor.playbook, task).find((exit) => exit.status === target_state)
    if (to && (yield* moveUnasked(actor, task, to, "advanced, as nothing blocks it now"))) advanced.push(task)
  }
  return { unblocked, advanced }
})

/** A claimant works where it claims from. One that is handed a task has yet to show where that is. */
const noteWorktree = Effect.fnUntraced(function* (actor: Actor, task: TaskRecord, { workerId }: Hold) {
  const isNew = workerId !== task.workerId
  const isOwnMove = workerId === actor.id || (actor.kind === "person" && isNew)
  const worktree = (isOwnMove ? ownWorktree() : null) ?? (isNew ? null : task.checkout)
  if (worktree !== task.checkout) yield* saveCheckout(task.num, worktree)
})

/** How to make a transition. */
export interface TransitionOptions {
  /** Who is to hold the task. By default the actor where the status is active, and nobody otherwise. */
  readonly holder?: Actor | undefined
  /** Overrides open blockers and `warn` gates. */
  readonly force?: boolean | undefined
  readonly reason?: string | undefined
  /** The move is made in its holder's name but against its will, so its later writes are refused. */
  readonly evicts?: boolean | undefined
}

/**
 * Moves a task, once its new holder, its children and its gates allow. A refusal comes before any write. That the
 * actor may touch the task, and that the move is a legal one, is for the caller to check.
 */
export const transition = Effect.fnUntraced(function* (
  actor: Actor,
  task: TaskRecord,
  to: State,
  options: TransitionOptions = {},
) {
  const { force = false } = options
  const next = options.holder ?? (to.category === "active" ? actor : undefined)
  const holder = next && (yield* admit(next, task, to, force))
  // Approving a step early would let its run go on past work that is not done.
  if (to.category === "succeeded" && task.runId !== null) yield* requireUnblocked(task)
  const gates = yield* vetMove(actor, task, to, force)

  const takesOver = task.workerId !== null && ![actor.id, holder?.workerId].includes(task.workerId)
  const dispossesses = takesOver && task.leaseUntil !== null
  const remarks = [
    options.reason,
    next !== undefined && next.id !== actor.id && actor.kind !== "person"
      ? `assigned to ${next.id} by ${actor.id}`
      : undefined,
    dispossesses ? `taken from ${task.workerId}` : undefined,
    gates.skipped,
  ]
  const freed = yield* moveAgentTask(task, {
    to,
    holder,
    // Time in an active status is put down to whoever the event names.
    workerId: to.category === "active" ? holder?.workerId : actor.id,
    reason: remarks.filter(Boolean).join("; ") || undefined,
    dispossesses: dispossesses || options.evicts,
  })
  yield* adoptPlaybook(task, next ?? (task.workerId === actor.id ? actor : undefined))
  if (holder !== undefined) yield* noteWorktree(actor, task, holder)
  if (to.category === "succeeded") yield* Effect.andThen(warnOfOldResult(task), warnOfReopenedPrerequisites(task))
  if (hasEnded(task.category) && !hasEnded(to.category)) yield* warnOfReopening(task)
  yield* recordWarnings(gates.caveats.map((text) => ({ num: task.num, attempt: task.attempt, text })))
  if (to.category === "active" && task.category !== "active") yield* warnOfFailedPrerequisites(task)
  return { ...(yield* announceFreed(actor, freed)), gateWarnings: gates.warnings }
})
