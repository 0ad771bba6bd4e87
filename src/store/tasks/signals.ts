/** Signals: values that are sent to a task, and kept until one of its waits takes them. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { hasEnded } from "../../graph/status.ts"
import { execute, exists, now, type Stored, selectAll, selectFirst } from "../connection/database.ts"
import { locking } from "../connection/locks.ts"
import { columnsOf, limitTo, sql } from "../connection/sql.ts"
import { announce, transaction } from "../connection/transaction.ts"
import { CategoryColumn, OptionalText } from "./rows.ts"
import { wake } from "./wake.ts"

/**
 * What became of a signal. It is `delivered` if the task waits for it now, and `kept` if it may do so later. It is `late`
 * if the wait of its name has timed out or has taken another, and a `repeat` if its key was sent before.
 */
export type SignalFate = "delivered" | "kept" | "late" | "repeat"

interface NewSignal {
  readonly name: string
  readonly key?: string | undefined
  /** Sealed. */
  readonly value: string
}

const Receiver = Schema.Struct({ category: CategoryColumn })

const fateOf = Effect.fnUntraced(function* (num: number, name: string, time: number) {
  const waits = sql`SELECT 1 FROM snap.waits w WHERE w.task_num = ${num} AND w.signal = ${name}`
  const isInTime = sql`w.ended_at IS NULL AND (w.deadline IS NULL OR w.deadline >= ${time})`
  // Signals that were sent earlier have the first claim on a wait.
  const queued = sql`(
    SELECT COUNT(*) FROM snap.signals s
    WHERE s.task_num = ${num} AND s.name = ${name} AND s.taken_by IS NULL AND s.refusal IS NULL)`
  const takers = sql`(SELECT COUNT(*) FROM (${waits} AND w.is_awaited = 1 AND ${isInTime}) takers)`
  if (yield* exists(sql`SELECT 1 WHERE ${takers} >= ${queued}`)) return "delivered"
  return (yield* exists(sql`${waits} AND w.name = ${name} AND NOT (${isInTime})`)) ? "late" : "kept"
})

/**
 * Stores a signal and wakes the task, unless that has ended or is gone. The task's lock puts the signal wholly before
 * or wholly after a time-out, a suspension and the task's end.
 */
export const signalUnlessEnded = (num: number, { name, key, value }: NewSignal): Stored<SignalFate | undefined> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      const task = yield* selectFirst(
        Receiver,
        sql`SELECT t.category FROM snap.tasks t WHERE t.num = ${num} ${locking("change")}`,
      )
      // A sender that never heard its answer may ask again after the task has ended.
      const sameKey = sql`task_num = ${num} AND name = ${name} AND key = ${key}`
      const counted = sql`SELECT 1 FROM snap.signals WHERE ${sameKey} AND refusal IS NULL`
      if (key !== undefined && (yield* exists(counted))) return "repeat"
      if (task === undefined || hasEnded(task.category)) return undefined
      // One that was set aside gives up its key, so that a corrected value can follow.
      if (key !== undefined) yield* execute(sql`UPDATE snap.signals SET key = NULL WHERE ${sameKey}`)
      const time = yield* now
      yield* execute(sql`
        INSERT INTO snap.signals (task_num, name, key, sent_at, value) VALUES (${num}, ${name}, ${key}, ${time}, ${value})`)
      yield* wake([num])
      yield* announce
      return yield* fateOf(num, name, time)
    }),
  )

const SignalRow = Schema.Struct({
  name: Schema.String,
  key: OptionalText,
  sentAt: Schema.Number,
  takenBy: OptionalText,
  refusal: OptionalText,
  /** Sealed. */
  value: Schema.String,
})
export type SignalRow = typeof SignalRow.Type

/** Newest first. */
export const signalsOf = (num: number, limit: number): Stored<Array<SignalRow>> =>
  selectAll(
    SignalRow,
    sql`SELECT ${columnsOf(SignalRow, "s")} FROM snap.signals s WHERE s.task_num = ${num} ORDER BY s.id DESC ${limitTo(limit)}`,
  )
