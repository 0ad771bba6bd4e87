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
  exists,
  type Lock,
  type OpenTransaction,
  retryContended,
  type Stored,
  selectNumber,
} from "./database.ts"
import { StoreError, toStoreError } from "./errors.ts"
import {
  type Answers,
  begin,
  commit,
  Doubt,
  isRemote,
  type Remote,
  reconnecting,
  resolve,
  type Session,
  withSession,
} from "./remote-transaction.ts"
import { lockKey, notifyChannel } from "./schema.ts"
import { literal, nothing, type Sql, sql } from "./sql.ts"

const inTransactionOf = (database: Database["Service"], context: Context.Context<never>): boolean =>
  Option.isSome(Context.getOption(context, database.client.transactionService))

/** Wakes those who watch for changes, in every process, once the transaction has committed. */
export const announce: Effect.Effect<void> = Effect.map(CurrentTransaction, (transaction) => {
  if (transaction !== undefined) transaction.announced = true
})

/** Only `graph` transactions take turns. The others lock rows as they go. */
const advisoryLock = (lock: Lock): Sql =>
  lock === "graph" ? sql`, CAST(pg_advisory_xact_lock(${lockKey("graph")}) AS TEXT)` : nothing

/** The first statement of every transaction on PostgreSQL. It takes the lock, and then reads the clock. */
const opening = (lock: Lock, settings: Sql = nothing): Sql => sql`
  WITH opened AS MATERIALIZED (SELECT set_config('snap_client.row_locks', 'on', true) ${settings} ${advisoryLock(lock)})
  SELECT CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT) AS now FROM opened`

/**
 * For snap's own transactions; an application's keeps its settings. A frozen client must not hold its locks for ever,
 * but one that was cut off while it prepared a large write gets twice as long as that try `lasted`. And plans cached
 * while the tables were small would scan them once they are large.
 */
const ownSettings = (lock: Lock, lasted: number): Sql => {
  const longestPause = Math.max(lock === "none" ? 60_000 : 5000, Math.round(lasted * 2))
  const plans = sql`, set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true)`
  return sql`, set_config('idle_in_transaction_session_timeout', ${String(longestPause)}, true)
    ${lock === "none" ? nothing : plans}`
}

/** Takes a lock inside a transaction that has begun. */
const acquire = (transaction: OpenTransaction, lock: Lock): Stored<void> => {
  if (transaction.database.dialect === "sqlite" || lock === "none") return Effect.void
  if (transaction.lock === "graph" || transaction.lock === lock) return Effect.void
  transaction.lock = lock
  const open = Effect.map(selectNumber(opening(lock)), (time) => {
    transaction.now ??= time
  })
  return lock === "graph" ? Effect.andThen(requireFreshReads, open) : open
}

/** At a stricter level, an application's transaction would not see what others did while it waited for its turn. */
const requireFreshReads: Stored<void> = Effect.gen(function* () {
  if (yield* exists(sql`SELECT 1 WHERE current_setting('transaction_isolation') LIKE 'read %'`)) return
  const message =
    "Inside a transaction at REPEATABLE READ or SERIALIZABLE, snap can only enqueue tasks and submit runs. Make this change outside the transaction, or at READ COMMITTED."
  return yield* new StoreError({ message, contended: false, rejected: true })
})

const notify = (database: Database["Service"]): Sql => literal(`NOTIFY "${notifyChannel(database.schema)}"`)

const newTransaction = (database: Database["Service"], lock: Lock, now?: number): OpenTransaction => ({
  database,
  lock,
  now,
  announced: false,
  afterCommit: [],
})

const followCommit = (open: OpenTransaction): Effect.Effect<void> =>
  Effect.all(open.announced ? [open.database.changes.publish, ...open.afterCommit] : open.afterCommit, {
    discard: true,
  })

/** On SQLite, and as a savepoint in an application's transaction. */
const throughClient = <A, E, R>(database: Database["Service"], lock: Lock, body: Effect.Effect<A, E, R>) =>
  Effect.suspend(() => {
    const open = newTransaction(database, "none")
    return (database.checkFile ?? acquire(open, lock)).pipe(
      Effect.andThen(body),
      Effect.tap(() => (open.announced && isRemote(database) ? execute(notify(database)) : Effect.void)),
      Effect.tap(() =>
        open.announced || open.afterCommit.length > 0 ? database.client.afterCommit(followCommit(open)) : Effect.void,
      ),
      Effect.provideService(CurrentTransaction, open),
      database.client.withTransaction,
      Effect.catchCause((cause) => Effect.failCause(withStoreErrors(database, cause))),
    )
  })

