/** Where an agent stands: what it has lost, and why it is offered nothing. */

import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { closableParents, listRecords, unsuitedTo } from "../store/agents/lists.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { connectedActor, noLongerHeld } from "./actor.ts"
import { resolveClaimFilter } from "./next.ts"
import { type ClaimFilter, toAgentTask } from "./views.ts"

/** Tells a worker that a task was taken from it, and who has it now. */
export const describeLoss = (workerId: string, task: TaskRecord): string =>
  noLongerHeld(workerId, task, task.endedAt === null ? (task.workerId ?? undefined) : undefined)

/** Tells a worker of each task that was taken from it. */
export const warnOfLostTasks = (workerId: string, tasks: ReadonlyArray<TaskRecord>): Effect.Effect<void> =>
  Effect.forEach(tasks, (task) => warn(describeLoss(workerId, task)), { discard: true })

/** Up to `limit` of each kind of unfinished task that an agent is not offered, the most urgent first. */
export const outlookFor = Effect.fnUntraced(function* (workerId: string, asked: ClaimFilter, limit: number) {
  const [agent, filter] = [yield* connectedActor(workerId), yield* resolveClaimFilter(asked)]
  const scope = { ...filter, recursive: true, kind: "agent" } as const
  const page = { limit, sortBy: "priority" } as const
  const paused = yield* listRecords({ ...scope, categories: ["paused"] }, page)
  const waiting = yield* listRecords({ ...scope, blocked: true }, page)
  return {
    blocked: [...paused.tasks, ...waiting.tasks].slice(0, limit).map(toAgentTask),
    closable: (yield* closableParents(scope, limit)).map(toAgentTask),
    unsuited: (yield* unsuitedTo({ name: agent.id, tags: agent.tags, filter }, limit)).map(toAgentTask),
  }
})
