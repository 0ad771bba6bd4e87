/** Tasks as they are shown: plain JSON, with secrets masked. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Progress } from "../define/types.ts"
import type { WithCostCaveat } from "../graph/cost-caveat.ts"
import type { AttemptOutcome, Category } from "../graph/status.ts"
import { toIso } from "../input/time.ts"
import { now, type Stored } from "../store/connection/database.ts"
import { isSealed } from "../store/connection/vault.ts"
import { reservedByTask } from "../store/spend/calls.ts"
import { totalOfTask } from "../store/spend/cost-totals.ts"
import { attemptsOf, checkpointsOf } from "../store/tasks/attempts.ts"
import { edgesAt } from "../store/tasks/edges.ts"
import { eventsOf } from "../store/tasks/events.ts"
import { type FailureTerms, failureTermsOf } from "../store/tasks/failure-terms.ts"
import { getTask, payloadsOf, shownStatus, type TaskRow, taskLabel, tasksByNum } from "../store/tasks/rows.ts"
import { type TaskWarning, warningsOfTask } from "../store/tasks/warnings.ts"
import { type Json, mask } from "../values/codec.ts"
import type { ErrorRecord } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"
import { readable } from "../values/readable.ts"
import { callsOfTask, type TaskCalls } from "./calls.ts"
import { makeExplainer } from "./explain.ts"
import { warnIfAmbiguous } from "./reference.ts"
import { withResults } from "./results.ts"
import {
  signalsOfTask,
  type TaskSignal,
  type TaskWait,
  untakenSignalWarnings,
  waitsOfTask,
  whyWaiting,
} from "./waits.ts"

/** A task in a list. Times are ISO 8601. */
export interface TaskSummary {
  readonly id: string
  readonly number: number
  readonly kind: "code" | "agent"
  /** The handler's name, or an agent task's title. */
  readonly name: string
  /** As stored. A pending task that waits for nothing but a worker is also `ready`. */
  readonly status: string
  readonly ready: boolean
  readonly category: Category
  readonly priority: number
  readonly attempts: number
  readonly run: string | null
  readonly worker: string | null
  readonly progress: Progress | null
  readonly createdAt: string
  readonly startedAt: string | null
  readonly endedAt: string | null
  /** In a list, what a task that is suspended waits for, and until when. */
  readonly waitsFor?: string
}

/** One attempt that has ended. */
export interface AttemptSummary {
  readonly attempt: number
  /** The values are fixed, so that a `switch` over them stays complete. Whatever stops to go on later is `paused`. */
  readonly outcome: Exclude<AttemptOutcome, "suspended" | "postponed">
  /** The outcome in more detail: `suspended` at a wait, and `postponed` by a `RetryAfterError`. More may be added. */
  readonly ending: string
  readonly worker: string | null
  readonly startedAt: string
  readonly endedAt: string
  readonly pid: number | null
  readonly exitCode: number | null
  readonly signal: string | null
  /** Bytes. */
  readonly peakMemory: number | null
  readonly error: ErrorRecord | null
  readonly warnings: ReadonlyArray<string>
}

/** A task at the other end of an edge. */
export interface Neighbour extends Pick<TaskSummary, "id" | "number" | "name" | "status"> {
  readonly edge: string
}

/** All that is known of a task. It has the latest 100 of its calls. */
export interface TaskDetails extends TaskSummary, TaskCalls, WithCostCaveat, FailureTerms {
  readonly key: string | null
  /** The process of the running attempt, once it has sent a heartbeat. */
  readonly pid: number | null
  /** Why it is not running, if it is waiting, paused or skipped. */
  readonly waiting: string | null
  readonly input: Json
  readonly result: Json
  readonly error: ErrorRecord | null
  /** What went on as documented, but probably not as meant, in any attempt. */
  readonly warnings: ReadonlyArray<string>
  readonly costUsd: number
  /** Set aside for its calls that are under way. It is not part of the cost. */
  readonly reservedUsd: number
  /** The first 100 of each. */
  readonly dependencies: ReadonlyArray<Neighbour>
  readonly dependents: ReadonlyArray<Neighbour>
  readonly history: ReadonlyArray<AttemptSummary>
  readonly checkpoints: ReadonlyArray<{
    readonly kind: "checkpoint" | "step"
    readonly step: string
    readonly state: Json
    readonly attempt: number
    readonly savedAt: string
  }>
  /** Up to 100, those that it waits for first. */
  readonly waits: ReadonlyArray<TaskWait>
  /** The latest 100. */
  readonly signals: ReadonlyArray<TaskSignal>
  readonly events: ReadonlyArray<{
    readonly at: string
    readonly status: string | null
    readonly phase: string | null
    readonly worker: string | null
    readonly reason: string | null
  }>
}

