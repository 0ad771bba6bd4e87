/** The `query://` resources: the graph as it is now. */
import * as Effect from "effect/Effect"
import { sumBy, sumMetrics } from "../../agents/tracking.ts"
import { allAgents } from "../../store/agents/connected.ts"
import { allMetrics, listRecords, type RecordFilter, totalsByStatus } from "../../store/agents/lists.ts"
import { findMarks } from "../../store/agents/marks.ts"
import { getRecord, type TaskRecord } from "../../store/agents/records.ts"
import { namedEdges, parentEdgesInto } from "../../store/agents/relatives.ts"
import type { Stored } from "../../store/connection/database.ts"
import { toUsd } from "../../store/spend/ledger.ts"
import { agentView } from "../tools/connecting.ts"
import { longestList } from "../tools/reading.ts"
import { briefView, taskView, waitsView } from "../views.ts"
import type { Resource } from "./resource.ts"

const listed = (filter: RecordFilter, view: (task: TaskRecord) => Stored<object>) =>
  Effect.gen(function* () {
    const { tasks, hasMore } = yield* listRecords(filter, { limit: longestList })
    return { tasks: yield* Effect.forEach(tasks, view), has_more: hasMore || undefined }
  })

const readyView = (task: TaskRecord) => {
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

const claimedView = ({ id, title, status, priority, workerId, claimedAt, thought }: TaskRecord) =>
  Effect.succeed({ id, title, status, priority, worker_id: workerId, claimed_at: claimedAt, current_thought: thought })

const blockedView = (task: TaskRecord) =>
  Effect.map(waitsView(task), (waits) => ({
    id: task.id,
    title: task.title,
    priority: task.priority,
    ...waits,
  }))

const everything = Effect.gen(function* () {
  const { tasks, hasMore } = yield* listRecords({}, { limit: longestList })
  const dependencies = yield* namedEdges({ to: tasks.map((task) => task.num) })
  return { tasks: tasks.map(briefView), dependencies, has_more: hasMore || undefined }
})

const tree = Effect.fnUntraced(
  function* (reference: string) {
    const root = yield* getRecord(reference)
    const { tasks, hasMore } = yield* listRecords(
      { parent: root.num, recursive: true },
      { limit: longestList, ascending: true },
    )
    const edges = yield* parentEdgesInto(tasks.map((task) => task.num))
    const parents = new Map(edges.map((edge) => [edge.to, edge.from]))
    const children = Map.groupBy(tasks, (task) => parents.get(task.num))
    const below = (num: number): Array<object> =>
      (children.get(num) ?? []).map((child) => ({ ...briefView(child), children: below(child.num) }))
    return { ...taskView(root), children: below(root.num), has_more: hasMore || undefined }
  },
  Effect.catchTag("TaskNotFound", () => Effect.undefined),
)

const summary = Effect.gen(function* () {
  const totals = yield* totalsByStatus
  const sum = (amount: (total: (typeof totals)[number]) => number): number =>
    totals.reduce((all, total) => all + amount(total), 0)
  const [total, completed] = [
    sum(({ points }) => points),
    sum(({ points, category }) => (category === "succeeded" ? points : 0)),
  ]
  return {
    total_tasks: sum(({ count }) => count),
    by_status: sumBy(
      totals,
      ({ status }) => status,
      ({ count }) => count,
    ),
    points: { total, completed, remaining: total - completed },
    time: { estimated_ms: sum(({ estimatedMs }) => estimatedMs), actual_ms: sum(({ actualMs }) => actualMs) },
    cost_usd: toUsd(sum(({ nanoUsd }) => nanoUsd)),
    metrics: sumMetrics(yield* allMetrics),
  }
})

const agents = Effect.gen(function* () {
  const views = yield* Effect.forEach(yield* allAgents, agentView)
  const workers = views.map(({ id, tags, max_claims, claim_count, registered_at, last_heartbeat }) => ({
    id,
    tags,
    max_claims,
    current_claims: claim_count,
    registered_at,
    last_heartbeat,
  }))
  return { workers }
})

const marks = Effect.map(findMarks({}), (found) => ({
  locks: found.map(({ path, workerId, markedAt }) => ({ file_path: path, worker_id: workerId, locked_at: markedAt })),
}))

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
    read: (owner) => listed({ claimed: true, owner }, claimedView),
  },
  { uri: "query://tasks/tree/{id}", description: "A task and all that it contains", read: tree },
  { uri: "query://files/marks", description: "Every mark and lock", read: () => marks },
  { uri: "query://agents/all", description: "The connected workers", read: () => agents },
  { uri: "query://stats/summary", description: "Counts, points, time and cost", read: () => summary },
]
