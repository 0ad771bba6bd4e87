/** What tasks wait for, and what became of it. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Stored, selectAll, selectFirst } from "../connection/database.ts"
import { among, sql, thenJoin } from "../connection/sql.ts"
import { TaskRow, taskColumns } from "../tasks/rows.ts"

const Prerequisite = Schema.Struct({ ...TaskRow.fields, edgeType: Schema.String })
/** A task that another waits or waited for, with the type of the edge between them. */
export type Prerequisite = typeof Prerequisite.Type

/** What any of `nums` waits or waited for, once for each type of edge. Unmet edges come first, then failures. */
export const prerequisitesOf = (nums: ReadonlyArray<number>, limit: number): Stored<Array<Prerequisite>> =>
  selectAll(
    Prerequisite,
    sql`
      SELECT ${taskColumns}, edge.type AS "edgeType" FROM (
        SELECT e.from_num, e.type, MAX(e.state) AS state FROM snap.edges e
        WHERE e.to_num ${among(nums)} AND e.rule IN ('success', 'end') GROUP BY 1, 2) edge
      ${thenJoin} snap.tasks t ON t.num = edge.from_num WHERE t.deleted_at IS NULL
      ORDER BY edge.state DESC, t.category = 'succeeded', t.num, edge.type LIMIT ${limit}`,
  )

const Said = Schema.Struct({ text: Schema.NullOr(Schema.String) })

/** Why a task is in its present status: the reason given with the move, and the newest `error` attached to it. */
export const reasonsFor = Effect.fnUntraced(function* (num: number) {
  const move = yield* selectFirst(
    Said,
    sql`SELECT e.reason AS text FROM snap.events e WHERE e.task_num = ${num} AND e.status IS NOT NULL ORDER BY e.id + 0 DESC LIMIT 1`,
  )
  const attached = yield* selectFirst(
    Said,
    sql`
      SELECT COALESCE(a.file_path, a.content) AS text FROM snap.attachments a
      WHERE a.task_num = ${num} AND a.type = 'error' ORDER BY a.sequence DESC LIMIT 1`,
  )
  return { reason: move?.text || undefined, attachedError: attached?.text || undefined }
})
