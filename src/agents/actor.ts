/** Who asks for a change, and what that allows. */

import * as Effect from "effect/Effect"
import { hasLostClaim } from "../store/agents/claims.ts"
import { type AgentRow, findAgent } from "../store/agents/connected.ts"
import { getRecord, type TaskRecord } from "../store/agents/records.ts"
import { changeTask } from "../store/agents/transitions.ts"
import type { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { type Playbook, roleFor } from "./playbooks/playbook.ts"
import { choosePlaybook, Project } from "./project.ts"
import { Refusal } from "./refusal.ts"
import type { Caller } from "./views.ts"

/** Work under the rules of a project. */
export type Ruled<A, E = never> = Effect.Effect<A, E | Refusal | StoreError, Database | Project>

/**
 * - `agent`: connected; its claims are leases, and its tags and limits count.
 * - `guest`: has not connected, so it may change what nobody holds, but claim nothing.
 * - `person`: at a terminal or the dashboard; may change any task, and keeps a claim until it is ended.
 */
export interface Actor {
  readonly kind: "agent" | "guest" | "person"
  /** What the history records; absent for a guest that gave no name. */
  readonly id: string | undefined
  readonly tags: ReadonlyArray<string>
  readonly playbook: Playbook
}

/** An actor that can hold a task. */
export type NamedActor = Actor & { readonly id: string }

/** A connected agent, under the playbook that it chose. */
export const asActor = (agent: AgentRow): Ruled<NamedActor> =>
  Effect.map(choosePlaybook(agent.playbook, agent.overlays), (playbook) => ({
    kind: "agent",
    id: agent.id,
    tags: agent.tags,
    playbook,
  }))

/** The agent of this id, or else a guest. */
const actorFor = Effect.fnUntraced(function* (
  id: string | undefined,
): Effect.fn.Return<Actor, Refusal | StoreError, Database | Project> {
  const agent = id === undefined ? undefined : yield* findAgent(id)
  return agent ? yield* asActor(agent) : { kind: "guest", id, tags: [], playbook: yield* choosePlaybook() }
})

/** The refusal of a worker that has not connected. */
export const notConnected = (id: string | undefined, field = "by"): Refusal =>
  new Refusal({
    code: "AGENT_NOT_FOUND",
    field,
    message: `No worker "${id}" is connected.`,
    suggestion: "Call connect first.",
  })

/** Refuses an id that is not connected. */
export const requireAgent = (id: string, field?: string): Ruled<AgentRow> =>
  Effect.flatMap(findAgent(id), (agent) => (agent ? Effect.succeed(agent) : Effect.fail(notConnected(id, field))))

/** {@link requireAgent} as an actor. */
export const connectedActor = (id: string, field?: string): Ruled<NamedActor> =>
  Effect.flatMap(requireAgent(id, field), asActor)

/** A person, under the project's default playbook. */
export const person = (id: string): Ruled<NamedActor> =>
  Effect.map(choosePlaybook(), (playbook) => ({ kind: "person", id, tags: [], playbook }))

/** Whoever calls a service. */
export const actorOf = (by: Caller): Ruled<Actor> => (by.kind === "person" ? person(by.id) : actorFor(by.id))

/** What `max_claims` reads where nothing sets a limit. */
export const unlimited = 2147483647

/** How many tasks an agent may work on at once: the lower of its role's limit and the project's. 0 sets none. */
export const claimLimitOf = ({ playbook, tags }: Actor): Effect.Effect<number, never, Project> =>
  Project.useSync(({ config }) =>
    Math.min(roleFor(playbook, tags)?.max_claims || unlimited, config.server?.claim_limit || unlimited),
  )

/** Refuses a code task, which only an engine moves. */
export const refuseCodeTask = (task: TaskRecord): Effect.Effect<void, Refusal> =>
  task.name === null
    ? Effect.void
    : Effect.fail(
        new Refusal({
          code: "INVALID_STATE",
          message: `Task #${task.num} is the code task "${task.name}", which only an engine runs.`,
          suggestion: `Wait for it or link to it. A person can use "snap cancel ${task.num}" or "snap retry ${task.num}".`,
        }),
      )

/** An agent task, by id or number. */
export const getAgentTask = (reference: string) => Effect.tap(getRecord(reference), refuseCodeTask)

/** Changes an agent task, all or nothing, as `decide` sees fit. */
export const changeAgentTask = <A, E, R>(reference: string, decide: (task: TaskRecord) => Effect.Effect<A, E, R>) =>
  changeTask(reference, (task) => Effect.flatMap(refuseCodeTask(task), () => decide(task)))

/** Tells a worker that a task is not its own any more. */
export const noLongerHeld = (workerId: string, task: TaskRecord, holder?: string): string =>
  `"${workerId}" no longer holds "${task.id}": its lease ran out or the task was taken over. It is now ${task.status}${holder === undefined ? "" : `, held by "${holder}"`}.`

/** Refuses a write from an agent whose claim on the task was taken away, as what it reports may be out of date. */
export const refuseLateWrite = Effect.fnUntraced(function* (actor: Pick<Actor, "id" | "kind">, task: TaskRecord) {
  if (actor.kind === "person" || actor.id === undefined || actor.id === task.workerId) return
  if (!(yield* hasLostClaim(task.num, actor.id))) return
  return yield* new Refusal({
    code: "NOT_OWNER",
    message: noLongerHeld(actor.id, task),
    suggestion: "Claim it again if it is still free.",
  })
})

/** Refuses an actor that does not hold a task which someone holds. A claim is told ALREADY_CLAIMED. */
export const requireAccess = Effect.fnUntraced(function* (
  actor: Actor,
  task: TaskRecord,
  intent: "claim" | "change",
  force = false,
) {
  if (force || actor.kind === "person") return
  if (intent === "change") yield* refuseLateWrite(actor, task)
  if (task.workerId === null || task.workerId === actor.id || task.endedAt !== null) return
  return yield* new Refusal({
    code: intent === "claim" ? "ALREADY_CLAIMED" : "NOT_OWNER",
    message: `Task "${task.id}" is held by "${task.workerId}".`,
    details: `held_by: ${task.workerId}`,
    suggestion: intent === "claim" ? "Take another with claim_next." : "Pass force to override its holder.",
  })
})
