/**
 * Locks within a transaction on PostgreSQL; SQLite has one writer and needs none. A `graph` transaction waits for the
 * rows that it needs. Any other never waits for a task, so that one stuck client holds up only the tasks that it has
 * locked, and so that the two kinds cannot deadlock.
 */
import * as Effect from "effect/Effect"
import { CurrentTransaction, Database, execute, type Stored, selectNumber, selectNumbers } from "./database.ts"
import { lockKey } from "./schema.ts"
import { among, byDialect, nothing, type Sql, sql } from "./sql.ts"

export const isPostgres: Effect.Effect<boolean, never, Database> = Database.useSync(
  ({ dialect }) => dialect === "postgres",
)

export const mayWait: Effect.Effect<boolean> = Effect.map(CurrentTransaction, (open) => open?.lock === "graph")

const strengths = {
  /** For a change of status that dependents care about, or that ends a claim. */
  change: sql`FOR UPDATE`,
  /** For claims and heartbeats, which go on beside `keep`. */
  touch: sql`FOR NO KEY UPDATE`,
  /** Keeps out `change` alone. */
  keep: sql`FOR KEY SHARE`,
}
export type Strength = keyof typeof strengths

/** Ends a SELECT that locks its rows, and passes over those that another transaction has. */
export const skippingLocked = (strength: Strength): Sql =>
  byDialect({ sqlite: nothing, postgres: sql`${strengths[strength]} SKIP LOCKED` })

/** Ends a SELECT that locks its rows, and waits for them. */
export const locking = (strength: Strength): Sql => byDialect({ sqlite: nothing, postgres: strengths[strength] })

/** Locks tasks in order of number, and gives those that it could not have. Read them afterwards, in a new statement. */
export const lockTasks = Effect.fnUntraced(function* (nums: ReadonlyArray<number>, strength: Strength = "change") {
  if (nums.length === 0 || !(yield* isPostgres)) return []
  const chosen = sql`SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)}`
  const lock = (yield* mayWait) ? locking(strength) : skippingLocked(strength)
  return yield* selectNumbers(
    sql`WITH locked AS MATERIALIZED (${chosen} ORDER BY t.num ${lock}) ${chosen} EXCEPT SELECT num FROM locked`,
  )
})

/** Waits until no other transaction has its turn at what `name` stands for, and keeps the turn to its own end. */
export const takeTurn = (name: string): Stored<unknown> =>
  Effect.when(execute(sql`SELECT CAST(pg_advisory_xact_lock(${lockKey(name)}) AS TEXT)`), isPostgres)

/** As {@link takeTurn}, but gives false instead of waiting. The transaction's clock moves on to the turn's start. */
export const tryTurn = Effect.fnUntraced(function* (name: string) {
  if (!(yield* isPostgres)) return true
  const time = yield* selectNumber(sql`
    SELECT CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT) WHERE pg_try_advisory_xact_lock(${lockKey(name)})`)
  const open = yield* CurrentTransaction
  if (open !== undefined && time !== undefined) open.now = time
  return time !== undefined
})
