/** Enqueuing `onFailure` tasks. It happens in the transaction that ends the failed task, and so exactly once. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { encodeWithError, withField } from "../../values/outcome.ts"
import { execute, now, selectAll, selectNumber, selectNumbers } from "../connection/database.ts"
import { among, rowsOf, sql, thenJoin } from "../connection/sql.ts"
import { announce } from "../connection/transaction.ts"
import { toNanoUsd } from "../spend/ledger.ts"
import { endingsOf } from "./endings.ts"
import { recordEvents } from "./events.ts"
import { notEnded } from "./rows.ts"

const OnFailure = Schema.Struct({
  name: Schema.String,
  priority: Schema.optional(Schema.Number),
  budgetUsd: Schema.optional(Schema.Number),
  strictBudget: Schema.optional(Schema.Boolean),
})
/** As much of a definition as is needed to enqueue it, for an engine that does not know it. */
export type OnFailure = typeof OnFailure.Type

const Failed = Schema.Struct({
  num: Schema.Number,
  id: Schema.String,
  name: Schema.String,
  input: Schema.String,
  onFailure: Schema.fromJsonString(OnFailure),
})

/** What a task has added or called and waits for, at any depth, and that has not ended. */
const unfinishedParts = (num: number) =>
  selectNumbers(sql`
    WITH RECURSIVE parts(num) AS (
      SELECT CAST(${num} AS BIGINT)
      UNION SELECT t.num FROM parts ${thenJoin} snap.tasks t ON t.added_by = parts.num
      WHERE EXISTS (SELECT 1 FROM snap.edges e WHERE e.from_num = t.num AND e.to_num = parts.num)
        OR EXISTS (SELECT 1 FROM snap.waits w WHERE w.child = t.id))
    SELECT t.num FROM parts ${thenJoin} snap.tasks t ON t.num = parts.num WHERE t.category ${notEnded}`)

/**
 * The new task counts as added by the failed one, which puts it under the same budgets. The failed task follows it,
 * so that a retry does not run beside the undoing, and so that pruning keeps the results that the input refers to.
 */
const enqueueFor = Effect.fnUntraced(function* ({ num, name, onFailure }: typeof Failed.Type, input: string) {
  const [time, parts] = [yield* now, yield* unfinishedParts(num)]
  const added = Number(
    yield* selectNumber(sql`
      INSERT INTO snap.tasks (id, name, input, priority, status, category, run_id, added_by, traceparent,
        even_if_cancelled, blocked, created_at, updated_at)
      SELECT ${crypto.randomUUID()}, ${onFailure.name}, ${input}, CAST(${onFailure.priority ?? 0} AS BIGINT), 'pending',
        'waiting', t.run_id, t.num, t.traceparent, 1, CAST(${Math.min(1, parts.length)} AS BIGINT),
        CAST(${time} AS BIGINT), CAST(${time} AS BIGINT)
      FROM snap.tasks t WHERE t.num = ${num} RETURNING num`),
  )
  yield* recordEvents([{ num: added, status: "pending", reason: `#${num} ${name} has failed` }])
  const waits = parts.map((from) => ({ from, to: added }))
  yield* execute(sql`
    INSERT INTO snap.edges (from_num, to_num, type, rule, state)
    SELECT r.*, 'follows', 'end', 1 FROM ${rowsOf([...waits, { from: added, to: num }], {
      from_num: ["BIGINT", ({ from }) => from],
      to_num: ["BIGINT", ({ to }) => to],
    })} r`)
  yield* execute(sql`UPDATE snap.tasks SET blocked = 1 WHERE num = ${num}`)
  if (onFailure.budgetUsd === undefined) return waits
  yield* execute(sql`
    INSERT INTO snap.budgets (scope, task_num, nano_usd, is_strict)
    VALUES (${`task:${added}`}, ${added}, ${toNanoUsd(onFailure.budgetUsd)}, ${onFailure.strictBudget ? 1 : 0})`)
  return waits
})

/**
 * Call with locked tasks that name an `onFailure` task, and have just ended without success. It starts once all that
 * the failed task added has ended, inner undoing first. Gives those edges, for `afterEdgesAdded`.
 */
export const enqueueOnFailure = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const waits: Array<Array<{ from: number; to: number }>> = []
  const tasks = yield* selectAll(
    Failed,
    sql`SELECT t.num, t.id, t.name, t.input, t.on_failure AS "onFailure" FROM snap.tasks t WHERE t.num ${among(nums)} ORDER BY t.num DESC`,
  )
  const endings = yield* endingsOf(tasks.map(({ id }) => id))
  for (const task of tasks) {
    const ending = endings.get(task.id)
    if (!ending?.isFailure) continue
    const fields = { id: task.id, name: task.name, status: ending.status }
    waits.push(yield* enqueueFor(task, withField(encodeWithError(fields, ending.error), "input", task.input)))
  }
  yield* announce
  return waits.flat()
})
