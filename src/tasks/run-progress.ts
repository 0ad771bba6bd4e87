/** What there is to see of a run while it goes. */
import * as Effect from "effect/Effect"
import { now } from "../store/connection/database.ts"
import { costOfRun } from "../store/spend/ledger.ts"
import { makeEventReader } from "../store/tasks/event-reader.ts"
import { taskLabel } from "../store/tasks/rows.ts"
import { activeTasksOfRun, stalledTasksOfRun, tallyOfRun, waitingAgentTasksOfRun } from "../store/tasks/runs.ts"
import { summarize } from "./describe.ts"
import { makeExplainer } from "./explain.ts"
import { onDatabase } from "./operations.ts"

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
    /** The counts, the cost, and some of the tasks that are running. */
    figures: Effect.fnUntraced(function* (mostActive: number) {
      const time = yield* now
      const active = (yield* activeTasksOfRun(runId, mostActive)).map((task) => summarize(task, time))
      return { active, costUsd: yield* costOfRun(runId), tallies: yield* tallyOfRun(runId) }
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
