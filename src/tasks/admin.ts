/** The `Admin` service: what snap's own commands need of tasks and runs beyond `Tasks` and `Runs`. It is not exported. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Draft } from "../graph/draft.ts"
import { hasEnded } from "../graph/status.ts"
import { Database, now } from "../store/connection/database.ts"
import { timeIfAnswering } from "../store/connection/health.ts"
import { adoptKey } from "../store/connection/vault.ts"
import { type OutputRow, outputOf } from "../store/tasks/attempts.ts"
import { getTask, tasksByNum } from "../store/tasks/rows.ts"
import { statusOfRun, type Tally, tallyOfRun } from "../store/tasks/runs.ts"
import { summarize } from "./describe.ts"
import { enqueueDrafts } from "./enqueue.ts"
import { liveEngines, makeExplainer } from "./explain.ts"
import { lazily, type OnDatabase, onDatabase } from "./operations.ts"
import { pauseTarget, selectionOf } from "./selection.ts"
import type { TaskOutput } from "./tasks.ts"
import { watchUntil } from "./waiting.ts"

export type { Tally }

const standing = Effect.fnUntraced(function* (reference: string) {
  const selection = yield* selectionOf(reference)
  const tallies = "runId" in selection ? yield* tallyOfRun(selection.runId) : [{ first: selection.nums[0], count: 1 }]
  const counts = new Map(tallies.map(({ first, count }) => [first, count]))
  const [explain, time] = [yield* makeExplainer, yield* now]
  const groups = yield* Effect.forEach(yield* tasksByNum([...counts.keys()]), (task) =>
    Effect.map(explain(task), (waiting) => ({
      count: counts.get(task.num) ?? 1,
      oldest: { ...summarize(task, time), waiting },
    })),
  )
  const run = "runId" in selection ? { run: selection.runId, status: yield* statusOfRun(selection.runId) } : undefined
  return { run, groups }
})

const readOutput = (
  reference: string,
  follow: boolean,
  show: (piece: TaskOutput, attempts: number) => Effect.Effect<void>,
) => {
  let last: OutputRow | undefined
  return watchUntil(
    Effect.gen(function* () {
      // Read first: all output of a task that has ended is stored by then.
      const { num, attempt, category } = yield* getTask(reference)
      for (last of yield* outputOf(num, last)) yield* show(last, attempt)
      return !follow || hasEnded(category) ? { number: num, attempts: attempt } : undefined
    }),
  )
}

const enqueueByName = Effect.fnUntraced(function* (name: string, drafts: ReadonlyArray<Draft>) {
  const [id = ""] = yield* enqueueDrafts(drafts)
  const { num } = yield* getTask(id)
  const hasWorker = (yield* liveEngines).some(
    (engine) => engine.runId === null && Object.hasOwn(engine.taskNames, name),
  )
  return { id, number: num, existed: id !== drafts[0]?.id, hasWorker }
})

const operations = {
  /** The database's file, or its URL without the password. */
  label: Database.useSync(({ label }) => label),
  /** The database's clock, in epoch milliseconds. */
  now,
  /** Hears of changes by any process, and looks for them at most once in `interval` milliseconds. */
  watch: (interval: number) => Database.use(({ changes }) => changes.watch(interval)),
  /** The task with this id, else the run with it, else the task with this number. */
  resolve: selectionOf,
  /** As `resolve`, else a task name. */
  resolveOrName: pauseTarget,
  /** A task, or the oldest task of each name and status in a run, with why it waits. */
  standing,
  /** How many of a run's tasks have each name and status. */
  tally: tallyOfRun,
  /** Shows each piece of a task's output; with `follow`, until the task has ended. */
  readOutput,
  /** Stores the draft of one code task, and says whether a running worker knows its name. */
  enqueueByName,
  /** Stores a workflow file's plan as a run, or resumes that run. */
  startRun: lazily(async () => (await import("./start-run.ts")).startRun),
  /** Adds the task of one `snap exec` to its run. */
  addToExecRun: lazily(async () => (await import("./exec-run.ts")).addToExecRun),
  /** Follows a run as it goes. */
  watchRun: lazily(async () => (await import("./run-progress.ts")).watchRun),
  /** The graph of a run, or around a task. */
  draw: lazily(async () => (await import("./drawing.ts")).drawStored),
  /** Makes the key in use the one for new secrets, and gives where it is. */
  adoptKey,
  /** The checks of `snap doctor`. */
  findings: Effect.flatten(Effect.promise(async () => (await import("./diagnosis.ts")).databaseFindings)),
  /** As `now`, but it fails within a few seconds unless the database answers. */
  timeIfAnswering,
  /** In Prometheus's text format. */
  metrics: Effect.flatten(Effect.promise(async () => (await import("./metrics.ts")).metricsText)),
}

export class Admin extends Context.Service<Admin, OnDatabase<typeof operations>>()("snap/Admin") {
  static readonly layer: Layer.Layer<Admin, never, Database> = Layer.effect(Admin, onDatabase(operations))
}