const within = <A, E, R>(open: OpenTransaction, { connection }: Session, body: Effect.Effect<A, E, R>) =>
  Effect.updateContext(body, (context: Context.Context<R>) =>
    context.pipe(
      Context.add(open.database.client.transactionService, [connection, 0]),
      Context.add(CurrentTransaction, open),
    ),
  )

const overNetwork = <A, E, R>(database: Remote, lock: Lock, body: Effect.Effect<A, E, R>) =>
  reconnecting(database, (lasted) =>
    withSession(
      database,
      Effect.fnUntraced(function* (session) {
        const [, clock] = yield* session.send([begin, opening(lock, ownSettings(lock, lasted))])
        const open = newTransaction(database, lock, Number(clock?.[0]?.now))
        const value = yield* within(open, session, body)
        return { open, value, outcome: yield* commit(database, session, open.announced ? [notify(database)] : []) }
      }),
    ).pipe(
      Effect.tap(({ outcome }) => (outcome instanceof Doubt ? resolve(database, outcome) : Effect.void)),
      Effect.flatMap(({ open, value }) => Effect.as(followCommit(open), value)),
    ),
  )

/**
 * Runs `body` in one transaction that wakes nobody unless it calls {@link announce}. Most code wants {@link write}.
 * It may run `body` again, so `body` should change nothing but the database.
 */
export const transaction = <A, E, R>(
  lock: Lock,
  body: Effect.Effect<A, E, R>,
): Effect.Effect<A, E | StoreError, R | Database> =>
  Effect.withFiber((fiber): Effect.Effect<A, E | StoreError, R | Database> => {
    const database = Context.getUnsafe(fiber.context, Database)
    const joinsCaller = inTransactionOf(database, fiber.context)
    const enclosing = fiber.getRef(CurrentTransaction)
    if (joinsCaller && enclosing?.database === database) return Effect.andThen(acquire(enclosing, lock), body)
    if (joinsCaller) return Effect.withTracerEnabled(throughClient(database, lock, body), false)
    const attempt = isRemote(database) ? overNetwork(database, lock, body) : throughClient(database, lock, body)
    return Effect.withTracerEnabled(retryContended(attempt), false)
  })

/**
 * Runs a few statements as one `rows` transaction, and gives the rows of each. On PostgreSQL it takes one round trip, so
 * no lock is held while the network is crossed, and each statement sees what was committed before it began. If the
 * answer is lost but the statements turn out to be stored, it gives `undefined`: read what you need again.
 */
export const batch = (statements: ReadonlyArray<Sql>, { announces = false } = {}): Stored<Answers | undefined> =>
  Effect.withFiber((fiber): Stored<Answers | undefined> => {
    const database = Context.getUnsafe(fiber.context, Database)
    if (!isRemote(database) || inTransactionOf(database, fiber.context))
      return transaction(
        "rows",
        Effect.andThen(announces ? announce : Effect.void, Effect.forEach(statements, execute)),
      )

    const first = [begin, opening("rows", ownSettings("rows", 0))]
    const all = [...first, ...statements, ...(announces ? [notify(database)] : [])]
    const attempt = Effect.flatMap(
      withSession(database, (session) => commit(database, session, all)),
      (outcome) =>
        outcome instanceof Doubt
          ? Effect.as(resolve(database, outcome), undefined)
          : Effect.succeed(outcome.slice(first.length, first.length + statements.length)),
    )
    return Effect.tap(
      retryContended(reconnecting(database, () => attempt)),
      announces ? database.changes.publish : Effect.void,
    )
  })

/** Runs `body` once, on PostgreSQL as it was at one moment. It can only read, and may take as long as it likes. */
export const snapshot = <A, E, R>(body: Effect.Effect<A, E, R>): Effect.Effect<A, E | StoreError, R | Database> =>
  Database.use((database): Effect.Effect<A, E | StoreError, R | Database> => {
    if (!isRemote(database)) return transaction("none", body)
    return withSession(database, (session) =>
      session.send([sql`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY`]).pipe(
        Effect.andThen(within(newTransaction(database, "none"), session, body)),
        // All has been read, whatever becomes of this.
        Effect.tap(Effect.ignore(session.send([sql`ROLLBACK`]))),
      ),
    )
  })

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
