/** Which playbooks a task is under. It remembers them, so that its gates hold whoever moves it, from whichever face. */

import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { findAgent } from "../store/agents/connected.ts"
import { savePlaybooks, type TaskRecord } from "../store/agents/records.ts"
import type { Actor } from "./actor.ts"
import { keepGates } from "./kept-gates.ts"
import type { Playbook } from "./playbooks/playbook.ts"
import { choosePlaybook } from "./project.ts"

const choiceOf = ({ playbook, overlays }: { playbook: string | null; overlays: ReadonlyArray<string> }) => [
  playbook ?? "",
  ...overlays,
]

/** A task's choices of playbook, with an agent's as the last if that agent is connected. */
const choicesWith = Effect.fnUntraced(function* (task: Pick<TaskRecord, "playbooks">, id: string | null | undefined) {
  const agent = id === null || id === undefined ? undefined : yield* findAgent(id)
  if (agent === undefined) return task.playbooks
  const choice = choiceOf(agent)
  return [...task.playbooks.filter((each) => String(each) !== String(choice)), choice]
})

/** Puts a task under the playbook of the agent that holds it, if one does, and has it keep its gates. */
export const adoptPlaybook = Effect.fnUntraced(function* (task: TaskRecord, by: Actor | undefined) {
  const choices = by?.kind === "agent" ? yield* choicesWith(task, by.id) : task.playbooks
  yield* keepGates({ ...task, playbooks: choices })
  if (JSON.stringify(choices) !== JSON.stringify(task.playbooks)) yield* savePlaybooks(task.num, choices)
})

/** Puts a new task under its maker's playbook. One that chose none leaves the choice to whoever takes the task. */
export const passOnPlaybook = Effect.fnUntraced(function* (num: number, by: Actor) {
  const [choice = [""]] = by.kind === "agent" ? yield* choicesWith({ playbooks: [] }, by.id) : []
  if (choice.join("") !== "") yield* savePlaybooks(num, [choice])
  yield* keepGates({ num, playbooks: [choice], keptGates: {} })
})

/** Every playbook that a task has been under. The last is its own: its holder's, or else its last holder's or maker's. */
export const playbooksOf = Effect.fnUntraced(function* (task: TaskRecord) {
  const found: Array<Playbook> = []
  for (const [name, ...overlays] of yield* choicesWith(task, task.leaseUntil === null ? null : task.workerId)) {
    yield* Effect.matchEffect(choosePlaybook(name || undefined, overlays), {
      onSuccess: (playbook) => Effect.sync(() => found.push(playbook)),
      onFailure: ({ message }) => warn(`Task "${task.id}" has a playbook that cannot be used. ${message}`),
    })
  }
  return found
})

/** An actor as it works on one task. An agent has chosen its playbook, while a person follows the task's own. */
export const actorOn = Effect.fnUntraced(function* <A extends Actor>(actor: A, task: TaskRecord) {
  const own = actor.kind === "person" ? (yield* playbooksOf(task)).at(-1) : undefined
  const onTask: A = own === undefined ? actor : { ...actor, playbook: own }
  return onTask
})
