/** Runs: in a list, one by one, and over time. */

import * as Effect from "effect/Effect"
import { shownBudgets } from "../../spend/budgets.ts"
import { spendBy } from "../../spend/report.ts"
import { now } from "../../store/connection/database.ts"
import { budgetsOf } from "../../store/spend/budgets.ts"
import { totalOfRun } from "../../store/spend/cost-totals.ts"
import { toleratedOfRun } from "../../store/tasks/failure-terms.ts"
import { criticalPath, lastEndOfRun, pageOfRuns, pageOfTimeline, type RunHead } from "../../store/tasks/pages/runs.ts"
import { type Choice, countByStatus, pageOfTasks } from "../../store/tasks/pages/tasks.ts"
import { activeTasksOfRun, statusOfRun, waitingAgentTasksOfRun } from "../../store/tasks/runs.ts"
import { summarize } from "../../tasks/describe.ts"
import { makeExplainer } from "../../tasks/explain.ts"
import { withResults } from "../../tasks/results.ts"
import { outlookOfRun } from "../../tasks/run-outlook.ts"
import { runWarnings } from "../../tasks/run-report.ts"
import { getRun } from "../../tasks/selection.ts"
import { readable } from "../../values/readable.ts"
import { sliceAt } from "./paging.ts"
import type { Query } from "./queries.ts"

/** A run in a list. */
export const listedRun = Effect.fnUntraced(function* ({ id, file, createdAt }: RunHead) {
  const status = yield* statusOfRun(id)
  const isOver = status !== "running" && status !== "paused"
  return {
    ...{ id, file, createdAt, status },
    endedAt: isOver ? ((yield* lastEndOfRun(id)) ?? createdAt) : null,
    counts: yield* countByStatus({ runId: id }),
    ...(yield* totalOfRun(id)),
  }
})

/** A page of runs, newest first. */
export const runs = Effect.fnUntraced(function* ({ q, page }: Query<"runs">) {
  const slice = sliceAt(page, 25)
  const { total, rows } = yield* pageOfRuns(q, slice)
  return { ...slice, total, rows: yield* Effect.forEach(rows, listedRun) }
})

const settlingTime = 2000

/** Why nothing is running though a code task could be: a budget, a pause, or no worker. */
const holdUpOf = Effect.fnUntraced(function* (runId: string, time: number) {
  const first = (choice: Choice) =>
    pageOfTasks({ ...choice, runId, kind: "code" }, { by: "number", ascending: true }, sliceAt(1, 1))
  if ((yield* activeTasksOfRun(runId, 1)).length > 0) return undefined
  const [task] = [...(yield* first({ categories: ["paused"] })), ...(yield* first({ readyAt: time }))]
  const lastChange = Math.max(task?.updatedAt ?? 0, (yield* lastEndOfRun(runId)) ?? 0)
  // A worker is about to take a task that has only just become ready.
  if (task === undefined || (task.category === "waiting" && time - lastChange < settlingTime)) return undefined
  return { ...summarize(task, time), why: yield* (yield* makeExplainer)(task) }
})

/** Where a run stands. */
export const run = Effect.fnUntraced(function* (input: Query<"run">) {
  const [stored, time] = [yield* getRun(input.run), yield* now]
  const listed = yield* listedRun(stored)
  return {
    ...listed,
    outlook: listed.endedAt === null ? yield* outlookOfRun(stored.id, listed.costUsd) : undefined,
    unpriced: (yield* spendBy("run", { runId: stored.id })).total.unpriced,
    budget: (yield* shownBudgets(yield* budgetsOf([`run:${stored.id}`])))[0],
    warnings: (yield* runWarnings(stored.id)).slice(0, 10),
    tolerated: (yield* toleratedOfRun(stored.id)).length,
    holdUp: yield* holdUpOf(stored.id, time),
    awaited: (yield* waitingAgentTasksOfRun(stored.id)).slice(0, 3).map((task) => summarize(task, time)),
  }
})

/** A run's parameters and result, which can be large, and so are read only when they are looked at. */
export const runValues = Effect.fnUntraced(function* (input: Query<"runValues">) {
  const { id, params, result } = yield* getRun(input.run)
  const whole = Effect.catchTag(withResults(result), "ResultMissing", () => Effect.succeed(result))
  const isCompleted = (yield* statusOfRun(id)) === "completed"
  return { params: readable(params), result: isCompleted ? readable(yield* whole) : undefined }
})

/** A page of a run's tasks with their attempts. An attempt that is going on ends now. */
export const timeline = Effect.fnUntraced(function* (input: Query<"timeline">) {
  const [{ id, createdAt }, time, slice] = [yield* getRun(input.run), yield* now, sliceAt(input.page)]
  const path = yield* criticalPath(id, time)
  const { tasks, attempts, total } = yield* pageOfTimeline(id, input.only && path, slice)
  const [ended, critical] = [Map.groupBy(attempts, ({ num }) => num), new Set(path)]
  const rows = tasks.map((task) => {
    const { num, attempt, claimedAt } = task
    const going =
      task.category === "active" && claimedAt !== null
        ? [{ num, attempt, outcome: "running" as const, from: claimedAt, to: time }]
        : []
    const spans = [...(ended.get(num) ?? []), ...going]
    const hasQueued = task.startedAt !== null || (task.blocked === 0 && task.category === "waiting")
    const [from, to] = [Math.max(task.createdAt, task.freedAt ?? 0), spans[0]?.from ?? task.endedAt ?? time]
    const wait = hasQueued && from < to ? { from, to } : null
    return { ...summarize(task, time), key: task.key, critical: critical.has(num), wait, spans }
  })
  return { ...slice, total, rows, createdAt, criticalTasks: path.length }
})
