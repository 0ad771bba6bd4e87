/** Metrics in Prometheus's text format. */
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as PrometheusMetrics from "effect/observability/PrometheusMetrics"
import { now, type Stored } from "../store/connection/database.ts"
import { timeIfAnswering } from "../store/connection/health.ts"
import { totalOfLedger } from "../store/spend/cost-totals.ts"
import { countTasks } from "../store/tasks/overview.ts"
import { liveEngines } from "./explain.ts"

export const metricsContentType = "text/plain; version=0.0.4; charset=utf-8"

const databaseGauges = Effect.gen(function* () {
  const tasks = Metric.gauge("snap_tasks", {
    description: "Tasks in the database, by name and status; agent tasks have no name",
  })
  for (const { name, status, count } of yield* countTasks(yield* now)) {
    yield* Metric.modify(Metric.withAttributes(tasks, { task: name ?? "", status }), count)
  }
  yield* Metric.update(
    Metric.gauge("snap_engines", { description: "Engines that are running" }),
    (yield* liveEngines).length,
  )
  const { costUsd, costCaveat } = yield* totalOfLedger
  const money = [
    ["snap_spent_usd", "The known cost of everything in the ledger", costUsd],
    [
      "snap_spent_assumed_usd",
      "The part of snap_spent_usd that was reserved, and may not have been spent",
      costCaveat?.assumedUsd,
    ],
    ["snap_unknown_cost_calls", "Calls in the ledger whose cost is unknown", costCaveat?.unknownCalls],
    ["snap_pending_calls", "Batches and background responses whose cost is not known yet", costCaveat?.pendingCalls],
  ] as const
  for (const [name, description, value = 0] of money) yield* Metric.update(Metric.gauge(name, { description }), value)
  return yield* PrometheusMetrics.format()
})

/** The state of the database, and the counters of any engine in this process. */
export const metricsText: Stored<string> = Effect.andThen(timeIfAnswering, () =>
  Effect.zipWith(
    // A registry for each reading, so that a status which no task has any more disappears.
    Effect.provideService(databaseGauges, Metric.MetricRegistry, new Map()),
    PrometheusMetrics.format(),
    (gauges, counters) => gauges + counters,
  ),
)
