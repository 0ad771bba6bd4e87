/**
 * The `Pages` service, which is not exported: what the dashboard reads, and those of its actions that no public service
 * has. It stands beside `Agents` because a page shows tasks, spending and playbooks together.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Database } from "../../store/connection/database.ts"
import { timeIfAnswering } from "../../store/connection/health.ts"
import { resumeName } from "../../store/tasks/control.ts"
import { findTask } from "../../store/tasks/rows.ts"
import { type OnDatabase, onDatabase } from "../../tasks/operations.ts"
import { getAgentTask, person } from "../actor.ts"
import { addNote, completeByHand } from "../by-hand.ts"
import { disconnect, evictSilent } from "../connect.ts"
import { unmarkFiles } from "../marks.ts"
import { describeTables, query } from "../query.ts"
import type { Person } from "../views.ts"
import { budgets, estimates, metrics, overview, spend, spenders } from "./figures.ts"
import { graph } from "./graph.ts"
import { activity, board, tasks } from "./lists.ts"
import { run, runs, runValues, timeline } from "./runs.ts"
import { attachment, output, task } from "./task.ts"
import { marks, workers } from "./workers.ts"

const operations = {
  ...{ tasks, board, activity },
  ...{ task, output, attachment },
  ...{ runs, run, runValues, timeline },
  ...{ graph },
  ...{ overview, spend, spenders, budgets, estimates, metrics },
  ...{ workers, marks },
  /** Reading the clock shows that the database answers. */
  health: Effect.zipWith(Database, timeIfAnswering, ({ label }, time) => ({ database: label, time })),
  /** The tables that `query` may read. */
  tables: () => describeTables(),
  /** Runs a person's read-only SQL. */
  query: (sql: string) => query(sql, [], 1000),
  /** False for a code task, a run, and what is not there. */
  isAgentTask: (reference: string) => Effect.map(findTask(reference), (found) => found?.name === null),
  /** Completes an agent task with a result that is JSON already, so that it is kept as it was typed. */
  complete: (by: Person, reference: string, result: string | undefined) =>
    Effect.flatMap(person(by.id), (actor) => Effect.asVoid(completeByHand(actor, reference, { result }))),
  /** Adds a note to an agent task. */
  addNote: Effect.fnUntraced(function* (by: Person, reference: string, content: string) {
    const { sequence } = yield* addNote(yield* person(by.id), yield* getAgentTask(reference), content)
    return { sequence }
  }),
  /** Removes an agent, which is told the reason at its next call. */
  evict: (agent: string, reason: string) => disconnect(agent, { evictedFor: reason }),
  /** Removes the agents that have been silent for so many seconds. */
  evictSilent,
  /** Removes a file's mark, whoever made it. */
  unmark: (by: Person, path: string, reason: string) =>
    Effect.flatMap(person(by.id), (actor) => unmarkFiles(actor, { files: [path] }, reason)),
  /** Lifts the pause of a name. Tasks that were paused one by one stay so. */
  resumeName,
}

export class Pages extends Context.Service<Pages, OnDatabase<typeof operations>>()("snap/Pages") {
  static readonly layer: Layer.Layer<Pages, never, Database> = Layer.effect(Pages, onDatabase(operations))
}
