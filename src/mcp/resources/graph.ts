/** The `query://` resources: the graph as it is now. */

import * as Effect from "effect/Effect"
import { AgentTools } from "../../agents/agent-tools.ts"
import { Agents } from "../../agents/agents.ts"
import type { AgentTask, AgentTaskFilter } from "../../agents/views.ts"
import { longestList } from "../tools/reading.ts"
import { briefView, millisOf, taskView, waitsView } from "../views.ts"
import type { Resource } from "./resource.ts"

const page = (filter: AgentTaskFilter) =>
  AgentTools.use((tools) => tools.pageOfTasks({ ...filter, limit: longestList }))

const listed = <E, R>(filter: AgentTaskFilter, view: (task: AgentTask) => Effect.Effect<object, E, R>) =>
  Effect.gen(function* () {
    const { tasks, hasMore } = yield* page(filter)
    return { tasks: yield* Effect.forEach(tasks, view), has_more: hasMore || undefined }
  })

const readyView = (task: AgentTask) => {
  const { id, title, priority, points, neededTags, wantedTags } = task
  return Effect.succeed({
    id,
    title,
    description: briefView(task).description ?? null,
    priority,
    points,
    needed_tags: neededTags,
    wanted_tags: wantedTags,
  })
}

const claimedView = ({ id, title, status, priority, worker, claimedAt, thought }: AgentTask) =>
  Effect.succeed({
    id,
    title,
    status,
    priority,
    worker_id: worker,
    claimed_at: millisOf(claimedAt),
    current_thought: thought,
  })

const blockedView = (task: AgentTask) =>
  Effect.map(waitsView(task), (waits) => ({
    id: task.id,
    title: task.title,
    priority: task.priority,
    ...waits,
  }))

const everything = Effect.gen(function* () {
  const { tasks, hasMore } = yield* page({})
  const dependencies = yield* (yield* AgentTools).edges({ to: tasks.map((task) => task.number) })
  return { tasks: tasks.map(briefView), dependencies, has_more: hasMore || undefined }
})

const tree = Effect.fnUntraced(
  function* (reference: string) {
    const root = yield* (yield* Agents).get(reference)
    const { tasks, hasMore } = yield* page({ parent: root.id, recursive: true, ascending: true })
    const edges = yield* (yield* AgentTools).parentEdgesInto(tasks.map((task) => task.number))
    const parents = new Map(edges.map((edge) => [edge.to, edge.from]))
    const children = Map.groupBy(tasks, (task) => parents.get(task.number))
    const below = (num: number): Array<object> =>
      (children.get(num) ?? []).map((child) => ({ ...briefView(child), children: below(child.number) }))
    return { ...taskView(root), children: below(root.number), has_more: hasMore || undefined }
  },
  Effect.catchTag("TaskNotFound", () => Effect.undefined),
)

const summary = Effect.gen(function* () {
  const totals = yield* (yield* AgentTools).projectTotals
  return {
    total_tasks: totals.count,
    by_status: totals.countByStatus,
    points: {
      total: totals.points,
      completed: totals.completedPoints,
      remaining: totals.points - totals.completedPoints,
    },
    time: { estimated_ms: totals.estimatedMs, actual_ms: totals.actualMs },
    cost_usd: totals.costUsd,
    cost_caveat: totals.costCaveat?.text,
    metrics: totals.metrics,
  }
})

const agents = Effect.gen(function* () {
  const workers = (yield* (yield* AgentTools).listAgents).map((agent) => ({
    id: agent.id,
    tags: agent.tags,
    max_claims: agent.claimLimit,
    current_claims: agent.claims,
    registered_at: agent.registeredAt,
    last_heartbeat: agent.heartbeatAt,
  }))
  return { workers }
})

const marks = Effect.map(
  AgentTools.use((tools) => tools.listMarks({})),
  (found) => ({
    locks: found.map(({ path, workerId, markedAt }) => ({ file_path: path, worker_id: workerId, locked_at: markedAt })),
  }),
)

export const graphResources: ReadonlyArray<Resource> = [
  { uri: "query://tasks/all", description: "The newest agent tasks, and the edges into them", read: () => everything },
  {
    uri: "query://tasks/ready",
    description: "Tasks that can be claimed",
    read: () => listed({ ready: true }, readyView),
  },
  {
    uri: "query://tasks/blocked",
    description: "Tasks that wait for others",
    read: () => listed({ blocked: true }, blockedView),
  },
  {
    uri: "query://tasks/claimed",
    description: "Tasks that someone holds",
    read: () => listed({ claimed: true }, claimedView),
  },
  {
    uri: "query://tasks/agent/{id}",
    description: "The tasks that one worker holds",
    read: (worker) => listed({ claimed: true, worker }, claimedView),
  },
  { uri: "query://tasks/tree/{id}", description: "A task and all that it contains", read: tree },
  { uri: "query://files/marks", description: "Every mark and lock", read: () => marks },
  { uri: "query://agents/all", description: "The connected workers", read: () => agents },
  { uri: "query://stats/summary", description: "Counts, points, time and cost", read: () => summary },
]
