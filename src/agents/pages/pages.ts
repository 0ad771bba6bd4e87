/**
 * The `Pages` service, which is not exported: what the dashboard reads, and those of its actions that no other service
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
import { person } from "../actor.ts"
import { completeByHand } from "../by-hand.ts"
import { disconnect } from "../connect.ts"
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
  /** False for a code task, a run, and what is not there. */
  isAgentTask: (reference: string) => Effect.map(findTask(reference), (found) => found?.name === null),
  /** Completes an agent task with a result that is JSON already, so that it is kept as it was typed. */
  complete: (by: Person, reference: string, result: string | undefined) =>
    Effect.flatMap(person(by.id), (actor) => Effect.asVoid(completeByHand(actor, reference, { result }))),
  /** Removes an agent, which is told the reason at its next call. */
  evict: (agent: string, reason: string) => disconnect(agent, { evictedFor: reason }),
  /** Lifts the pause of a name. Tasks that were paused one by one stay so. */
  resumeName,
}

export class Pages extends Context.Service<Pages, OnDatabase<typeof operations>>()("snap/Pages") {
  static readonly layer: Layer.Layer<Pages, never, Database> = Layer.effect(Pages, onDatabase(operations))
}
