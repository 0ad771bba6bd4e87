/** A workflow's forecast, for people. */

import * as Effect from "effect/Effect"
import { formatDuration } from "../../input/duration.ts"
import { formatUsd } from "../../input/money.ts"
import { Budgets } from "../../spend/budgets.ts"
import { Estimator } from "../../spend/estimator.ts"
import type { Forecast } from "../../spend/forecast.ts"
import type { NameForecast, RunForecast } from "../../spend/forecast-run.ts"
import type { Plan } from "../../tasks/plan.ts"
import { counted } from "../../values/counted.ts"
import { note, oneLine, paint, table } from "../output.ts"

const costCells = (cost: Forecast | null): Array<string> =>
  cost === null ? ["-", "-", "-", "-"] : [cost.p10, cost.p50, cost.p90, cost.mean].map(formatUsd)

const timeCell = (millis: number | null): string => (millis === null ? "-" : formatDuration(millis))

const remarkOn = ({ samples, unpricedSamples, addedTasks, cost }: NameForecast): string =>
  [
    samples + unpricedSamples === 0 && "no history",
    unpricedSamples > 0 && `${unpricedSamples} unpriced left out`,
    cost?.mean === 0 && "free so far",
    cost !== null && cost.mean > 0 && samples < 5 && "rough",
    addedTasks > 0 && `with the ${Number(addedTasks.toPrecision(2))} tasks that each adds`,
  ]
    .filter(Boolean)
    .join("; ")

/** A table, and a few sentences on what its total does and does not say. */
export const forecastText = ({ names, total }: RunForecast): string => {
  if (total.count === 0) return "There is nothing to run."
  const row = (label: string, of: NameForecast | RunForecast["total"], time: string, remark: string) => [
    label,
    of.count.toLocaleString("en"),
    of.samples.toLocaleString("en"),
    ...costCells(of.cost),
    time,
    remark,
  ]
  const rows = names.map((name) =>
    row(
      oneLine(name.name, 50) + (name.kind === "agent" ? " (agent)" : ""),
      name,
      timeCell(name.durationMs),
      remarkOn(name),
    ),
  )
  const { cost, withoutHistory, durationMs } = total
  const sentences = [
    cost === null
      ? "There is no history of these tasks' cost, so there is no forecast. Every task that completes teaches it."
      : cost.mean > 0 &&
        `The cost should fall between ${formatUsd(cost.p10)} and ${formatUsd(cost.p90)} four times in five.`,
    durationMs !== null && `Likely duration: ${formatDuration(durationMs)} with ${counted(total.workers, "worker")}.`,
    cost !== null && withoutHistory > 0 && `The total leaves out ${counted(withoutHistory, "task")} with no history.`,
  ]
  return [
    table(
      ["TASK", "COUNT", "SAMPLES", "P10", "P50", "P90", "MEAN", "TIME EACH", ""],
      [...rows, row(paint("bold", "Total"), total, "", cost !== null && withoutHistory > 0 ? "incomplete" : "")],
      { alignRight: [1, 2, 3, 4, 5, 6, 7] },
    ),
    "",
    ...sentences.filter(Boolean),
  ].join("\n")
}

/** Warns if what is left of a stored run's budget is less than the rest of the run may well cost. */
export const warnIfBudgetIsShort = Effect.fnUntraced(
  function* (plan: Plan, runId: string, workers: number) {
    const budget = yield* (yield* Budgets).get(`run:${runId}`)
    if (budget === null) return
    const left = Math.max(0, budget.limitUsd - budget.spentUsd)
    const { cost, withoutHistory } = (yield* (yield* Estimator).forecastPlan(plan, { workers, runId })).total
    // The ledger's smallest unit, so that a budget which is exactly enough passes.
    const exceeds = (usd: number) => usd > left + 1e-9
    if (cost === null || !exceeds(cost.p90)) return
    const verdict = exceeds(cost.p50) ? "is likely to fall short" : "may fall short"
    const unknown = withoutHistory > 0 ? `, without ${counted(withoutHistory, "task")} that there is no history of` : ""
    yield* note(
      `${paint("yellow", "Warning:", process.stderr)} the budget ${verdict}. It has ${formatUsd(left)} left, and the work should cost about ${formatUsd(cost.p50)} (${formatUsd(cost.p10)} to ${formatUsd(cost.p90)})${unknown}. The run pauses when the budget runs out.`,
    )
  },
  Effect.provide([Budgets.layer, Estimator.layer]),
)
