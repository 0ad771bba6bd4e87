/** Clean-up steps: what a cancel passes over, and how it is kept from starting beside what is being stopped. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { warn } from "../../graph/warnings.ts"
import { execute, exists, now, type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { skippingLocked } from "../connection/locks.ts"
import { among, rowsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { announce, transaction } from "../connection/transaction.ts"
import { insertEdges } from "./edges.ts"
import { withDescendants } from "./family.ts"
import { afterEdgesChanged, afterTasksChanged } from "./readiness.ts"
import { isStopping, taskLabel, tasksByNum } from "./rows.ts"

const mostNamed = 3

const listed = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const names = (yield* tasksByNum(nums.slice(0, mostNamed))).map((task) => `#${task.num} ${taskLabel(task)}`)
  return names.join(", ") + (nums.length > mostNamed ? ` and ${nums.length - mostNamed} more` : "")
})

/** Leaves out the clean-up steps, with all that they added, and says so. One that is `named` stays in. */
export const withoutCleanUp = Effect.fnUntraced(function* (nums: ReadonlyArray<number>, named: ReadonlyArray<number>) {
  const steps = sql`
    SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)} AND t.even_if_cancelled = 1 AND NOT (t.num ${among(named)})`
  const spared = new Set(yield* selectNumbers(withDescendants(steps)))
  const left = nums.filter((num) => spared.has(num))
  if (left.length > 0)
    yield* warn(`Clean-up is not cancelled: ${yield* listed(left)}. To cancel it too, name it or use --force.`)
  return nums.filter((num) => !spared.has(num))
})

/** From when an engine learns of a cancel until the process is killed, with some to spare. */
const stoppingTime = 2000

const Wait = Schema.Struct({ from: Schema.Number, to: Schema.Number, leaseUntil: Schema.Number })

/** The waiting clean-up steps after the tasks at any depth, each with the `root` of the task that it comes after. */
const cleanUpAfter = (nums: ReadonlyArray<number>, root: Sql): Sql => sql`
  WITH RECURSIVE later(root, num) AS (
    SELECT ${root}, t.num FROM snap.tasks t WHERE t.num ${among(nums)}
    UNION SELECT later.root, e.to_num FROM later
    ${thenJoin} snap.edges e ON e.from_num = later.num AND e.rule IN ('success', 'end'))
  SELECT later.root AS "from", t.num AS "to",
    (SELECT f.lease_until FROM snap.tasks f WHERE f.num = later.root) AS "leaseUntil"
  FROM later ${thenJoin} snap.tasks t ON t.num = later.num
  WHERE t.even_if_cancelled = 1 AND t.category IN ('waiting', 'paused')`

/**
 * Runs `cancel`, which ends the claims of the `running` tasks while their processes live on. A clean-up step after one
 * of them gets an edge straight from it, which stays open for as long as that task keeps its lease.
 */
export const holdingCleanUp = Effect.fnUntraced(function* (running: ReadonlyArray<number>, cancel: Stored<unknown>) {
  // One walk for all the tasks nearly always finds nothing, and spares a walk for each.
  const hasAny = running.length > 0 && (yield* exists(cleanUpAfter(running, sql`0`)))
  const waits = hasAny ? yield* selectAll(Wait, cleanUpAfter(running, sql`t.num`)) : []
  yield* cancel
  if (waits.length === 0) return
  const time = yield* now
  const leases = new Map(waits.map(({ from, leaseUntil }) => [from, Math.max(leaseUntil, time) + stoppingTime]))
  yield* execute(sql`
    UPDATE snap.tasks AS t SET lease_until = r.lease_until
    FROM ${rowsOf([...leases], { num: ["BIGINT", ([num]) => num], lease_until: ["BIGINT", ([, until]) => until] })} r
    WHERE t.num = r.num`)
  yield* insertEdges(waits.map(({ from, to }) => ({ from, to, type: "follows", rule: "end" })))
  yield* afterTasksChanged([...leases.keys()])
  yield* afterEdgesChanged([...new Set(waits.map(({ to }) => to))])
})

/** Notes that the processes of the cancelled tasks `t` that meet a condition are gone, which frees what follows them. */
export const noteStopped = Effect.fnUntraced(function* (condition: Sql) {
  const found = sql`SELECT t.num FROM snap.tasks t WHERE ${isStopping(sql`t`)} AND (${condition})`
  // A first look needs no transaction, and nearly always finds nothing.
  if (!(yield* exists(found))) return
  yield* transaction(
    "rows",
    Effect.gen(function* () {
      const nums = yield* selectNumbers(sql`${found} ${skippingLocked("change")}`)
      yield* execute(sql`UPDATE snap.tasks SET lease_until = NULL WHERE num ${among(nums)}`)
      yield* afterTasksChanged(nums)
      yield* announce
    }),
  )
})

/** Call with tasks that are retried. What has acted on the way that they ended is not run again. */
export const warnOfPastOutcomes = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const past = yield* selectNumbers(sql`
    WITH RECURSIVE again(num) AS (
      SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)}
      UNION SELECT e.to_num FROM again ${thenJoin} snap.edges e ON e.from_num = again.num AND e.rule = 'success')
    SELECT DISTINCT t.num FROM again ${thenJoin} snap.tasks f ON f.num = again.num
    ${thenJoin} snap.edges e ON e.from_num = f.num AND e.rule = 'end' ${thenJoin} snap.tasks t ON t.num = e.to_num
    WHERE f.category = 'waiting' AND t.category IN ('succeeded', 'active')
      AND (f.tolerated IS NOT NULL OR t.even_if_cancelled = 1) ORDER BY t.num`)
  if (past.length > 0)
    yield* warn(
      `What has already run on the earlier outcome does not run again: ${yield* listed(past)}. For a new result, start a new run.`,
    )
})

/** For tasks that are about to be retried. They keep their steps, though an `onFailure` task may have undone those. */
export const warnOfUndoneSteps = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const undone = yield* selectNumbers(sql`
    SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)} AND t.category = 'failed' AND t.on_failure IS NOT NULL
      AND EXISTS (SELECT 1 FROM snap.checkpoints c WHERE c.task_num = t.num AND c.kind <> 'defaults') ORDER BY t.num`)
  if (undone.length > 0)
    yield* warn(
      `The finished steps of ${yield* listed(undone)} do not run again, though an onFailure task may have undone them. If it has, cancel the task and enqueue a new one.`,
    )
})
