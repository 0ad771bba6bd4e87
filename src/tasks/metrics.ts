/** Metrics in Prometheus's text format. */
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as PrometheusMetrics from "effect/observability/PrometheusMetrics"
import { now, type Stored } from "../store/connection/database.ts"
import { timeIfAnswering } from "../store/connection/health.ts"
import { totalCost } from "../store/spend/ledger.ts"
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
  yield* Metric.update(
    Metric.gauge("snap_spent_usd", { description: "The known cost of everything in the ledger" }),
    yield* totalCost,
  )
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
