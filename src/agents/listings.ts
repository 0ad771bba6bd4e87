/** What agents are told about tasks beyond their fields: what holds them back, how they ended, and what is near them. */
import * as Effect from "effect/Effect"
import type { EdgeRule } from "../graph/edges.ts"
import { hasEnded, hasStopped } from "../graph/status.ts"
import { allMetrics, heldBy, totalsByStatus } from "../store/agents/lists.ts"
import { prerequisitesOf, reasonsFor } from "../store/agents/prerequisites.ts"
import { recordsByNum, type TaskRecord } from "../store/agents/records.ts"
import { blockingRules, type Direction } from "../store/agents/relatives.ts"
import { totalOfAgentTasks } from "../store/spend/cost-totals.ts"
import { openBlockers } from "../store/tasks/edges.ts"
import { payloadsOf } from "../store/tasks/rows.ts"
import { statusWithReason, whyWithheld } from "../tasks/blockers.ts"
import { makeExplainer } from "../tasks/explain.ts"
import { errorSummary } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"
import { readable } from "../values/readable.ts"
import { walk } from "./links.ts"
import { sumBy, sumMetrics } from "./tracking.ts"
import { mostBlockers } from "./transitions.ts"
import { type AgentTask, toAgentTask } from "./views.ts"

const recordOf = ({ number }: AgentTask) => Effect.map(recordsByNum([number]), (records) => records.at(0))
const toViews = Effect.map((records: ReadonlyArray<TaskRecord>) => records.map(toAgentTask))

export const tasksHeldBy = (workerId: string) => toViews(heldBy(workerId))

export const waitsOf = Effect.fnUntraced(function* (task: AgentTask) {
  const blocked = task.blocked ? yield* recordOf(task) : undefined
  const prerequisites = yield* prerequisitesOf([task.number], mostBlockers)
  return {
    blockedBy: blocked ? (yield* openBlockers(task.number, mostBlockers)).map(({ id }) => id) : [],
    withheld: blocked && !hasEnded(task.category) ? yield* whyWithheld(blocked) : undefined,
    dependsOn: prerequisites.map(({ id, edgeType, status }) => ({ id, type: edgeType, status })),
  }
})

export const whyWaiting = Effect.fnUntraced(function* (task: AgentTask) {
  const record = yield* recordOf(task)
  if (record === undefined) return null
  const isSetAside = task.kind === "agent" && task.category === "paused"
  return isSetAside ? `is ${yield* statusWithReason(record)}` : yield* (yield* makeExplainer)(record)
})

export const outcomeOf = Effect.fnUntraced(function* ({ number, category }: AgentTask) {
  const [payload] = yield* payloadsOf([number])
  const error = category === "succeeded" ? null : storedError(payload?.error ?? null)
  const { reason, attachedError } = hasStopped(category) ? yield* reasonsFor(number) : {}
  return {
    result: category === "succeeded" && payload?.result ? readable(payload.result) : undefined,
    thrown: error === null ? undefined : errorSummary(error),
    reported: (category === "failed" && attachedError) || undefined,
    reason,
  }
})

const ways = {
  before: ["up", blockingRules],
  after: ["down", blockingRules],
  above: ["up", ["parent"]],
  below: ["down", ["parent"]],
} as const satisfies Record<string, readonly [Direction, ReadonlyArray<EdgeRule>]>

export const relativesOf = ({ number }: AgentTask, way: keyof typeof ways, depth: number, limit: number) =>
  toViews(walk(number, ways[way][0], ways[way][1], depth, limit))

export const prerequisitesOfAll = Effect.fnUntraced(function* (tasks: ReadonlyArray<AgentTask>, limit: number) {
  // Failures come first here, so they are never among what is cut.
  const edges = yield* prerequisitesOf(
    tasks.map(({ number }) => number),
    limit + 1,
  )
  const before = yield* toViews(recordsByNum(edges.slice(0, limit).map(({ num }) => num)))
  return {
    prerequisites: before.map((task) => ({ task, type: edges.find(({ num }) => num === task.number)?.edgeType })),
    hasMore: edges.length > limit,
  }
})

export const projectTotals = Effect.gen(function* () {
  const totals = yield* totalsByStatus
  const sum = (amount: (total: (typeof totals)[number]) => number): number =>
    totals.reduce((all, total) => all + amount(total), 0)
  return {
    count: sum(({ count }) => count),
    countByStatus: sumBy(
      totals,
      ({ status }) => status,
      ({ count }) => count,
    ),
    points: sum(({ points }) => points),
    completedPoints: sum(({ points, category }) => (category === "succeeded" ? points : 0)),
    estimatedMs: sum(({ estimatedMs }) => estimatedMs),
    actualMs: sum(({ actualMs }) => actualMs),
    ...(yield* totalOfAgentTasks),
    metrics: sumMetrics(yield* allMetrics),
  }
})
