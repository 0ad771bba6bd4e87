/** Money, and counts over all tasks. Series come by the quarter of an hour, and the browser makes its own days of them. */

import * as Effect from "effect/Effect"
import { shownBudgets } from "../../spend/budgets.ts"
import { accuracyOf, estimatesAgainstActuals } from "../../spend/estimates/history.ts"
import { spendBy, spendOverTime } from "../../spend/report.ts"
import { allMetrics, totalsByStatus } from "../../store/agents/lists.ts"
import { now } from "../../store/connection/database.ts"
import { currentBudgets } from "../../store/spend/budgets.ts"
import { staysSince } from "../../store/tasks/pages/activity.ts"
import { pageOfRuns } from "../../store/tasks/pages/runs.ts"
import { countByStatus, pageOfTasks, throughputSince } from "../../store/tasks/pages/tasks.ts"
import { overallStatus } from "../../tasks/status.ts"
import { listed, makeCategorizer } from "./lists.ts"
import { paged, sliceAt } from "./paging.ts"
import type { Query } from "./queries.ts"
import { listedRun } from "./runs.ts"

const dayLength = 86_400_000

/** The state of everything at a glance. */
export const overview = Effect.fnUntraced(function* () {
  const [time, { waiting }] = [yield* now, yield* overallStatus]
  const recent = yield* pageOfTasks({}, { by: "updated", ascending: false }, sliceAt(1, 8))
  return {
    counts: yield* countByStatus({}),
    waiting: waiting.toSorted((a, b) => b.count - a.count).slice(0, 6),
    recent: recent.map((task) => listed(task, time)),
    runs: yield* Effect.forEach((yield* pageOfRuns(undefined, sliceAt(1, 5))).rows, listedRun),
    lastDay: (yield* spendBy("origin", { since: time - dayLength })).total,
  }
})

/** Spending over time. */
export const spend = (period: Query<"spend">) =>
  Effect.map(spendOverTime(String, period), ({ rows, total }) => ({
    total,
    series: rows.map(({ key, costUsd }) => ({ at: Number(key), costUsd: costUsd ?? 0 })),
  }))

/** A page of spending by one key, dearest first. */
export const spenders = ({ by, since, page }: Query<"spenders">) =>
  Effect.map(spendBy(by, { since }), ({ rows }) => ({
    ...paged(rows, sliceAt(page, 6)),
    most: rows[0]?.costUsd ?? 0,
  }))

/** The budgets of the periods, then of the newest runs and of unfinished tasks. */
export const budgets = ({ page }: Query<"budgets">) =>
  Effect.flatMap(currentBudgets(200), (all) => {
    const shown = paged(all, sliceAt(page, 6))
    return Effect.map(shownBudgets(shown.rows), (rows) => ({ ...shown, rows }))
  })

/** A page of estimates beside what the work cost, newest first, and how well all of them did. */
export const estimates = ({ page }: Query<"estimates">) =>
  Effect.map(estimatesAgainstActuals(), (all) => {
    const estimated = all.filter(({ ratio }) => ratio !== null).reverse()
    return { ...paged(estimated, sliceAt(page, 8)), accuracy: accuracyOf(estimated) }
  })

const counterSlots = 8

/** How work is spread, how fast it ends, and how long it stays in each status. */
export const metrics = Effect.fnUntraced(function* ({ since = 0 }: Query<"metrics">) {
  const [counters, categoryOf] = [yield* allMetrics, yield* makeCategorizer]
  return {
    counts: yield* countByStatus({}),
    throughput: yield* throughputSince(since),
    stays: (yield* staysSince(since)).map((stays) => ({ ...stays, category: categoryOf(stays.status) })),
    agentWork: yield* totalsByStatus,
    counters: Array.from({ length: counterSlots }, (_, slot) =>
      counters.reduce((sum, values) => sum + (values[slot] ?? 0), 0),
    ),
  }
})
