/** Money set aside before a call. */
import * as Effect from "effect/Effect"
import { execute, exists, now, type Stored } from "../connection/database.ts"
import { among, type Sql, sql } from "../connection/sql.ts"
import { write } from "../connection/transaction.ts"
import { bookCost, type CostEntry } from "./ledger.ts"

export interface Reservation {
  readonly num: number
  readonly attempt: number
  readonly ticket: number
}

const is = ({ num, attempt, ticket }: Reservation): Sql =>
  sql`task_num = ${num} AND attempt = ${attempt} AND ticket = ${ticket}`

export const isReserved = (reservation: Reservation): Stored<boolean> =>
  exists(sql`SELECT 1 FROM snap.reservations WHERE ${is(reservation)}`)

export const insertReservation = ({ num, attempt, ticket }: Reservation, nanoUsd: number): Stored<unknown> =>
  execute(
    sql`INSERT INTO snap.reservations (task_num, attempt, ticket, nano_usd) VALUES (${num}, ${attempt}, ${ticket}, ${nanoUsd})`,
  )

const lessBy = (nanoUsd: number): Sql =>
  sql`nano_usd = CASE WHEN nano_usd > ${nanoUsd} THEN nano_usd - ${nanoUsd} ELSE 0 END`

/** Books a metered call once, and takes its cost out of the reservation that it was made under. */
export const bookCall = (
  entry: CostEntry & { readonly bookingId: string },
  under: Reservation | undefined,
): Stored<void> =>
  write(
    Effect.gen(function* () {
      if (yield* exists(sql`SELECT 1 FROM snap.costs c WHERE c.booking_id = ${entry.bookingId}`)) return
      yield* bookCost(entry)
      if (under === undefined || !entry.nanoUsd) return
      const open = yield* execute(
        sql`UPDATE snap.reservations SET ${lessBy(entry.nanoUsd)} WHERE ${is(under)} RETURNING ticket`,
      )
      if (open.length > 0) return
      // The attempt lost its claim while the call was under way, and the reservation was counted as spent.
      yield* execute(sql`
        UPDATE snap.costs SET ${lessBy(entry.nanoUsd)} WHERE id = (
          SELECT c.id FROM snap.costs c WHERE c.task_num = ${under.num} AND c.attempt = ${under.attempt} AND c.origin = 'reserved'
          ORDER BY c.nano_usd DESC LIMIT 1)`)
    }),
  )

const forfeit = Effect.fnUntraced(function* (which: Sql) {
  yield* execute(sql`
    INSERT INTO snap.costs (at, task_num, attempt, task_name, run_id, worker_id, origin, nano_usd)
    SELECT ${yield* now}, t.num, open.attempt, t.name, t.run_id, t.worker_id, 'reserved', open.nano_usd
    FROM (SELECT * FROM snap.reservations WHERE ${which}) open JOIN snap.tasks t ON t.num = open.task_num
    WHERE open.nano_usd > 0`)
  yield* execute(sql`DELETE FROM snap.reservations WHERE ${which}`)
})

/** Counts all that these tasks have reserved as spent, since nobody can say any more that it was not. */
export const forfeitReservationsOf = (nums: ReadonlyArray<number>): Stored<void> =>
  nums.length === 0 ? Effect.void : forfeit(sql`task_num ${among(nums)}`)

/** Ends a reservation. What is left of it is freed, unless a call under it has an unknown cost. */
export const closeReservation = (reservation: Reservation, costIsKnown: boolean): Stored<unknown> =>
  write(costIsKnown ? execute(sql`DELETE FROM snap.reservations WHERE ${is(reservation)}`) : forfeit(is(reservation)))

/** Whether an earlier attempt of the task has booked the reply with this id. */
export const wasBookedEarlier = (num: number, attempt: number, replyId: string): Stored<boolean> =>
  exists(
    sql`SELECT 1 FROM snap.costs c WHERE c.task_num = ${num} AND c.attempt < ${attempt} AND c.reply_id = ${replyId}`,
  )
