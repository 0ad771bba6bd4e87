/** Where the money went. `snap cost` and the dashboard both read it from here. */
import * as Effect from "effect/Effect"
import type { WithCostCaveat } from "../graph/cost-caveat.ts"
import type { Stored } from "../store/connection/database.ts"
import {
  type CostFilter,
  type CostKey,
  type CostSums,
  costsBy,
  costsByTask,
  costsOverTime,
  placesOf,
} from "../store/spend/cost-reports.ts"
import { caveatOf } from "../store/spend/cost-totals.ts"
import { toUsd } from "../store/spend/ledger.ts"

/** Ledger entries added up. */
export interface Spend extends Omit<CostSums, "nanoUsd" | "reservedNanoUsd" | "pending">, WithCostCaveat {
  /** Leaves out the `unpriced` entries, and is null if there are no others. */
  readonly costUsd: number | null
  /** The part of the cost that was reserved for calls whose cost is not known, and may not have been spent. */
  readonly reservedUsd: number
}

/** Rows, and the total of all entries, each counted once. */
export interface SpendReport<Row = unknown> {
  readonly rows: ReadonlyArray<Row & Spend & { readonly key: string | null }>
  readonly total: Spend
}

const nothing: CostSums = {
  nanoUsd: 0,
  reservedNanoUsd: 0,
  entries: 0,
  unpriced: 0,
  pending: 0,
  inputTokens: 0,
  outputTokens: 0,
  cacheReadTokens: 0,
  cacheWriteTokens: 0,
}

const add = (a: CostSums, b: CostSums): CostSums => ({
  nanoUsd: a.nanoUsd + b.nanoUsd,
  reservedNanoUsd: a.reservedNanoUsd + b.reservedNanoUsd,
  entries: a.entries + b.entries,
  unpriced: a.unpriced + b.unpriced,
  pending: a.pending + b.pending,
  inputTokens: a.inputTokens + b.inputTokens,
  outputTokens: a.outputTokens + b.outputTokens,
  cacheReadTokens: a.cacheReadTokens + b.cacheReadTokens,
  cacheWriteTokens: a.cacheWriteTokens + b.cacheWriteTokens,
})

const spendOf = (parts: ReadonlyArray<CostSums>): Spend => {
  const sums = parts.reduce(add, nothing)
  const { nanoUsd, reservedNanoUsd, pending: _, ...counts } = sums
  const isUnknown = counts.entries > 0 && counts.unpriced === counts.entries
  return {
    costUsd: isUnknown ? null : toUsd(nanoUsd),
    reservedUsd: toUsd(reservedNanoUsd),
    ...counts,
    ...caveatOf(sums),
  }
}

/** By run, task name, agent, model or origin, dearest first. */
export const spendBy = (key: CostKey, filter: CostFilter = {}): Stored<SpendReport> =>
  Effect.map(costsBy(key, filter), (groups) => ({
    rows: groups
      .sort((a, b) => b.nanoUsd - a.nanoUsd || String(a.key).localeCompare(String(b.key)))
      .map((group) => ({ key: group.key, ...spendOf([group]) })),
    total: spendOf(groups),
  }))

/** By period, oldest first. `periodOf` names the period that a time falls in. */
export const spendOverTime = (periodOf: (time: number) => string, filter: CostFilter = {}): Stored<SpendReport> =>
  Effect.map(costsOverTime(filter), (quarters) => ({
    rows: [...Map.groupBy(quarters, ({ at }) => periodOf(at))].map(([key, parts]) => ({ key, ...spendOf(parts) })),
    total: spendOf(quarters),
  }))

/** A task's row. Its key is the task's id, and its figures include those of the tasks below it. */
export interface TaskPlace {
  readonly number: number | null
  readonly name: string | null
  /** The number of the task above it in the report. */
  readonly parent: number | null
  readonly depth: number
  readonly ownCostUsd: number | null
}

interface Node {
  readonly num: number | null
  id: string | null
  name: string | null
  above: Node | undefined
  readonly below: Array<Node>
  readonly own: CostSums
  all: CostSums
}

const newNode = (num: number | null, name: string | null, own: CostSums): Node => ({
  num,
  id: null,
  name,
  above: undefined,
  below: [],
  own,
  all: own,
})

/** Adds the tasks above those that spent, up to `top`, and links them all. */
const link = Effect.fnUntraced(function* (nodes: Map<number | null, Node>, top: number | undefined) {
  let unplaced = [...nodes.keys()].filter((num) => num !== null)
  while (unplaced.length > 0) {
    const places = yield* placesOf(unplaced)
    unplaced = []
    for (const { num, id, label, above } of places) {
      const node = nodes.get(num)
      if (node === undefined) continue
      node.id = id
      node.name = label
      if (above === null || num === top) continue
      if (!nodes.has(above)) {
        nodes.set(above, newNode(above, null, nothing))
        unplaced.push(above)
      }
      node.above = nodes.get(above)
      node.above?.below.push(node)
    }
  }
})

/** Each node before those below it. A task can be made the parent of the one that added it, and such a ring is cut. */
const fromTheTop = (nodes: ReadonlyArray<Node>): Array<Node> => {
  const ordered = new Set<Node>()
  const descend = (top: Node) => {
    const queue = [top]
    for (const node of queue) {
      ordered.add(node)
      for (const next of node.below) queue.push(next)
    }
  }
  for (const node of nodes) if (node.above === undefined) descend(node)
  for (const node of nodes) {
    if (ordered.has(node)) continue
    const climbed = new Set<Node>()
    let inRing = node
    for (; !climbed.has(inRing); inRing = inRing.above ?? inRing) climbed.add(inRing)
    inRing.above?.below.splice(inRing.above.below.indexOf(inRing), 1)
    inRing.above = undefined
    descend(inRing)
  }
  return [...ordered]
}

/** By task, as a tree in reading order with the dearest branch first. */
export const spendByTask = (filter: CostFilter = {}): Stored<SpendReport<TaskPlace>> =>
  Effect.gen(function* () {
    const groups = yield* costsByTask(filter)
    const nodes = new Map(groups.map((group) => [group.num, newNode(group.num, group.name, group)]))
    yield* link(nodes, filter.subtree)
    const ordered = fromTheTop([...nodes.values()])
    for (const node of ordered.toReversed()) if (node.above) node.above.all = add(node.above.all, node.all)

    const cheapestFirst = (a: Node, b: Node) => a.all.nanoUsd - b.all.nanoUsd || (b.num ?? 0) - (a.num ?? 0)
    const stack = ordered
      .filter(({ above }) => above === undefined)
      .sort(cheapestFirst)
      .map((node) => ({ node, depth: 0 }))
    const rows: Array<SpendReport<TaskPlace>["rows"][number]> = []
    for (let next = stack.pop(); next !== undefined; next = stack.pop()) {
      const { node, depth } = next
      const place = { number: node.num, name: node.name, parent: node.above?.num ?? null, depth }
      rows.push({ key: node.id, ...place, ownCostUsd: spendOf([node.own]).costUsd, ...spendOf([node.all]) })
      for (const below of node.below.sort(cheapestFirst)) stack.push({ node: below, depth: depth + 1 })
    }
    return { rows, total: spendOf(groups) }
  })
