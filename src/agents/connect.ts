/** Agents joining and leaving. */

import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { type AgentRow, deleteAgent, isWorkerIdTaken, saveAgent, saveOverlays } from "../store/agents/connected.ts"
import { heartbeat } from "../store/agents/leases.ts"
import { heldBy } from "../store/agents/lists.ts"
import { lostTasksOf } from "../store/agents/lost-claims.ts"
import { dropMarks } from "../store/agents/marks.ts"
import { moveAgentTask } from "../store/agents/moves.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { changeAgent, changeSilentAgents } from "../store/agents/transitions.ts"
import { type Actor, asActor, notConnected, requireAgent } from "./actor.ts"
import { strayedFrom } from "./checks.ts"
import { checkId, freshId } from "./ids.ts"
import { warnUnlessConnected } from "./mistyped.ts"
import { overlayDiff, type Playbook } from "./playbooks/playbook.ts"
import { choosePlaybook, leaseOf, Project, vetTags } from "./project.ts"
import { invalid, Refusal, unknown } from "./refusal.ts"
import { warnOfLostTasks } from "./standing.ts"
import { legalTarget, transition } from "./transitions.ts"

/** An agent that asks to join. */
export interface Joining {
  readonly id?: string | undefined
  readonly tags?: ReadonlyArray<string> | undefined
  readonly playbook?: string | undefined
  readonly overlays?: ReadonlyArray<string> | undefined
  /** Takes over a connected id, with its claims. What it leaves out stays as it was. */
  readonly force?: boolean | undefined
  /** It has joined before and has not restarted since, so it means to be rid of what it leaves out. */
  readonly startsOver?: boolean | undefined
}

/** Fills in what a returning agent left out. It must be able to return even if its playbook's file is gone. */
const resuming = Effect.fnUntraced(function* (asked: Joining, before: AgentRow | undefined) {
  if (before === undefined || asked.startsOver) return asked
  const joining = { ...asked, tags: asked.tags ?? before.tags }
  // Overlays are chosen for a playbook, so the two are kept or replaced together.
  if (asked.playbook !== undefined || asked.overlays !== undefined) return joining
  const rules = { playbook: before.playbook ?? undefined, overlays: before.overlays }
  return yield* choosePlaybook(rules.playbook, rules.overlays).pipe(
    Effect.as<Joining>({ ...joining, ...rules }),
    Effect.catch(({ message }) =>
      Effect.as(warn(`The playbook and overlays that "${before.id}" had were not kept. ${message}`), joining),
    ),
  )
})

/** What a returning agent had and has no longer, because it left that out. */
const resetBy = (joining: Joining, before: AgentRow | undefined): Pick<Joining, "tags" | "playbook" | "overlays"> =>
  before === undefined
    ? {}
    : {
        ...(joining.tags === undefined && before.tags.length > 0 && { tags: before.tags }),
        ...(joining.playbook === undefined && before.playbook !== null && { playbook: before.playbook }),
        ...(joining.overlays === undefined && before.overlays.length > 0 && { overlays: before.overlays }),
      }

/** Tells an agent what was reset, under the names by which it would give that again. */
export const warnOfReset = (reset: object): Effect.Effect<void> =>
  Object.values(reset).every((value) => value === undefined)
    ? Effect.void
    : warn(`What this call left out was reset. To have it back, connect again with ${JSON.stringify(reset)}.`)

/** Registers an agent. */
export const connect = (asked: Joining) =>
  changeAgent(
    asked.id,
    Effect.fnUntraced(function* (connected: AgentRow | undefined) {
      const before = asked.force ? connected : undefined
      const [project, joining] = [yield* Project, yield* resuming(asked, before)]
      const [tags, overlays] = [[...new Set(joining.tags)], [...new Set(joining.overlays)]]
      const tagWarnings = yield* vetTags(yield* choosePlaybook(joining.playbook, overlays), tags)
      const { agent_id_words = 2, agent_id_case = "pascal-case" } = project.config.ids ?? {}
      const id = joining.id ?? (yield* freshId(agent_id_words, agent_id_case, isWorkerIdTaken))
      yield* checkId("id", id)
      if ((yield* isWorkerIdTaken(id)) && before === undefined) {
        return yield* new Refusal({
          code: "ALREADY_EXISTS",
          field: "id",
          message: `A worker "${id}" is already connected.`,
          suggestion: "Choose another id, or pass force to carry on as that worker.",
        })
      }
      yield* saveAgent({ id, tags, overlays, playbook: joining.playbook ?? null })
      yield* heartbeat(id, leaseOf(project))
      yield* warnOfLostTasks(id, yield* lostTasksOf(id))
      yield* Effect.forEach(
        (yield* heldBy(id)).flatMap((task) => strayedFrom(id, task) ?? []),
        warn,
      )
      const agent = yield* requireAgent(id)
      return { agent, actor: yield* asActor(agent), tagWarnings, reset: resetBy(joining, before) }
    }),
  )

