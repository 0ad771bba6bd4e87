/** The history of tasks: one event for each change of status or phase. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, now, type Stored, selectAll } from "../connection/database.ts"
import { rowsOf, type Sql, sql } from "../connection/sql.ts"
import { OptionalText } from "./rows.ts"

export interface NewEvent {
  readonly num: number
  readonly status?: string | undefined
  readonly phase?: string | undefined
  /** Who made the change. */
  readonly workerId?: string | undefined
  readonly reason?: string | undefined
}

/** Call inside the transaction that makes the change. */
export const recordEvents = (events: ReadonlyArray<NewEvent>): Stored<void> =>
  events.length === 0
    ? Effect.void
    : Effect.flatMap(now, (time) =>
        Effect.asVoid(
          execute(sql`
            INSERT INTO snap.events (task_num, status, phase, worker_id, reason, at)
            SELECT * FROM ${rowsOf(events, {
              task_num: ["BIGINT", (event) => event.num],
              status: ["TEXT", (event) => event.status],
              phase: ["TEXT", (event) => event.phase],
              worker_id: ["TEXT", (event) => event.workerId],
              reason: ["TEXT", (event) => event.reason],
              at: ["BIGINT", () => time],
            })} r`),
        ),
      )

/** A change to a task, with enough about the task to show it. */
export const TaskEvent = Schema.Struct({
  id: Schema.Number,
  at: Schema.Number,
  taskNum: Schema.Number,
  taskId: Schema.String,
  name: OptionalText,
  title: OptionalText,
  runId: OptionalText,
  status: OptionalText,
  phase: OptionalText,
  workerId: OptionalText,
  reason: OptionalText,
})
export type TaskEvent = typeof TaskEvent.Type

/** Events `e` with their tasks `t`; `rest` is the statement from WHERE on. */
export const selectEvents = (rest: Sql): Stored<Array<TaskEvent>> =>
  selectAll(
    TaskEvent,
    sql`
      SELECT e.id, e.at, t.num AS "taskNum", t.id AS "taskId", t.name, t.title, t.run_id AS "runId",
        e.status, e.phase, e.worker_id AS "workerId", e.reason
      FROM snap.events e JOIN snap.tasks t ON t.num = e.task_num ${rest}`,
  )

export const eventsOf = (num: number): Stored<Array<TaskEvent>> =>
  selectEvents(sql`WHERE e.task_num = ${num} ORDER BY e.id`)
