/** Tasks and the edges between them, ready to be drawn. */
import * as Effect from "effect/Effect"
import { draftLabel } from "../graph/draft.ts"
import type { Category } from "../graph/status.ts"
import { now } from "../store/connection/database.ts"
import { edgesInto } from "../store/tasks/edges.ts"
import { dependenciesOf, refuseCycles } from "../store/tasks/enqueue.ts"
import { numbersAround } from "../store/tasks/pages/graph.ts"
import { listTasks, type TaskRow, taskLabel, tasksByNum } from "../store/tasks/rows.ts"
import { latestRuns, tasksOfRun } from "../store/tasks/runs.ts"
import type { Plan } from "./plan.ts"
import { selectionOf } from "./selection.ts"

export interface Drawing {
  /** A task that is not stored yet has no status. */
  readonly nodes: ReadonlyArray<{
    readonly number: number
    readonly name: string
    readonly status?: string
    readonly category?: Category
  }>
  readonly edges: ReadonlyArray<{ readonly from: number; readonly to: number; readonly type: string }>
}

const mostAround = 500

/** It needs no database. */
export const drawPlan = Effect.fnUntraced(function* ({ drafts }: Plan) {
  const numbers = new Map(drafts.map((draft, index) => [draft, index + 1]))
  const dependencies = dependenciesOf(drafts, true)
  yield* refuseCycles(dependencies)
  const drawing: Drawing = {
    nodes: drafts.map((draft, index) => ({ number: index + 1, name: draftLabel(draft) })),
    edges: dependencies.flatMap(({ from, to, type }) =>
      typeof from === "string" ? [] : { from: numbers.get(from) ?? 0, to: numbers.get(to) ?? 0, type },
    ),
  }
  return drawing
})

const drawTasks = Effect.fnUntraced(function* (tasks: ReadonlyArray<TaskRow>) {
  const nums = new Set(tasks.map((task) => task.num))
  const drawing: Drawing = {
    nodes: tasks.map((task) => ({
      number: task.num,
      name: taskLabel(task),
      status: task.status,
      category: task.category,
    })),
    edges: (yield* edgesInto([...nums]))
      .filter((edge) => nums.has(edge.from))
      .map(({ from, to, type }) => ({ from, to, type })),
  }
  return drawing
})

/** A run, or the tasks nearest to one task, or else the latest run. `cutAt` is the limit, if the nearest reached it. */
export const drawStored = Effect.fnUntraced(function* (reference: string | undefined) {
  const selection = reference === undefined ? undefined : yield* selectionOf(reference)
  if (selection !== undefined && "nums" in selection) {
    const found = yield* numbersAround(selection.nums[0], { most: mostAround })
    const tasks = (yield* tasksByNum(found)).filter((task) => task.deletedAt === null)
    return { drawing: yield* drawTasks(tasks), cutAt: found.length >= mostAround ? mostAround : undefined }
  }
  const runId = selection?.runId ?? (yield* latestRuns(1))[0]?.id
  const tasks =
    runId === undefined ? (yield* listTasks({ limit: mostAround }, yield* now)).reverse() : yield* tasksOfRun(runId)
  return { drawing: yield* drawTasks(tasks), cutAt: undefined }
})
