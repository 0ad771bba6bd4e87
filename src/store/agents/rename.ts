/** Giving a task another id. Edges, events and attachments go by its number; only stored values spell the id. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { referencesIn, referenceTo, replaceReferences } from "../../values/references.ts"
import { execute, now, selectAll } from "../connection/database.ts"
import { locking } from "../connection/locks.ts"
import { sql } from "../connection/sql.ts"
import { isSealed, seal, unseal } from "../connection/vault.ts"
import { PayloadRow, type TaskRow } from "../tasks/rows.ts"
import { findRun } from "../tasks/runs.ts"

const Values = Schema.Struct({ num: Schema.Number, input: PayloadRow.fields.input, result: PayloadRow.fields.result })

/** Also rewrites the references to its result, those inside secrets included. No engine claims or settles a reader meanwhile. */
export const changeId = Effect.fnUntraced(function* (task: TaskRow, id: string) {
  const rewritten = Effect.fnUntraced(function* (stored: string | null) {
    if (stored === null) return null
    const open = yield* unseal(stored)
    if (!referencesIn(open).includes(task.id)) return stored
    const renamed = replaceReferences(open, (each, path) => referenceTo(each === task.id ? id : each, path))
    return isSealed(stored) ? yield* seal(renamed) : renamed
  })

  yield* execute(sql`UPDATE snap.tasks SET id = ${id}, updated_at = ${yield* now} WHERE num = ${task.num}`)
  const readers = yield* selectAll(
    Values,
    sql`
      SELECT t.num, t.input, t.result FROM snap.tasks t WHERE t.name IS NOT NULL AND t.num IN (
        SELECT e.to_num FROM snap.edges e WHERE e.from_num = ${task.num}
        UNION SELECT a.num FROM snap.edges e JOIN snap.tasks a ON a.added_by = e.to_num WHERE e.from_num = ${task.num}
        UNION SELECT CAST(${task.addedBy} AS BIGINT))
      ORDER BY t.num ${locking("change")}`,
  )
  for (const reader of readers) {
    const [input, result] = [yield* rewritten(reader.input), yield* rewritten(reader.result)]
    if (input === reader.input && result === reader.result) continue
    yield* execute(sql`UPDATE snap.tasks SET input = ${input}, result = ${result} WHERE num = ${reader.num}`)
  }
  const run = task.runId === null ? undefined : yield* findRun(task.runId)
  if (run) yield* execute(sql`UPDATE snap.runs SET result = ${yield* rewritten(run.result)} WHERE id = ${run.id}`)
})
