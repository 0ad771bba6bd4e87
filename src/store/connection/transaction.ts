/** Transactions and their locks. Only the store imports this: what it offers to others is whole transitions. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import {
  CurrentTransaction,
  Database,
  execute,
  type Lock,
  type OpenTransaction,
  retryContended,
  type Stored,
  selectNumber,
} from "./database.ts"
import { type StoreError, toStoreError } from "./errors.ts"
import { lockKey, notifyChannel } from "./schema.ts"
import { literal, sql } from "./sql.ts"

const inTransactionOf = (database: Database["Service"], context: Context.Context<never>): boolean =>
  Option.isSome(Context.getOption(context, database.client.transactionService))

/** Wakes those who watch for changes, in every process, once the transaction has committed. */
export const announce: Effect.Effect<void> = Effect.map(CurrentTransaction, (transaction) => {
  if (transaction !== undefined) transaction.announced = true
})

const acquire = (transaction: OpenTransaction, lock: Lock, owned: boolean): Stored<void> => {
  if (transaction.database.dialect === "sqlite" || lock === "none") return Effect.void
  if (transaction.lock === "graph" || transaction.lock === lock) return Effect.void
  transaction.lock = lock
  const take = lock === "graph" ? sql`, CAST(pg_advisory_xact_lock(${lockKey("graph")}) AS TEXT)` : sql``
  // A frozen client must not hold the lock for ever. And plans cached while the tables were small would scan them
  // once they are large. An application's own transaction keeps its own settings.
  const settings = owned
    ? sql`, set_config('idle_in_transaction_session_timeout', '5000', true), set_config('enable_seqscan', 'off', true),
          set_config('jit', 'off', true)`
    : sql``
  return Effect.map(
    selectNumber(sql`
      WITH locked AS MATERIALIZED (SELECT set_config('snap_client.row_locks', 'on', true) ${take} ${settings})
      SELECT CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT) AS now FROM locked`),
    (time) => {
      transaction.now ??= time
    },
  )
}

/** Runs `body` in one transaction that wakes nobody unless it calls {@link announce}. Most code wants {@link write}. */
export const transaction = <A, E, R>(
  lock: Lock,
  body: Effect.Effect<A, E, R>,
): Effect.Effect<A, E | StoreError, R | Database> =>
  Effect.withFiber((fiber) => {
    const database = Context.getUnsafe(fiber.context, Database)
    const joinsCaller = inTransactionOf(database, fiber.context)
    const enclosing = fiber.getRef(CurrentTransaction)
    if (joinsCaller && enclosing?.database === database) return Effect.andThen(acquire(enclosing, lock, false), body)

    const attempt = Effect.suspend(() => {
      const open: OpenTransaction = { database, lock: "none", now: undefined, announced: false }
      return acquire(open, lock, !joinsCaller).pipe(
        Effect.andThen(body),
        Effect.tap(() => (open.announced ? publish(database) : Effect.void)),
        Effect.provideService(CurrentTransaction, open),
        database.client.withTransaction,
        Effect.catchCause((cause) => Effect.failCause(withStoreErrors(database, cause))),
      )
    })
    return Effect.withTracerEnabled(joinsCaller ? attempt : retryContended(attempt), false)
  })

const publish = (database: Database["Service"]): Stored<void> =>
  Effect.andThen(
    database.dialect === "postgres" ? execute(literal(`NOTIFY "${notifyChannel(database.schema)}"`)) : Effect.void,
    database.client.afterCommit(database.changes.publish),
  )

/** A failed BEGIN or COMMIT is an error and a failed ROLLBACK a defect; to the caller both mean the store failed. */
const withStoreErrors = <E>(
  database: Database["Service"],
  cause: Cause.Cause<E | SqlError>,
): Cause.Cause<E | StoreError> =>
  Cause.fromReasons(
    cause.reasons.map((reason): Cause.Reason<E | StoreError> => {
      if (Cause.isFailReason(reason)) {
        const error = reason.error
        return Cause.makeFailReason(isSqlError(error) ? toStoreError(database.label, error) : error)
      }
      return Cause.isDieReason(reason) && isSqlError(reason.defect)
        ? Cause.makeFailReason(toStoreError(database.label, reason.defect))
        : reason
    }),
  )

/**
 * Runs `body` as the only writer of the graph, all or nothing, and wakes watchers afterwards. It waits as long as
 * another writer holds the lock and may run `body` again, so `body` should change nothing but the database.
 * Inside another transaction it becomes part of that one.
 */
export const write = <A, E, R>(body: Effect.Effect<A, E, R>): Effect.Effect<A, E | StoreError, R | Database> =>
  transaction("graph", Effect.andThen(announce, body))
