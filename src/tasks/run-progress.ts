/** What there is to see of a run while it goes. */
import * as Effect from "effect/Effect"
import { now } from "../store/connection/database.ts"
import { reservedByRun } from "../store/spend/calls.ts"
import { totalOfRun } from "../store/spend/cost-totals.ts"
import { makeEventReader } from "../store/tasks/event-reader.ts"
import { taskLabel } from "../store/tasks/rows.ts"
import { activeTasksOfRun, stalledTasksOfRun, tallyOfRun, waitingAgentTasksOfRun } from "../store/tasks/runs.ts"
import { summarize } from "./describe.ts"
import { makeExplainer } from "./explain.ts"
import { onDatabase } from "./operations.ts"
import { outlookOfRun } from "./run-outlook.ts"

/** A task of the run has a new status. */
export interface StatusChange {
  readonly number: number
  readonly name: string
  readonly status: string
  readonly reason: string | null
}

/** Starts following a run. */
export const watchRun = Effect.fnUntraced(function* (runId: string) {
  const readEvents = yield* makeEventReader()
  return yield* onDatabase({
    /** Those since the last call. */
    changes: Effect.gen(function* () {
      const changes: Array<StatusChange> = []
      for (let events = yield* readEvents; events.length > 0; events = yield* readEvents) {
        for (const { taskNum: number, status, reason, ...event } of events)
          if (event.runId === runId && status !== null) changes.push({ number, name: taskLabel(event), status, reason })
      }
      return changes
    }),
    /** The counts, and some of the tasks that are running. */
    figures: Effect.fnUntraced(function* (mostActive: number) {
      const time = yield* now
      const active = (yield* activeTasksOfRun(runId, mostActive)).map((task) => summarize(task, time))
      return { active, tallies: yield* tallyOfRun(runId) }
    }),
    /** The cost, and the outlook once there is money in the run: one that calls no model is not slowed by a forecast. */
    money: Effect.gen(function* () {
      const total = yield* totalOfRun(runId)
      const isFree = total.costUsd === 0 && total.costCaveat === undefined && (yield* reservedByRun(runId)) === 0
      return { ...total, ...(!isFree && { outlook: yield* outlookOfRun(runId, total.costUsd) }) }
    }),
    /** The agent tasks that wait only for someone to take them. */
    awaited: Effect.map(waitingAgentTasksOfRun(runId), (tasks) =>
      tasks.map((task) => ({ number: task.num, name: taskLabel(task) })),
    ),
    /** Why nothing of the run is running, unless its own retries and agent steps have said so already. */
    holdUps: Effect.gen(function* () {
      if ((yield* activeTasksOfRun(runId, 1)).length > 0) return []
      const explain = yield* makeExplainer
      return yield* Effect.forEach(yield* stalledTasksOfRun(runId), (task) =>
        Effect.map(explain(task), (why) => ({ number: task.num, name: taskLabel(task), why })),
      )
    }),
  })
})
