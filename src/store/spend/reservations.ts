/**
 * Money set aside before a call. Each transition is one round trip, so a worker that freezes holds no lock. Only
 * reserving waits for a budget's row: nothing else can make room that is not there.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { BudgetScope } from "../../graph/budget.ts"
import { clock, execute, exists, now, type Stored, selectAll } from "../connection/database.ts"
import { isPostgres, locking } from "../connection/locks.ts"
import { among, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { batch } from "../connection/transaction.ts"
import { theTask, withAncestors } from "../tasks/family.ts"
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

interface Terms {
  /** Budgets that need no room for the amount, each with the most that may be spent and reserved in it. */
  readonly ceilings?: ReadonlyMap<BudgetScope, number>
  /** Reserved on top, to keep others out. With any, only those budgets can have room. */
  readonly padding?: number
  readonly calls?: number
}

/** Sets money aside if the attempt still has its claim, and every budget over the task has room. Repeats are harmless. */
export const reserveIfRoom = Effect.fnUntraced(function* (
  reservation: Reservation & Token,
  nanoUsd: number,
  { ceilings, padding = 0, calls = 0 }: Terms = {},
) {
  const { num, attempt, ticket } = reservation
  const isClaimed = sql`EXISTS (SELECT 1 FROM ${rowsOf([reservation], tokenColumns)} r, snap.tasks t
    WHERE t.num = r.num AND ${holdsClaim})`
  const ceiling = [...(ceilings ?? [])].reduce(
    (others, [scope, most]) =>
      sql`CASE WHEN u.scope = ${scope} AND u.spent < u."limit" THEN ${most} ELSE ${others} END`,
    padding > 0 ? sql`-1` : sql`u."limit" - ${nanoUsd}`,
  )
  const hasRoom =
    nanoUsd + padding === 0
      ? sql`TRUE`
      : sql`NOT EXISTS (SELECT 1 FROM (${useOf(over(num))}) u WHERE u.spent + u.reserved > ${ceiling})`
  const outcome = sql`
    SELECT CASE WHEN NOT ${isClaimed} THEN 'lost' WHEN ${isOpen(reservation)} THEN 'granted' END AS outcome`
  const answers = yield* batch([
    ...((yield* isPostgres) ? locksToReserve(num) : []),
    sql`
      INSERT INTO snap.reservations (task_num, attempt, ticket, nano_usd, padding, calls)
      SELECT ${num}, ${attempt}, ${ticket}, ${nanoUsd + padding}, ${padding}, ${calls} WHERE ${isClaimed} AND ${hasRoom}
      ON CONFLICT (task_num, attempt, ticket) DO NOTHING`,
    outcome,
  ])
  const [row] = answers?.at(-1) ?? (yield* execute(outcome))
  return row?.outcome === "granted" ? "granted" : row?.outcome === "lost" ? "lost" : "no room"
})

const Holding = Schema.Struct({ num: Schema.Number, nanoUsd: Schema.Number })

/** The reservations of a task and of all above it that have no call under way. */
export const idleReservationsAbove = (num: number): Stored<Array<typeof Holding.Type>> =>
  selectAll(
    Holding,
    sql`SELECT r.task_num AS num, r.nano_usd AS "nanoUsd" FROM snap.reservations r
      WHERE r.calls = 0 AND r.task_num IN (${withAncestors(theTask(num))})`,
  )

export const setCallsUnderWay = (reservation: Reservation, calls: number): Stored<unknown> =>
  batch([sql`UPDATE snap.reservations SET calls = ${calls} WHERE ${is(reservation)}`])

const lessBy = (nanoUsd: number): Sql =>
  sql`nano_usd = CASE WHEN nano_usd > ${nanoUsd} THEN nano_usd - ${nanoUsd} ELSE 0 END`

