/** What a task must have before it moves on. */

import * as Effect from "effect/Effect"
import type { State } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { type Attachment, attachmentsOf } from "../store/agents/attachments.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { entryOf } from "../values/maps.ts"
import type { Actor } from "./actor.ts"
import { type Standing, standingOfCheck } from "./checks.ts"
import type { Gate, PlaybookFile, Strictness } from "./config/schema.ts"
import { gatesOutOfReach } from "./kept-gates.ts"
import { exitsOf, isChecked, type Playbook } from "./playbooks/playbook.ts"
import { statusesGuarding } from "./playbooks/ways.ts"
import { choosePlaybook } from "./project.ts"
import { Refusal } from "./refusal.ts"
import { isOutdated } from "./results.ts"
import { playbooksOf } from "./task-playbooks.ts"
import type { UnmetGate } from "./views.ts"

/** What is changing: the status, the phase, or both. */
export interface Departure {
  readonly to?: State | undefined
  readonly leavesPhase?: boolean | undefined
}

const enforcementOf = (gate: Gate): Strictness => gate.enforcement ?? (isChecked(gate) ? "reject" : "warn")

const gatesIn = (playbook: Playbook, task: TaskRecord, { to, leavesPhase }: Departure): Array<Gate> => {
  const at = (place: string): ReadonlyArray<Gate> => entryOf(playbook.file.gates, place) ?? []
  // A failing check must not keep a task from being failed or given back.
  const givesUp = to?.category !== "succeeded" && to?.category !== "active"
  return [
    ...(to === undefined ? [] : statusesGuarding(playbook, task, to))
      .flatMap((status) => at(`status:${status}`))
      .filter((gate) => !(givesUp && isChecked(gate))),
    ...(leavesPhase && task.phase !== null ? at(`phase:${task.phase}`) : []),
  ]
}

/** A playbook with other gates. Those of a status that it lacks cannot be placed on any way, so they guard completion. */
const withGates = (playbook: Playbook, gates: NonNullable<PlaybookFile["gates"]>): Playbook => {
  const isAdrift = (place: string): boolean =>
    place === "status:completed" ||
    (place.startsWith("status:") && !playbook.statuses.has(place.slice("status:".length)))
  const adrift = Object.entries(gates).flatMap(([place, list]) => (isAdrift(place) ? list : []))
  return { ...playbook, file: { ...playbook.file, gates: { ...gates, "status:completed": adrift } } }
}

/** The playbooks that have a say in a task, each with those of its gates that count. None is shed by choosing another. */
const rulesFor = Effect.fnUntraced(function* (actor: Actor, task: TaskRecord) {
  const binds = (gate: Gate): boolean => isChecked(gate) || enforcementOf(gate) === "reject"
  const others = [...(yield* playbooksOf(task)), ...(actor.kind === "person" ? [yield* choosePlaybook()] : [])]
  const kept = (yield* gatesOutOfReach(task)).map((gates) => withGates(actor.playbook, gates))
  return [
    ...[actor.playbook, ...kept].map((playbook) => ({ playbook, counts: (): boolean => true })),
    ...others.map((playbook) => ({ playbook, counts: binds })),
    { playbook: yield* choosePlaybook("default"), counts: isChecked },
  ]
})

const standingOfEvidence = (task: TaskRecord, gate: Gate, attached: ReadonlyArray<Attachment>): Standing => {
  const evidence = attached.filter(({ type }) => type === gate.type)
  if (evidence.some((each) => !isOutdated(task, each))) return {}
  const old = evidence.length === 0 ? "" : ", as the last is from before the task was reopened"
  return { remedy: `attach one of the type "${gate.type}"${gate.description ? ` (${gate.description})` : ""}${old}` }
}

const examine = Effect.fnUntraced(function* (actor: Actor, task: TaskRecord, departures: ReadonlyArray<Departure>) {
  const found = (yield* rulesFor(actor, task)).flatMap(({ playbook, counts }) =>
    departures.flatMap((departure) => gatesIn(playbook, task, departure)).filter(counts),
  )
  const gates = new Map(
    found.map((gate) => [JSON.stringify([gate.type, gate.task, gate.input, enforcementOf(gate)]), gate]),
  )
  const attached = gates.size === 0 ? [] : yield* attachmentsOf([task.num])
  const [unmet, caveats]: [Array<UnmetGate>, Array<string>] = [[], []]
  for (const gate of gates.values()) {
    const { remedy, caveat } =
      gate.task === undefined
        ? standingOfEvidence(task, gate, attached)
        : yield* standingOfCheck(actor, task, gate, gate.task)
    if (remedy !== undefined)
      unmet.push({
        type: gate.type,
        description: gate.description,
        task: gate.task,
        enforcement: enforcementOf(gate),
        remedy,
      })
    if (caveat !== undefined) caveats.push(caveat)
  }
  yield* Effect.forEach(caveats, warn)
  return { unmet, caveats }
})

/** The unmet gates on any way out of a task's present status and phase, and on the way to any `further` one. */
export const pendingGates = (actor: Actor, task: TaskRecord, further?: State) => {
  const departures = [further, ...exitsOf(actor.playbook, task)].map((to) => ({ to, leavesPhase: true }))
  return Effect.map(examine(actor, task, departures), ({ unmet }) => unmet)
}

/**
 * Refuses a change that a gate holds back. Gives warnings, words for the history if `force` skipped a gate, and the
 * caveats of those that are met.
 */
export const passGates = Effect.fnUntraced(function* (
  actor: Actor,
  task: TaskRecord,
  departure: Departure,
  force = false,
) {
  const { unmet, caveats } = yield* examine(actor, task, [departure])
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
  const warnings = unmet.map((gate) => `The gate ${gate.type} is not met: ${gate.remedy}.`)
  // An agent's reply has a field of its own for these.
  if (actor.kind === "person") yield* Effect.forEach(warnings, warn)
  return { warnings, caveats, skipped: skipped.length === 0 ? undefined : `skipped gates: ${names(skipped)}` }
})

/** Every gate of a task that a code task checks, wherever in its playbooks. */
export const checkedGatesOf = (actor: Actor, task: TaskRecord) =>
  Effect.map(rulesFor(actor, task), (rules) =>
    rules.flatMap(({ playbook }) => Object.values(playbook.file.gates ?? {}).flat()).filter(isChecked),
  )