const finalStatusIn = (playbook: Playbook, status: string | undefined) => {
  const final = status === undefined ? playbook.onDisconnect : playbook.statuses.get(status)
  if (final === undefined) return Effect.fail(unknown("finalStatus", "status", status ?? "", playbook.statuses.keys()))
  return final.category === "active"
    ? Effect.fail(invalid("finalStatus", `finalStatus must be untimed, and ${status} is timed.`))
    : Effect.succeed(final)
}

/** How an agent leaves. */
export interface Leaving {
  /** Where its tasks go. Its playbook's disconnect status is always open; any other is a move like any other. */
  readonly finalStatus?: string | undefined
  /** Why someone else removes it. Its late writes are then refused. */
  readonly evictedFor?: string | undefined
}

/** Removes an agent, with its claims and marks. An unknown one has none. */
export const disconnect = (id: string, { finalStatus, evictedFor }: Leaving = {}) =>
  changeAgent(
    id,
    Effect.fnUntraced(function* (agent: AgentRow | undefined) {
      if (agent === undefined) yield* warnUnlessConnected(id)
      // It must be able to leave even if its playbook's file is gone.
      const playbook = yield* Effect.catch(choosePlaybook(agent?.playbook, agent?.overlays), () => choosePlaybook())
      const actor: Actor = { kind: "agent", id, tags: agent?.tags ?? [], playbook }
      const to = yield* finalStatusIn(playbook, finalStatus)
      const evicts = evictedFor !== undefined
      const reason = evicts ? `evicted: ${evictedFor}` : "disconnected"
      const marks = yield* dropMarks({ workerId: id }, reason)
      // A claim made with `snap task` under the same name sends no heartbeats, so silence says nothing of it.
      const isByHand = (task: TaskRecord): boolean => task.leaseUntil === null && task.assignee === id
      const held = agent === undefined ? [] : (yield* heldBy(id)).filter((task) => !evicts || !isByHand(task))
      // Children are newer than their parents as a rule, and must end first.
      const tasks = held.sort((a, b) => b.num - a.num)
      for (const task of tasks) {
        if (to.status === playbook.onDisconnect.status) {
          yield* moveAgentTask(task, { to, workerId: id, reason, dispossesses: evicts })
        } else {
          yield* transition(actor, task, yield* legalTarget(playbook, task, to.status), { reason, evicts })
        }
      }
      yield* deleteAgent(id)
      const released = tasks.map((task) => ({ id: task.id, status: to.status }))
      return { tasks: tasks.length, released, marks: marks.length, finalStatus: to.status }
    }),
  )

/** Disconnects every agent that has been silent for longer than `seconds`. */
export const evictSilent = (seconds: number, finalStatus?: string) =>
  changeSilentAgents(
    seconds * 1000,
    Effect.fnUntraced(function* (ids: ReadonlyArray<string>) {
      // A lease that has run out has returned its task already, to the status that its holder's playbook names.
      const returned = (yield* Effect.forEach(ids, lostTasksOf)).flat().filter((task) => task.workerId === null)
      for (const task of returned.filter(({ status }) => status !== (finalStatus ?? status)))
        yield* warn(`"${task.id}" had already been taken from its worker. It is ${task.status}, not ${finalStatus}.`)
      const left = yield* Effect.forEach(ids, (id) =>
        disconnect(id, { finalStatus, evictedFor: `silent for over ${seconds} s` }),
      )
      const released = left.flatMap((each) => each.released)
      const statuses = new Set([...released, ...returned].map((task) => task.status))
      if (statuses.size > 1) {
        const places = [...released, ...returned].map(({ id, status }) => `"${id}" is ${status}`)
        yield* warn(`The tasks did not all go to one status: ${places.join(", ")}.`)
      }
      return {
        ids,
        tasks: released.length,
        marks: left.reduce((sum, each) => sum + each.marks, 0),
        finalStatus:
          [...statuses][0] ??
          left[0]?.finalStatus ??
          (yield* finalStatusIn(yield* choosePlaybook(), finalStatus)).status,
      }
    }),
  )

/** Turns one of an agent's overlays on or off. */
export const switchOverlay = (id: string, overlay: string, on: boolean) =>
  changeAgent(
    id,
    Effect.fnUntraced(function* (agent: AgentRow | undefined) {
      if (agent === undefined) return yield* notConnected(id)
      if (agent.overlays.includes(overlay) === on)
        return yield* invalid("overlay", `The overlay "${overlay}" is ${on ? "already" : "not"} active.`)
      const overlays = on ? [...agent.overlays, overlay] : agent.overlays.filter((name) => name !== overlay)
      const actor = yield* asActor({ ...agent, overlays })
      yield* saveOverlays(id, overlays)
      return { actor, overlays, diff: overlayDiff(yield* choosePlaybook(agent.playbook), actor.playbook) }
    }),
  )