const decodeProgress = Schema.decodeUnknownSync(
  Schema.fromJsonString(
    Schema.Struct({
      done: Schema.optionalKey(Schema.Number),
      total: Schema.optionalKey(Schema.Number),
      message: Schema.optionalKey(Schema.String),
    }),
  ),
)

export const summarize = (task: TaskRow, time: number): TaskSummary => ({
  id: task.id,
  number: task.num,
  kind: task.name === null ? "agent" : "code",
  name: taskLabel(task),
  status: task.status,
  ready: shownStatus(task, time) === "ready",
  category: task.category,
  priority: task.priority,
  attempts: task.attempt,
  run: task.runId,
  worker: task.workerId,
  progress: task.progress === null || task.category !== "active" ? null : decodeProgress(task.progress),
  createdAt: toIso(task.createdAt),
  startedAt: task.startedAt === null ? null : toIso(task.startedAt),
  endedAt: task.endedAt === null ? null : toIso(task.endedAt),
})

/** For a page of tasks, since it takes queries for each that is suspended. */
export const summarizeWithWaits = (task: TaskRow, time: number): Stored<TaskSummary> =>
  Effect.map(whyWaiting(task, time), (waitsFor) => ({ ...summarize(task, time), ...(waitsFor && { waitsFor }) }))

/** Each text once, though every attempt may have raised it. */
export const warningTexts = (warnings: ReadonlyArray<TaskWarning>): Array<string> => [
  ...new Set(warnings.map(({ text }) => text)),
]

const mostNeighbours = 100

const neighbours = Effect.fnUntraced(function* (num: number, side: "from" | "to") {
  const edges = yield* edgesAt(side === "from" ? "to" : "from", num, mostNeighbours)
  const types = Map.groupBy(edges, (edge) => edge[side])
  return (yield* tasksByNum([...types.keys()])).flatMap((task) =>
    (task.deletedAt === null ? (types.get(task.num) ?? []) : []).map(
      (edge): Neighbour => ({
        id: task.id,
        number: task.num,
        name: taskLabel(task),
        status: task.status,
        edge: edge.type,
      }),
    ),
  )
})

export const describeTask = Effect.fnUntraced(function* (reference: string) {
  const task = yield* getTask(reference)
  yield* warnIfAmbiguous(reference, task)
  const [payload] = yield* payloadsOf([task.num])
  const input = payload?.input ?? null
  const warnings = yield* warningsOfTask(task.num)
  const signals = task.name === null ? [] : yield* signalsOfTask(task.num)
  const details: TaskDetails = {
    ...summarize(task, yield* now),
    key: task.key,
    pid: task.pid,
    waiting: yield* (yield* makeExplainer)(task),
    input: readable(
      input && (yield* Effect.catchTag(withResults(input), "ResultMissing", () => Effect.succeed(input))),
    ),
    result: task.category === "succeeded" ? readable(payload?.result ?? null) : null,
    error: storedError(payload?.error ?? null),
    warnings: [...warningTexts(warnings), ...(task.category === "succeeded" ? untakenSignalWarnings(signals) : [])],
    ...(yield* failureTermsOf(task.num)),
    ...(yield* totalOfTask(task.num)),
    reservedUsd: yield* reservedByTask(task.num),
    ...(yield* callsOfTask(task.num)),
    dependencies: yield* neighbours(task.num, "from"),
    dependents: yield* neighbours(task.num, "to"),
    history: (yield* attemptsOf(task.num)).map(({ workerId, outcome, ...attempt }) => ({
      ...attempt,
      outcome: outcome === "suspended" || outcome === "postponed" ? "paused" : outcome,
      ending: outcome,
      worker: workerId,
      startedAt: toIso(attempt.startedAt),
      endedAt: toIso(attempt.endedAt),
      error: storedError(attempt.error),
      warnings: warningTexts(warnings.filter((warning) => warning.attempt === attempt.attempt)),
    })),
    checkpoints: (yield* checkpointsOf(task.num)).flatMap((saved) =>
      !["checkpoint", "step", "inner"].includes(saved.kind)
        ? []
        : {
            ...saved,
            kind: saved.kind === "checkpoint" ? saved.kind : ("step" as const),
            step: isSealed(saved.step) ? mask : saved.step,
            state: readable(saved.state),
            savedAt: toIso(saved.savedAt),
          },
    ),
    waits: task.name === null ? [] : yield* waitsOfTask(task),
    signals,
    events: (yield* eventsOf(task.num)).map(({ at, status, phase, workerId, reason }) => ({
      at: toIso(at),
      status,
      phase,
      worker: workerId,
      reason,
    })),
  }
  return details
})
