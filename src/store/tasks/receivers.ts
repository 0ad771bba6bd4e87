/** Which tasks a sender of a signal may mean. */
import * as Effect from "effect/Effect"
import { type Stored, selectAll } from "../connection/database.ts"
import { allOf, type Sql, sql } from "../connection/sql.ts"
import { findTask, TaskRow, taskColumns } from "./rows.ts"

/** Of the tasks that have had a key in turn, only the latest has it. */
const holdersOf = (key: string, name: string | undefined, run: string | undefined): Stored<Array<TaskRow>> => {
  const select = (condition: Sql): Sql => sql`
    SELECT ${taskColumns} FROM snap.tasks t WHERE ${allOf(
      condition,
      name === undefined ? sql`t.name IS NOT NULL` : sql`t.name = ${name}`,
      run !== undefined && sql`t.run_id = ${run}`,
    )}`
  const isLatest = sql`t.num = (SELECT MAX(o.num) FROM snap.tasks o WHERE o.key = t.key AND o.name = t.name)`
  return selectAll(
    TaskRow,
    sql`${select(sql`t.key = ${key} AND ${isLatest}`)} UNION ALL ${select(sql`t.local_key = ${key}`)} LIMIT 10`,
  )
}

/**
 * Every task that a reference names: as an id, a number, a key, or a task's name and key with a colon between them.
 * Those that have ended count too, or a late signal for one of them would go to another.
 */
export const receiversNamed = Effect.fnUntraced(function* (reference: string, run: string | undefined) {
  const numbered = yield* findTask(reference)
  const direct = numbered !== undefined && (run === undefined || numbered.runId === run) ? [numbered] : []
  if (direct.length > 0 && !/^\d+$/.test(reference)) return direct
  const found = [...direct, ...(yield* holdersOf(reference, undefined, run))]
  for (const { index } of reference.matchAll(/:/g))
    found.push(...(yield* holdersOf(reference.slice(index + 1), reference.slice(0, index), run)))
  return [...new Map(found.map((task) => [task.num, task])).values()]
})
