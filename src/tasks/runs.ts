/** Starting, resuming and reporting runs. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { setBudget } from "../spend/budgets.ts"
import type { Stored } from "../store/connection/database.ts"
import { write } from "../store/connection/transaction.ts"
import { seal } from "../store/connection/vault.ts"
import { costOfRun } from "../store/spend/ledger.ts"
import { enqueueGraph } from "../store/tasks/enqueue.ts"
import { payloadsOf, type TaskRow, taskLabel, tasksByNum } from "../store/tasks/rows.ts"
import { findRun, insertRun, type RunRow, type RunStatus, statusOfRun, tasksOfRun } from "../store/tasks/runs.ts"
import { warningsOfRun } from "../store/tasks/warnings.ts"
import type { Json } from "../values/codec.ts"
import type { ErrorRecord } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"
import { readable } from "../values/readable.ts"
import { Scrubber, withoutSecrets } from "../values/secrets.ts"
import { warningTexts } from "./describe.ts"
import { currentTraceparent, sealDrafts } from "./enqueue.ts"
import { makeExplainer } from "./explain.ts"
import { fingerprintOf, type Plan, shapeOf } from "./plan.ts"
import { withResults } from "./results.ts"

/** A run of this id exists, and its graph is not the one that the workflow builds now. */
export class RunChanged extends Data.TaggedError("RunChanged")<{ readonly run: string; readonly difference: string }> {
  override get message(): string {
    return `The run "${this.run}" was started with another graph: ${this.difference}. Restore the workflow and its parameters to resume it, or choose a new id.`
  }
}

/** No run has this id. */
export class RunNotFound extends Data.TaggedError("RunNotFound")<{ readonly run: string }> {
  override get message(): string {
    return `No run has the id "${this.run}".`
  }
}

const differenceFrom = (stored: RunRow, plan: Plan): string => {
  const [before, after] = [new Map(Object.entries(stored.shape)), new Map(Object.entries(shapeOf(plan)))]
  const counts = [...new Set([...before.keys(), ...after.keys()])]
    .filter((label) => before.get(label) !== after.get(label))
    .map((label) => `it had ${before.get(label) ?? 0} of "${label}" and would now have ${after.get(label) ?? 0}`)
  const [oldParams, newParams] = [stored.params, withoutSecrets(plan.params)].map((text) =>
    JSON.stringify(readable(text)),
  )
  const params = oldParams === newParams ? [] : [`its parameters were ${oldParams} and are now ${newParams}`]
  return [...params, ...counts].slice(0, 3).join("; ") || "the inputs, the dependencies or the returned value differ"
}

/** A short id that says which workflow it is. */
export const newRunId = (stem = "run"): string => `${stem}-${crypto.randomUUID().slice(-10)}`

/** Stores a plan as a run, unless that run exists already. Says whether it did exist. */
export const startRun = Effect.fnUntraced(function* (
  plan: Plan,
  id: string,
  options: { readonly file?: string; readonly budgetUsd?: number | undefined } = {},
) {
  const { file = null, budgetUsd } = options
  const fingerprint = fingerprintOf(plan)
  // A secret parameter stays one under whatever name the workflow passes it on.
  const secrets = new Scrubber()
  secrets.learn(plan.params)
  const traceparent = yield* currentTraceparent
  return yield* write(
    Effect.gen(function* () {
      const stored = yield* findRun(id)
      if (budgetUsd !== undefined) yield* setBudget(`run:${id}`, budgetUsd)
      if (stored?.fingerprint === fingerprint) return { resumed: true }
      if (stored !== undefined) return yield* new RunChanged({ run: id, difference: differenceFrom(stored, plan) })
      const [params, result] = [yield* seal(plan.params), yield* seal(plan.result, secrets)]
      yield* enqueueGraph(yield* sealDrafts(plan.drafts, secrets), { runId: id, localKeys: true, traceparent })
      yield* insertRun({ id, file, fingerprint, shape: shapeOf(plan), params, result })
      return { resumed: false }
    }),
  )
})

export const getRun = (id: string): Stored<RunRow, RunNotFound> =>
  Effect.flatMap(findRun(id), (run) => (run ? Effect.succeed(run) : Effect.fail(new RunNotFound({ run: id }))))

/** How a run went, as plain JSON with secrets masked. */
export interface RunReport {
  readonly run: string
  readonly status: RunStatus
  /** `null` unless the run has completed. */
  readonly result: Json
  readonly costUsd: number
  /** Those of its tasks. One that many tasks share stands once. */
  readonly warnings: ReadonlyArray<string>
  readonly tasks: ReadonlyArray<{
    readonly id: string
    readonly number: number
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

  const report: RunReport = {
    run: id,
    status,
    result: status === "completed" ? readable(yield* result) : null,
    costUsd: yield* costOfRun(id),
    warnings: yield* runWarnings(id),
    tasks: yield* Effect.forEach(tasks, (task) =>
      Effect.map(errorOf(task), (error) => ({
        id: task.id,
        number: task.num,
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
