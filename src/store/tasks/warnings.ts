/** The warnings that are kept with tasks. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, type Stored, selectAll } from "../connection/database.ts"
import { rowsOf, type Sql, sql } from "../connection/sql.ts"

export const TaskWarning = Schema.Struct({ num: Schema.Number, attempt: Schema.Number, text: Schema.String })
export type TaskWarning = typeof TaskWarning.Type

/** Keeps each warning once for its attempt, however often it is sent. */
export const recordWarnings = (warnings: ReadonlyArray<TaskWarning>): Stored<void> =>
  warnings.length === 0
    ? Effect.void
    : Effect.asVoid(
        execute(sql`
          INSERT INTO snap.warnings (task_num, attempt, text)
          SELECT r.num, r.attempt, r.text FROM ${rowsOf(warnings, {
            num: ["BIGINT", (warning) => warning.num],
            attempt: ["BIGINT", (warning) => warning.attempt],
            text: ["TEXT", (warning) => warning.text],
          })} r
          WHERE EXISTS (SELECT 1 FROM snap.tasks t WHERE t.num = r.num) AND NOT EXISTS (
            SELECT 1 FROM snap.warnings w WHERE w.task_num = r.num AND w.attempt = r.attempt AND w.text = r.text)`),
      )

const selectWarnings = (condition: Sql): Stored<Array<TaskWarning>> =>
  selectAll(
    TaskWarning,
    sql`SELECT w.task_num AS num, w.attempt, w.text FROM snap.warnings w WHERE ${condition} ORDER BY w.id`,
  )

/** Oldest first. */
export const warningsOfTask = (num: number): Stored<Array<TaskWarning>> => selectWarnings(sql`w.task_num = ${num}`)

/** Those of all the run's tasks, oldest first. */
export const warningsOfRun = (runId: string): Stored<Array<TaskWarning>> =>
  selectWarnings(sql`w.task_num IN (SELECT t.num FROM snap.tasks t WHERE t.run_id = ${runId})`)
