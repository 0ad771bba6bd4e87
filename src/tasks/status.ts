/** The state of the whole database at a glance. */
import * as Effect from "effect/Effect"
import { Database, now } from "../store/connection/database.ts"
import { pausedNames } from "../store/tasks/control.ts"
import { countTasks } from "../store/tasks/overview.ts"
import { tasksByNum } from "../store/tasks/rows.ts"
import { latestRuns, statusOfRun } from "../store/tasks/runs.ts"
import { liveEngines, makeExplainer } from "./explain.ts"

const recentRuns = 5

/** Tasks that wait for the same kind of thing are counted together, and explained by the oldest of them. */
export const overallStatus = Effect.gen(function* () {
  const groups = yield* countTasks(yield* now)
  const explain = yield* makeExplainer
  const waiting = groups.filter(({ category }) => category === "waiting" || category === "paused")
  const oldest = new Map((yield* tasksByNum(waiting.map((group) => group.first))).map((task) => [task.num, task]))
  const counts = new Map<string, number>()
  for (const { status, count } of groups) counts.set(status, (counts.get(status) ?? 0) + count)

  return {
    database: (yield* Database).label,
    counts: Object.fromEntries(counts),
    paused: yield* pausedNames,
    workers: (yield* liveEngines).map(({ id, host, pid, taskNames, runId, heartbeatAt }) => ({
      id,
      host,
      pid,
      tasks: Object.keys(taskNames),
      run: runId,
      heartbeatAt: new Date(heartbeatAt).toISOString(),
    })),
    waiting: yield* Effect.forEach(waiting, ({ name, status, count, first }) => {
      const task = oldest.get(first)
      return Effect.map(task ? explain(task) : Effect.succeed(null), (reason) => ({
        name,
        status,
        count,
        oldest: first,
        reason,
      }))
    }),
    runs: yield* Effect.forEach(yield* latestRuns(recentRuns), ({ id, createdAt }) =>
      Effect.map(statusOfRun(id), (status) => ({ id, status, createdAt: new Date(createdAt).toISOString() })),
    ),
  }
})

export type OverallStatus = Effect.Success<typeof overallStatus>
