/** Changing an agent task under the actor's playbook: its fields, attachments, phase, holder and status at once. */

import * as Effect from "effect/Effect"
import { hasEnded } from "../graph/status.ts"
import { type Fields, reread, setFields, type TaskRecord } from "../store/agents/records.ts"
import { recordEvents } from "../store/tasks/events.ts"
import { type Actor, changeAgentTask, connectedActor, requireAccess } from "./actor.ts"
import { addAttachment, type NewAttachment, vetAttachment } from "./attachments.ts"
import { vetFields } from "./create.ts"
import { recordClearing } from "./edits.ts"
import { passGates } from "./gates.ts"
import { handoverStatus } from "./handover.ts"
import { exitsOf, statusIn } from "./playbooks/playbook.ts"
import { promptsFor } from "./playbooks/prompts.ts"
import { completionOf } from "./playbooks/ways.ts"
import { invalid } from "./refusal.ts"
import { requireResultOpen } from "./results.ts"
import { actorOn } from "./task-playbooks.ts"
import { illegalMove, legalTarget, transition } from "./transitions.ts"

/** What to change. All of it happens, or none. */
export interface Change {
  readonly fields?: Omit<Fields, "result" | "metrics" | "thought"> | undefined
  readonly status?: string | undefined
  /** A connected agent that is to hold the task. The status then defaults to `assigned`, or else stays. */
  readonly assignee?: string | undefined
  /** They count towards this change's gates. */
  readonly attachments?: ReadonlyArray<NewAttachment> | undefined
  readonly reason?: string | undefined
  /** Overrides another's claim, open blockers and `warn` gates. */
  readonly force?: boolean | undefined
}

/** A malformed attachment is skipped with a warning. Losing a result, or content for its size, refuses the change. */
const attachAll = Effect.fnUntraced(function* (
  actor: Actor,
  task: TaskRecord,
  attachments: ReadonlyArray<NewAttachment>,
) {
  const added: Array<Effect.Success<ReturnType<typeof addAttachment>>> = []
  const warnings: Array<string> = []
  for (const given of attachments) {
    const vetted = yield* Effect.catchIf(
      vetAttachment(actor, given),
      ({ field, code }) => given.type !== "result" && !(field === "content" && code === "INVALID_FIELD_VALUE"),
      ({ message }) => Effect.sync(() => void warnings.push(`Skipped the attachment "${given.type}": ${message}`)),
    )
    if (vetted !== undefined) added.push(yield* addAttachment(task, vetted))
  }
  return { added, warnings: [...warnings, ...added.flatMap((attachment) => attachment.warnings)] }
})

const changePhase = Effect.fnUntraced(function* (actor: Actor, task: TaskRecord, phase: string | null, change: Change) {
  const gates = yield* passGates(actor, task, { leavesPhase: true }, change.force)
  const reason = [change.reason, gates.skipped].filter(Boolean).join("; ") || undefined
  yield* recordEvents([{ num: task.num, phase: phase ?? undefined, workerId: actor.id, reason }])
  return gates.warnings
})

const applyChange = Effect.fnUntraced(function* (caller: Actor, before: TaskRecord, change: Change) {
  const actor = yield* actorOn(caller, before)
  const status =
    change.status ??
    (change.assignee === undefined ? undefined : yield* handoverStatus(actor.playbook, before, change.assignee))
  const isClaim =
    status !== undefined && statusIn(actor.playbook, { ...before, status }).category === "active" && !change.assignee
  yield* requireAccess(actor, before, isClaim ? "claim" : "change", change.force)
  const to = status === undefined ? undefined : yield* legalTarget(actor.playbook, before, status)
  const assignee = change.assignee === undefined ? undefined : yield* connectedActor(change.assignee, "assignee")
  if (assignee && to?.category !== "waiting" && to?.category !== "active") {
    return yield* invalid("assignee", `A task that is ${status} cannot have an assignee.`)
  }

  const reopens = hasEnded(before.category) && to !== undefined && !hasEnded(to.category)
  for (const { type, content } of reopens ? [] : (change.attachments ?? [])) {
    if (type === "result") yield* requireResultOpen(actor, before, { content: content ?? "", force: change.force })
  }

  const { fields, phaseWarnings, tagWarnings } = yield* vetFields(actor, change.fields ?? {})
  const attached = yield* attachAll(actor, before, change.attachments ?? [])
  const phaseGateWarnings =
    fields.phase === undefined || fields.phase === before.phase
      ? []
      : yield* changePhase(actor, before, fields.phase, change)
  if (Object.values(fields).some((value) => value !== undefined)) yield* setFields([before.num], fields)

  const holder = assignee ?? (isClaim && actor.kind !== "person" ? actor : undefined)
  const isMoving =
    to !== undefined && (to.status !== before.status || (holder !== undefined && holder.id !== before.workerId))
  const moved = isMoving ? yield* transition(actor, yield* reread(before), to, { ...change, holder }) : undefined
  if (!isMoving && change.reason && (fields.phase ?? before.phase) === before.phase)
    yield* recordEvents([{ num: before.num, workerId: actor.id, reason: change.reason }])
  const cleared = yield* recordClearing(before, fields, actor.id)
  const task = yield* reread(before)
  // Taking over work in progress is, to the one who takes it, a start.
  const seenBefore =
    isMoving && isClaim && before.workerId !== actor.id && before.category === "active"
      ? { ...before, status: "", category: "waiting" as const }
      : before
  return {
    task,
    unblocked: moved?.unblocked ?? [],
    advanced: moved?.advanced ?? [],
    attached: attached.added.map(({ warnings: _, ...attachment }) => attachment),
    cleared,
    warnings: {
      phase: phaseWarnings,
      tags: tagWarnings,
      gates: [...phaseGateWarnings, ...(moved?.gateWarnings ?? [])],
      attachments: attached.warnings,
    },
    prompts: promptsFor({ ...actor, id: actor.id ?? "" }, seenBefore, task),
  }
})

/** Changes a task, and gives it as it is stored afterwards, with all that the actor should be told. */
export const updateTask = (caller: Actor, reference: string, change: Change) =>
  changeAgentTask(reference, (task) => applyChange(caller, task, change))

/** Takes a task into the first active status that its own leads to. Its holder may repeat this harmlessly. */
export const claimTask = (actor: Actor, reference: string, force = false) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* requireAccess(actor, task, "claim", force)
      const to =
        task.category === "active" ? task : exitsOf(actor.playbook, task).find((exit) => exit.category === "active")
      if (to === undefined) return yield* illegalMove(actor.playbook, task, "a timed status")
      return yield* applyChange(actor, task, { status: to.status, force })
    }),
  )

/** Moves a task to the status that means done in the actor's playbook. `result` is JSON. */
export const completeTask = (actor: Actor, reference: string, result: string | undefined, force?: boolean) =>
  updateTask(actor, reference, {
    status: completionOf(actor.playbook).status,
    attachments: result === undefined ? [] : [{ type: "result", content: result, mime: "application/json" }],
    force,
  })
