/** Dependency graphs, with the many tasks of one name folded into one node. */

import * as Effect from "effect/Effect"
import { recordsByNum } from "../../store/agents/records.ts"
import { now } from "../../store/connection/database.ts"
import {
  type Extent,
  foldedEdges,
  groupsIn,
  membersOf,
  newestLinked,
  numbersAround,
} from "../../store/tasks/pages/graph.ts"
import { getTask, taskLabel } from "../../store/tasks/rows.ts"
import { getRun } from "../../tasks/selection.ts"
import { edgeTypesOf, Project } from "../project.ts"
import { listed } from "./lists.ts"
import { totalOf } from "./paging.ts"
import type { Query } from "./queries.ts"

/** More tasks of one name than this are folded. */
const mostUnfolded = 6
/** How many tasks are taken out of a fold that is opened. */
const mostOpened = 6
/** Beyond these a drawing can neither be read nor laid out quickly. */
const [mostNodes, mostEdges] = [150, 600]
const mostAround = 20_000

const extentOf = Effect.fnUntraced(function* (input: Query<"graph">, focus: number | undefined) {
  const { run, depth = 2, type, side } = input
  const extent: Extent =
    focus !== undefined
      ? { nums: yield* numbersAround(focus, { most: mostAround, depth, type, side }) }
      : run !== undefined
        ? { runId: (yield* getRun(run)).id }
        : { nums: yield* newestLinked(type, 60) }
  return extent
})

/** The graph of a run, of what surrounds a task, or else of the newest tasks. `hidden` counts the tasks left out. */
export const graph = Effect.fnUntraced(function* (input: Query<"graph">) {
  const focus = input.focus === undefined ? undefined : (yield* getTask(input.focus)).num
  const [extent, time] = [yield* extentOf(input, focus), yield* now]
  const groups = yield* groupsIn(extent)
  const names = [...Map.groupBy(groups, ({ label }) => label)].map(([label, counts]) => ({ label, counts }))
  const nodesIfUnfolded = totalOf(names.map(({ counts }) => ({ count: Math.min(totalOf(counts), mostUnfolded) })))
  const limit = nodesIfUnfolded > mostNodes ? 1 : mostUnfolded
  const shown = names.slice(0, mostNodes)
  const few = shown.filter(({ counts }) => totalOf(counts) <= limit).map(({ label }) => label)

  const singles = yield* recordsByNum([
    ...(yield* membersOf(extent, few, mostNodes)),
    ...(input.open === undefined ? [] : yield* membersOf(extent, [input.open], mostOpened)),
    ...(focus === undefined ? [] : [focus]),
  ])
  const taken = Map.groupBy(singles, taskLabel)
  const folds = shown.flatMap(({ label, counts: all }) => {
    const counts = all
      .map(({ status, category, count }) => {
        const apart = taken.get(label)?.filter((task) => task.status === status).length ?? 0
        return { status, category, count: count - apart }
      })
      .filter(({ count }) => count > 0)
    return few.includes(label) || counts.length === 0 ? [] : [{ node: `*${label}`, label, counts }]
  })
  const tasks = singles.map((task) => ({ node: `#${task.num}`, ...listed(task, time) }))

  const drawn = new Set([...tasks, ...folds].map(({ node }) => node))
  const nums = singles.map(({ num }) => num)
  const edges = (yield* foldedEdges(extent, nums, input.type)).filter(
    ({ from, to }) => from !== to && drawn.has(from) && drawn.has(to),
  )
  return {
    ...{ tasks, folds, focus },
    edges: edges.slice(0, mostEdges),
    hiddenEdges: Math.max(0, edges.length - mostEdges),
    hidden: totalOf(names.slice(mostNodes).flatMap(({ counts }) => counts)),
    edgeTypes: [...edgeTypesOf(yield* Project).keys()],
  }
})
