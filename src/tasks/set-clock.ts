/** What a test needs to know, and to do, to move the database's clock from one event to the next. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { hasEnded } from "../graph/status.ts"
import { never } from "../graph/waits.ts"
import { nextTimeOut, timeOutAgentSteps } from "../store/agents/time-outs.ts"
import { Database, now, type Stored } from "../store/connection/database.ts"
import type { DatabaseRefused } from "../store/connection/errors.ts"
import { databaseLayer } from "../store/connection/open.ts"
import { nextDeadline } from "../store/tasks/claim.ts"
import { findTask, taskLabel, unfinishedTasks } from "../store/tasks/rows.ts"
import { findRun, statusOfRun } from "../store/tasks/runs.ts"
import { makeExplainer } from "./explain.ts"

/** A new database in memory, whose time is always that of `setClock`. */
export const memoryDatabaseWith = (setClock: { readonly time: number }): Layer.Layer<Database, DatabaseRefused> =>
  Layer.effect(
    Database,
    Database.useSync((database) => ({ ...database, setClock })),
  ).pipe(Layer.provide(databaseLayer({ db: ":memory:" })))

/** A task by its id or number, or a run. */
export type Target = string | number | { readonly run: string }

/** The next time at which something comes due. */
export const nextMoment: Stored<number | undefined> = Effect.gen(function* () {
  const next = Math.min((yield* nextDeadline(yield* now)) ?? never, (yield* nextTimeOut) ?? never)
  return next === never ? undefined : next
})

/** An engine looks for overdue agent steps only every few real seconds. */
export const onClockMoved: Stored<void> = timeOutAgentSteps

/** Whether a result need not be waited for. That holds for an unknown target too, which is then reported as such. */
export const hasStopped = Effect.fnUntraced(function* (target: Target) {
  if (typeof target === "object")
    return (yield* findRun(target.run)) === undefined || (yield* statusOfRun(target.run)) !== "running"
  const task = yield* findTask(String(target))
  return task === undefined || hasEnded(task.category)
})

const mostListed = 20

/** A line for each of the first unfinished tasks. `whyNot` may give a reason for all tasks of a name. */
export const whatIsLeft = Effect.fnUntraced(function* (whyNot: (name: string) => string | undefined) {
  const explain = yield* makeExplainer
  return yield* Effect.forEach(yield* unfinishedTasks(mostListed), (task) =>
    Effect.map(
      explain(task),
      (why) => `#${task.num} ${taskLabel(task)} ${(task.name && whyNot(task.name)) ?? why ?? task.status}`,
    ),
  )
})
