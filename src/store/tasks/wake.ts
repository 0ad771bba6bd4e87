/**
 * When a suspended task runs again. It is pending like a task that is scheduled for later, and only its `due_at`
 * changes, so a million of them cost a claim nothing. That time is worked out from the rows, under the task's lock.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { never } from "../../graph/waits.ts"
import { execute, now, type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { among, limitTo, rowsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { OptionalNumber } from "./rows.ts"

/** Whether the last attempt of a task ended at a wait, and no other has begun. */
export const isSuspended = (task: Sql): Sql => sql`
  ${task}.attempt > 0 AND ${task}.category IN ('waiting', 'paused') AND EXISTS (
    SELECT 1 FROM snap.attempts a WHERE a.task_num = ${task}.num AND a.attempt = ${task}.attempt AND a.outcome = 'suspended')`

/** The signals `s` that a wait `w` could take. One that is sent at the deadline still wins against the time-out. */
export const signalsFor = sql`
  FROM snap.signals s WHERE s.task_num = w.task_num AND s.name = w.signal AND s.taken_by IS NULL AND s.refusal IS NULL
    AND (w.deadline IS NULL OR s.sent_at <= w.deadline)`

/** When a wait `w` was or will be over, or NULL if nobody knows yet. A child that is gone cannot be waited for. */
export const overAt = sql`
  CASE
    WHEN w.kind <> 'call' THEN COALESCE((SELECT MIN(s.sent_at) ${signalsFor}), w.deadline)
    WHEN EXISTS (SELECT 1 FROM snap.tasks c WHERE c.id = w.child) THEN (SELECT c.ended_at FROM snap.tasks c WHERE c.id = w.child)
    ELSE w.created_at
  END`

const awaited = sql`FROM snap.waits w WHERE w.task_num = t.num AND w.is_awaited = 1`

/** Whether only the tasks that it has called can wake a task, or a signal. */
export const waitsForCalls = (task: Sql): Sql => sql`
  (COALESCE(${task}.due_at, 0) = ${never} AND EXISTS (
    SELECT 1 FROM snap.waits w WHERE w.task_num = ${task}.num AND w.is_awaited = 1 AND w.kind = 'call'))`

/** A handler that has called many tasks would start again for each, so it lets some gather while others are running. */
const gathering = { perCall: 5, mostCalls: 200 }

/** The longest that a task whose wait is over is kept from being ready. */
export const longestGathering: number = gathering.perCall * gathering.mostCalls

const Outlook = Schema.Struct({
  num: Schema.Number,
  dueAt: OptionalNumber,
  overAt: OptionalNumber,
  calls: Schema.Number,
})

/** Brings forward those of the tasks that are suspended, as far as their waits allow. Call with their rows locked. */
export const wake = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  if (nums.length === 0) return
  const time = yield* now
  const outlooks = yield* selectAll(
    Outlook,
    sql`
      SELECT t.num, t.due_at AS "dueAt", (SELECT MIN(${overAt}) ${awaited}) AS "overAt", (
        SELECT COUNT(*) FROM (
          SELECT 1 ${awaited} AND w.kind = 'call' AND ${overAt} IS NULL ${limitTo(gathering.mostCalls)}) running) AS calls
      FROM snap.tasks t WHERE t.num ${among(nums)} AND t.due_at > ${time} AND ${isSuspended(sql`t`)}`,
  )
  const moves = outlooks.flatMap(({ num, dueAt, overAt, calls }) => {
    const due = overAt === null ? never : Math.max(overAt, time + calls * gathering.perCall)
    return due < (dueAt ?? 0) ? { num, due: due > time ? due : undefined } : []
  })
  if (moves.length === 0) return
  yield* execute(sql`
    UPDATE snap.tasks AS t SET due_at = r.due_at
    FROM ${rowsOf(moves, { num: ["BIGINT", ({ num }) => num], due_at: ["BIGINT", ({ due }) => due] })} r WHERE t.num = r.num`)
})

/** The tasks that await a call to one of these. */
export const callersOf = (nums: ReadonlyArray<number>): Stored<ReadonlyArray<number>> =>
  nums.length === 0
    ? Effect.succeed([])
    : selectNumbers(sql`
        SELECT DISTINCT w.task_num FROM snap.tasks c ${thenJoin} snap.waits w ON w.child = c.id
        WHERE c.num ${among(nums)} AND w.ended_at IS NULL`)
