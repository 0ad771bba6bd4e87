/** What a run has left to do, and what its completed tasks have cost. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Stored, selectAll, selectNumbers } from "../../connection/database.ts"
import { sql } from "../../connection/sql.ts"
import { notEnded, OptionalText } from "../../tasks/rows.ts"
import {
  describeCompleted,
  hasFamily,
  keyOfKind,
  type PastTask,
  samplesPerKind,
  type TaskKind,
} from "./task-history.ts"

const Remaining = Schema.Struct({
  name: OptionalText,
  title: OptionalText,
  /** 1 if they have tasks below them already. */
  hasAdded: Schema.Number,
  /** What each has spent so far. */
  nanoUsd: Schema.Number,
  count: Schema.Number,
})
/** Tasks that have not ended, and are alike. */
export type Remaining = typeof Remaining.Type

export const remainingOfRun = (runId: string): Stored<Array<Remaining>> =>
  selectAll(
    Remaining,
    sql`
      SELECT t.name, CASE WHEN t.name IS NULL THEN t.title END AS title, ${hasFamily} AS "hasAdded",
        (SELECT CAST(COALESCE(SUM(c.nano_usd), 0) AS BIGINT) FROM snap.costs c WHERE c.task_num = t.num) AS "nanoUsd",
        COUNT(*) AS count
      FROM snap.tasks t WHERE t.run_id = ${runId} AND t.category ${notEnded} AND t.deleted_at IS NULL
      GROUP BY 1, 2, 3, 4`,
  )

/** The run's latest completed tasks of each kind, by {@link keyOfKind}. */
export const completedOfRun = Effect.fnUntraced(function* (runId: string, kinds: ReadonlyArray<TaskKind>) {
  const completed = new Map<string, ReadonlyArray<PastTask>>()
  for (const kind of kinds) {
    const isOfKind = kind.isAgent ? sql`t.name IS NULL AND t.title = ${kind.label}` : sql`t.name = ${kind.label}`
    const nums = yield* selectNumbers(sql`
      SELECT t.num FROM snap.tasks t WHERE t.run_id = ${runId} AND t.category = 'succeeded' AND ${isOfKind}
      ORDER BY t.ended_at DESC LIMIT ${samplesPerKind}`)
    completed.set(keyOfKind(kind), nums.length === 0 ? [] : yield* describeCompleted(nums))
  }
  return completed
})
