/** How a run went. */
import * as Effect from "effect/Effect"
import type { WithCostCaveat } from "../graph/cost-caveat.ts"
import type { Category } from "../graph/status.ts"
import type { Stored } from "../store/connection/database.ts"
import { totalOfRun } from "../store/spend/cost-totals.ts"
import { toleratedOfRun } from "../store/tasks/failure-terms.ts"
import { payloadsOf, type TaskRow, taskLabel, tasksByNum } from "../store/tasks/rows.ts"
import { latestRuns, type RunStatus, statusOfRun, tasksOfRun } from "../store/tasks/runs.ts"
import { warningsOfRun } from "../store/tasks/warnings.ts"
import type { Json } from "../values/codec.ts"
import type { ErrorRecord } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"
import { readable } from "../values/readable.ts"
import { warningTexts } from "./describe.ts"
import { makeExplainer } from "./explain.ts"
import { withResults } from "./results.ts"
import { outlookOfRun, type RunOutlook } from "./run-outlook.ts"
import { getRun } from "./selection.ts"

/** How a run went, as plain JSON with secrets masked. */
export interface RunReport extends WithCostCaveat {
  readonly run: string
  readonly status: RunStatus
  /** `null` unless the run has completed. */
  readonly result: Json
  readonly costUsd: number
  /** The numbers of the tasks that did not succeed and that the run can do without, if there are any. */
  readonly tolerated?: ReadonlyArray<number>
  /** Present while the run is running or paused. */
  readonly outlook?: RunOutlook
  /** Those of its tasks. One that many tasks share stands once. */
  readonly warnings: ReadonlyArray<string>
  readonly tasks: ReadonlyArray<{
    readonly id: string
    readonly number: number
    readonly kind: "code" | "agent"
    readonly category: Category
    readonly name: string
    readonly status: string
    readonly attempts: number
    readonly result: Json
    readonly error: ErrorRecord | null
    readonly warnings: ReadonlyArray<string>
  }>
}

/** The warnings of a run's tasks, each with the first task that has it. */
export const runWarnings = Effect.fnUntraced(function* (id: string) {
  const groups = [...Map.groupBy(yield* warningsOfRun(id), ({ text }) => text)].map(([text, same]) => ({
    text,
    nums: [...new Set(same.map(({ num }) => num))],
  }))
  const firsts = yield* tasksByNum(groups.flatMap(({ nums }) => nums.slice(0, 1)))
  const labels = new Map(firsts.map((task) => [task.num, taskLabel(task)]))
  return groups.map(
    ({ text, nums: [first = 0, ...others] }) =>
      `#${first} ${labels.get(first)}${others.length > 0 ? ` and ${others.length} more` : ""}: ${text}`,
  )
})

/** What a run has cost and, if it has not ended, what it is likely to. */
const moneyOfRun = Effect.fnUntraced(function* (id: string, status: RunStatus) {
  const total = yield* totalOfRun(id)
  const goesOn = status === "running" || status === "paused"
  return { ...total, ...(goesOn && { outlook: yield* outlookOfRun(id, total.costUsd) }) }
})

export const reportRun = Effect.fnUntraced(function* (id: string) {
  const run = yield* getRun(id)
  const status = yield* statusOfRun(id)
  const tasks = yield* tasksOfRun(id)
  const payloads = new Map((yield* payloadsOf(tasks.map((task) => task.num))).map((payload) => [payload.num, payload]))
  const warnings = Map.groupBy(yield* warningsOfRun(id), ({ num }) => num)
  const explain = yield* makeExplainer

  const errorOf = (task: TaskRow): Stored<ErrorRecord | null> =>
    task.status === "skipped"
      ? Effect.map(explain(task), (why) => ({ name: "Skipped", message: why ?? "" }))
      : Effect.succeed(storedError(payloads.get(task.num)?.error ?? null))
  const result = Effect.catchTag(withResults(run.result), "ResultMissing", () => Effect.succeed(run.result))

  const tolerated = yield* toleratedOfRun(id)

  const report: RunReport = {
    run: id,
    status,
    result: status === "completed" ? readable(yield* result) : null,
    ...(tolerated.length > 0 && { tolerated }),
    ...(yield* moneyOfRun(id, status)),
    warnings: yield* runWarnings(id),
    tasks: yield* Effect.forEach(tasks, (task) =>
      Effect.map(errorOf(task), (error) => ({
        id: task.id,
        number: task.num,
        kind: task.name === null ? ("agent" as const) : ("code" as const),
        category: task.category,
        name: taskLabel(task),
        status: task.status,
        attempts: task.attempt,
        result: task.category === "succeeded" ? readable(payloads.get(task.num)?.result ?? null) : null,
        error,
        warnings: warningTexts(warnings.get(task.num) ?? []),
      })),
    ),
  }
  return report
})

/** A run in a list. The time is ISO 8601. */
export interface RunSummary {
  readonly id: string
  readonly status: RunStatus
  readonly createdAt: string
}

/** Newest first. */
export const listRuns = (limit: number): Stored<Array<RunSummary>> =>
  Effect.flatMap(latestRuns(limit), (runs) =>
    Effect.forEach(runs, ({ id, createdAt }) =>
      Effect.map(statusOfRun(id), (status) => ({ id, status, createdAt: new Date(createdAt).toISOString() })),
    ),
  )
