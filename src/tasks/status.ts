/** The state of the whole database at a glance. */

import * as Effect from "effect/Effect"
import { Database, now, type Stored } from "../store/connection/database.ts"
import { pausedNames } from "../store/tasks/control.ts"
import { countTasks } from "../store/tasks/overview.ts"
import { tasksByNum } from "../store/tasks/rows.ts"
import { liveEngines, makeExplainer } from "./explain.ts"
import { listRuns, type RunSummary } from "./run-report.ts"

/** The whole database at a glance. Times are ISO 8601. */
export interface OverallStatus {
  /** The file, or the URL without its password. */
  readonly database: string
  /** How many tasks have each status. */
  readonly counts: Readonly<Record<string, number>>
  /** The task names that are paused; `*` stands for all. */
  readonly paused: ReadonlyArray<string>
  /** The engines that are running. */
  readonly workers: ReadonlyArray<{
    readonly id: string
    readonly host: string
    readonly pid: number
    readonly tasks: ReadonlyArray<string>
    readonly run: string | null
    readonly heartbeatAt: string
  }>
  /** Waiting and paused tasks, by name and status. Agent tasks have no name. */
  readonly waiting: ReadonlyArray<{
    readonly name: string | null
    readonly status: string
    readonly count: number
    /** The number of the oldest, which is the one that `reason` explains. */
    readonly oldest: number
    readonly reason: string | null
  }>
  /** The latest few. */
  readonly runs: ReadonlyArray<RunSummary>
}

const recentRuns = 5

/** Tasks that wait for the same kind of thing are counted together, and explained by the oldest of them. */
export const overallStatus: Stored<OverallStatus> = Effect.gen(function* () {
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
    runs: yield* listRuns(recentRuns),
  }
})
