/** What a task must have before it moves on. */
import * as Effect from "effect/Effect"
import { hasEnded, type State } from "../graph/status.ts"
import { attachmentsOf } from "../store/agents/attachments.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { latestCheck } from "../store/agents/relatives.ts"
import { payloadsOf } from "../store/tasks.ts"
import { unseal } from "../store/vault.ts"
import { decode } from "../values/codec.ts"
import { entryOf } from "../values/maps.ts"
import type { Gate, Strictness } from "./config/schema.ts"
import { exitsOf, type Playbook } from "./playbooks/playbook.ts"
import { Refusal } from "./refusal.ts"

/** A gate that is not met, and how to meet it. */
export interface UnmetGate extends Gate {
  readonly enforcement: Strictness
  readonly remedy: string
}

/** What is changing: the status, the phase, or both. */
export interface Departure {
  readonly to?: State | undefined
  readonly leavesPhase?: boolean | undefined
}

const gatesAt = ({ file }: Playbook, place: string): ReadonlyArray<Gate> => entryOf(file.gates, place) ?? []

/** Gates guard the way out of a status or phase. Nothing follows completion, so its gates guard the way in. */
const gatesOf = (playbook: Playbook, task: TaskRecord, { to, leavesPhase }: Departure): Array<Gate> => {
  const isMoving = to !== undefined && to.status !== task.status
  // A failing check must not keep a task from being failed or given back.
  const givesUp = to?.category !== "succeeded" && to?.category !== "active"
  const leaving = isMoving && task.category !== "succeeded" ? gatesAt(playbook, `status:${task.status}`) : []
  const completions = isMoving && to.category === "succeeded" ? [...new Set([to.status, "completed"])] : []
  return [
    ...leaving.filter((gate) => gate.task === undefined || !givesUp),
    ...completions.flatMap((status) => gatesAt(playbook, `status:${status}`)),
    ...(leavesPhase && task.phase !== null ? gatesAt(playbook, `phase:${task.phase}`) : []),
  ]
}

/** Why a code task's success does not vouch for the task yet; `undefined` if it does. */
const whyUnchecked = Effect.fnUntraced(function* (task: TaskRecord, gate: Gate, name: string) {
  const again = `call enqueue with name "${name}" and for_task "${task.id}"`
  const check = yield* latestCheck(task.num, name)
  if (check === undefined) return again
  if (check.createdAt < (task.claimedAt ?? 0)) return `${name} #${check.num} ran before this claim; ${again}`
  if (!hasEnded(check.category)) return `wait for ${name} #${check.num}, which is ${check.status}`
  if (check.category !== "succeeded") return `${name} #${check.num} is ${check.status}; fix the cause, then ${again}`
  if (gate.input === undefined) return undefined
  const [payload] = yield* payloadsOf([check.num])
  const input = decode(yield* unseal(payload?.input ?? "null"))
  // Loaded here, as it would add to the start-up of every `snap task`.
  const { isDeepStrictEqual } = process.getBuiltinModule("node:util")
  return isDeepStrictEqual(input, gate.input)
    ? undefined
    : `${name} #${check.num} had another input than the gate's; ${again}`
})

const unmetAmong = Effect.fnUntraced(function* (task: TaskRecord, gates: ReadonlyArray<Gate>) {
  const unmet: Array<UnmetGate> = []
  const attached = gates.length === 0 ? [] : yield* attachmentsOf([task.num])
  for (const gate of new Set(gates)) {
    const remedy =
      gate.task !== undefined
        ? yield* whyUnchecked(task, gate, gate.task)
        : attached.some(({ type }) => type === gate.type)
          ? undefined
          : `attach one of the type "${gate.type}"${gate.description ? ` (${gate.description})` : ""}`
    const enforcement = gate.enforcement ?? (gate.task === undefined ? "warn" : "reject")
    if (remedy !== undefined) unmet.push({ ...gate, enforcement, remedy })
  }
  return unmet
})

/** The unmet gates on any way out of a task's present status and phase. */
export const pendingGates = (playbook: Playbook, task: TaskRecord) =>
  unmetAmong(
    task,
    [undefined, ...exitsOf(playbook, task)].flatMap((to) => gatesOf(playbook, task, { to, leavesPhase: true })),
  )

/** Refuses a change that a gate holds back. Gives warnings, and words for the history if `force` skipped a gate. */
export const passGates = Effect.fnUntraced(function* (
  playbook: Playbook,
  task: TaskRecord,
  departure: Departure,
  force = false,
) {
  const unmet = yield* unmetAmong(task, gatesOf(playbook, task, departure))
  const names = (gates: ReadonlyArray<UnmetGate>): string => gates.map((gate) => gate.type).join(", ")
  const holding = unmet.filter(({ enforcement }) => enforcement === "reject" || (enforcement === "warn" && !force))
  if (holding.length > 0) {
    return yield* new Refusal({
      code: "GATES_NOT_SATISFIED",
      message: `Task "${task.id}" has unmet gates: ${names(holding)}.`,
      details: holding.map((gate) => `${gate.type}: ${gate.remedy}.`).join(" "),
      ...(holding.every((gate) => gate.enforcement === "warn") && {
        suggestion: "Meet them, or use force to skip them.",
      }),
    })
  }
  const skipped = unmet.filter((gate) => gate.enforcement === "warn")
  return {
    warnings: unmet.map((gate) => `The gate ${gate.type} is not met: ${gate.remedy}.`),
    skipped: skipped.length === 0 ? undefined : `skipped gates: ${names(skipped)}`,
  }
})

/** The gate, anywhere in a playbook, that a code task checks with a fixed input. */
export const gateCheckedBy = ({ file }: Playbook, name: string): Gate | undefined =>
  Object.values(file.gates ?? {})
    .flat()
    .find((gate) => gate.task === name && gate.input !== undefined)
