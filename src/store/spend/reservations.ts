/**
 * Money set aside before a call. Each transition is one round trip, so a worker that freezes holds no lock. Only
 * reserving waits for a budget's row: nothing else can make room that is not there.
 */
import * as Effect from "effect/Effect"
import { clock, execute, exists, now, type Stored } from "../connection/database.ts"
import { isPostgres, locking } from "../connection/locks.ts"
import { among, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { batch } from "../connection/transaction.ts"
import { holdsClaim, type Token, tokenColumns } from "../tasks/settle.ts"
import { book, type CostEntry, insertCost } from "./ledger.ts"
import { keepCoverage, over, useOf } from "./totals.ts"

export interface Reservation {
  readonly num: number
  readonly attempt: number
  readonly ticket: number
}

const is = ({ num, attempt, ticket }: Reservation): Sql =>
  sql`task_num = ${num} AND attempt = ${attempt} AND ticket = ${ticket}`

const isOpen = (reservation: Reservation): Sql => sql`EXISTS (SELECT 1 FROM snap.reservations WHERE ${is(reservation)})`

/** The task comes first, so that no budget is held while a settlement is waited for. */
const locksToReserve = (num: number): ReadonlyArray<Sql> => [
  sql`SELECT 1 FROM snap.tasks t WHERE t.num = ${num} ${locking("keep")}`,
  keepCoverage,
  sql`SELECT 1 FROM snap.budgets b ${over(num)} ORDER BY b.scope ${locking("touch")}`,
]

/** Sets money aside if the attempt still has its claim, and every budget over the task has room. Repeats are harmless. */
export const reserveIfRoom = Effect.fnUntraced(function* (reservation: Reservation & Token, nanoUsd: number) {
  const { num, attempt, ticket } = reservation
  const isClaimed = sql`EXISTS (SELECT 1 FROM ${rowsOf([reservation], tokenColumns)} r, snap.tasks t
    WHERE t.num = r.num AND ${holdsClaim})`
  const hasRoom =
    nanoUsd === 0
      ? sql`TRUE`
      : sql`NOT EXISTS (SELECT 1 FROM (${useOf(over(num))}) u WHERE u.spent + u.reserved + ${nanoUsd} > u."limit")`
  const outcome = sql`
    SELECT CASE WHEN NOT ${isClaimed} THEN 'lost' WHEN ${isOpen(reservation)} THEN 'granted' END AS outcome`
  const answers = yield* batch([
    ...((yield* isPostgres) ? locksToReserve(num) : []),
    sql`
      INSERT INTO snap.reservations (task_num, attempt, ticket, nano_usd)
      SELECT ${num}, ${attempt}, ${ticket}, ${nanoUsd} WHERE ${isClaimed} AND ${hasRoom}
      ON CONFLICT (task_num, attempt, ticket) DO NOTHING`,
    outcome,
  ])
  const [row] = answers?.at(-1) ?? (yield* execute(outcome))
  return row?.outcome === "granted" ? "granted" : row?.outcome === "lost" ? "lost" : "no room"
})

const lessBy = (nanoUsd: number): Sql =>
  sql`nano_usd = CASE WHEN nano_usd > ${nanoUsd} THEN nano_usd - ${nanoUsd} ELSE 0 END`

/** Takes a cost out of a reservation, or out of what was counted as spent when its attempt lost its claim. */
const drawOn = (under: Reservation, nanoUsd: number, condition: Sql): ReadonlyArray<Sql> => [
  sql`UPDATE snap.reservations SET ${lessBy(nanoUsd)} WHERE ${is(under)} AND ${condition}`,
  sql`
    UPDATE snap.costs SET ${lessBy(nanoUsd)} WHERE ${condition} AND NOT ${isOpen(under)} AND id = (
      SELECT c.id FROM snap.costs c WHERE c.task_num = ${under.num} AND c.attempt = ${under.attempt} AND c.origin = 'reserved'
      ORDER BY c.nano_usd DESC LIMIT 1)`,
]

/** Books a metered call once, and takes its cost out of the reservation that it was made under. */
export const bookCall = (
  entry: CostEntry & { readonly bookingId: string },
  under: Reservation | undefined,
): Stored<void> => {
  const isNew = sql`NOT EXISTS (SELECT 1 FROM snap.costs c WHERE c.booking_id = ${entry.bookingId})`
  return book([...(under && entry.nanoUsd ? drawOn(under, entry.nanoUsd, isNew) : []), insertCost(entry, isNew)])
}

/** On PostgreSQL it is one statement, so that it books what a booking at the same moment has left. */
const forfeit = (which: Sql, time: Sql): Stored<ReadonlyArray<Sql>> =>
  Effect.map(isPostgres, (postgres) => {
    const remove = sql`DELETE FROM snap.reservations WHERE ${which}`
    const insert = sql`
      INSERT INTO snap.costs (at, task_num, attempt, task_name, run_id, worker_id, origin, nano_usd)
      SELECT ${time}, t.num, open.attempt, t.name, t.run_id, t.worker_id, 'reserved', open.nano_usd
      FROM open JOIN snap.tasks t ON t.num = open.task_num WHERE open.nano_usd > 0`
    return postgres
      ? [sql`WITH open AS (${remove} RETURNING *) ${insert}`]
      : [sql`WITH open AS (SELECT * FROM snap.reservations WHERE ${which}) ${insert}`, remove]
  })

/** Within a settlement: counts all that these tasks have reserved as spent, since nobody can say that it was not. */
export const forfeitReservationsOf = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  if (nums.length === 0) return
  yield* Effect.forEach(yield* forfeit(sql`task_num ${among(nums)}`, sql`${yield* now}`), execute)
})

/** Ends a reservation. What is left of it is freed, unless a call under it has an unknown cost. */
export const closeReservation = (reservation: Reservation, costIsKnown: boolean): Stored<unknown> =>
  costIsKnown
    ? batch([sql`DELETE FROM snap.reservations WHERE ${is(reservation)}`])
    : Effect.flatMap(forfeit(is(reservation), clock), book)

/** Whether an earlier attempt of the task has booked the reply with this id. */
export const wasBookedEarlier = (num: number, attempt: number, replyId: string): Stored<boolean> =>
  exists(
    sql`SELECT 1 FROM snap.costs c WHERE c.task_num = ${num} AND c.attempt < ${attempt} AND c.reply_id = ${replyId}`,
  )