/** Takes a cost out of a reservation, or out of what was counted as spent when its attempt lost its claim. */
export const drawOn = (under: Reservation, nanoUsd: number, condition: Sql): ReadonlyArray<Sql> => [
  sql`UPDATE snap.reservations SET ${lessBy(nanoUsd)} WHERE ${is(under)} AND ${condition}`,
  sql`
    UPDATE snap.costs SET ${lessBy(nanoUsd)} WHERE ${condition} AND NOT ${isOpen(under)} AND id = (
      SELECT c.id FROM snap.costs c WHERE c.task_num = ${under.num} AND c.attempt = ${under.attempt} AND c.origin = 'reserved'
      ORDER BY c.nano_usd DESC LIMIT 1)`,
]

/** On PostgreSQL it is one statement, so that it books what a booking at the same moment has left. */
const forfeit = (which: Sql, time: Sql, pendingId?: string): Stored<ReadonlyArray<Sql>> =>
  Effect.map(isPostgres, (postgres) => {
    const remove = sql`DELETE FROM snap.reservations WHERE ${which}`
    const insert = sql`
      INSERT INTO snap.costs (at, task_num, attempt, task_name, run_id, worker_id, origin, nano_usd, pending_id)
      SELECT ${time}, t.num, open.attempt, t.name, t.run_id, t.worker_id, 'reserved', open.nano_usd - open.padding, ${pendingId}
      FROM open JOIN snap.tasks t ON t.num = open.task_num WHERE open.nano_usd > open.padding`
    return postgres
      ? [sql`WITH open AS (${remove} RETURNING *) ${insert}`]
      : [sql`WITH open AS (SELECT * FROM snap.reservations WHERE ${which}) ${insert}`, remove]
  })

/** How a reservation ends. What is left of it is freed if the cost is known, and otherwise counts as spent. */
interface Closing {
  readonly costIsKnown: boolean
  /** Work whose results will replace what is counted. */
  readonly pendingId?: string | undefined
}

const close = (reservation: Reservation, { costIsKnown, pendingId }: Closing): Stored<ReadonlyArray<Sql>> =>
  costIsKnown
    ? Effect.succeed([sql`DELETE FROM snap.reservations WHERE ${is(reservation)}`])
    : forfeit(is(reservation), clock, pendingId)

/** Books a metered call once, takes its cost out of the reservation that it was made under, and may end that. */
export const bookCall = Effect.fnUntraced(function* (
  entry: CostEntry & { readonly bookingId: string },
  under: Reservation | undefined,
  closing?: Closing,
) {
  const isNew = sql`NOT EXISTS (SELECT 1 FROM snap.costs c WHERE c.booking_id = ${entry.bookingId})`
  const drawing = under && entry.nanoUsd ? drawOn(under, entry.nanoUsd, isNew) : []
  const ending = under && closing ? yield* close(under, closing) : []
  // A busy fleet would spend more on telling everyone of each call than on booking it.
  yield* book([...drawing, insertCost(entry, isNew), ...ending], { announces: !(yield* isPostgres) })
})

/** Within a settlement: counts all that these tasks have reserved as spent, since nobody can say that it was not. */
export const forfeitReservationsOf = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  if (nums.length === 0) return
  yield* Effect.forEach(yield* forfeit(sql`task_num ${among(nums)}`, sql`${yield* now}`), execute)
})

export const closeReservation = (reservation: Reservation, costIsKnown: boolean, pendingId?: string): Stored<unknown> =>
  Effect.flatMap(close(reservation, { costIsKnown, pendingId }), (statements) =>
    costIsKnown ? batch(statements) : book(statements),
  )

/** Whether an earlier attempt of the task has booked the reply with this id. */
export const wasBookedEarlier = (num: number, attempt: number, replyId: string): Stored<boolean> =>
  exists(
    sql`SELECT 1 FROM snap.costs c WHERE c.task_num = ${num} AND c.attempt < ${attempt} AND c.reply_id = ${replyId}`,
  )
