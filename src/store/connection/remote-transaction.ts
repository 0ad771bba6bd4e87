/** snap's own transactions on PostgreSQL: one round trip to begin, one to commit, and no commit left in doubt. */
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Scope from "effect/Scope"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { backoffSchedule } from "../../graph/backoff-schedule.ts"
import {
  type Database,
  type RawRow,
  type Receipt,
  reconnections,
  type Server,
  TriesAgain,
  tell,
  withPlainNumbers,
} from "./database.ts"
import { StoreError, sqlState, toStoreError } from "./errors.ts"
import { signReceipt, takeReceipt, voidReceipt } from "./receipts.ts"
import { render, type Sql, sql } from "./sql.ts"

export type Remote = Database["Service"] & { readonly server: Server }
export type Answers = ReadonlyArray<ReadonlyArray<RawRow>>

export const isRemote = (database: Database["Service"]): database is Remote => database.server !== undefined

/** snap's checks rely on each statement seeing what was committed before it, whatever the server's default. */
export const begin: Sql = sql`BEGIN ISOLATION LEVEL READ COMMITTED`

/** Sends the statements in one round trip, if the driver can. */
const sendAll = (database: Remote, connection: Connection, statements: ReadonlyArray<Sql>) => {
  const rendered = statements
    .map((statement) => render(statement, "postgres", database.schema))
    .map(({ text, values }) => [text, values] as const)
  const answers: Effect.Effect<Answers, SqlError> =
    connection.executeBatch?.(rendered) ??
    Effect.forEach(rendered, ([text, values]) => connection.executeUnprepared(text, values, undefined))
  return Effect.map(answers, (all) => all.map(withPlainNumbers))
}

/** What a transaction can do with its connection. */
export interface Session {
  readonly connection: Connection
  readonly send: (statements: ReadonlyArray<Sql>) => Effect.Effect<Answers, StoreError>
}

/** Rolls back after a failure. After an interruption the pool closes the connection, which need not wait. */
export const withSession = <A, E, R>(database: Remote, use: (session: Session) => Effect.Effect<A, E, R>) => {
  const failed = (error: SqlError): StoreError => toStoreError(database.label, error)
  return Effect.scopedWith((scope) =>
    Effect.flatMap(Effect.mapError(Scope.provide(database.server.reserve, scope), failed), (connection) =>
      Effect.tapCause(
        use({ connection, send: (statements) => Effect.mapError(sendAll(database, connection, statements), failed) }),
        () => Effect.ignore(rollBack(connection)),
      ),
    ),
  )
}

const rollBack = (connection: Connection) => connection.executeUnprepared("ROLLBACK", [], undefined)

/** A COMMIT that got no answer. */
export class Doubt {
  readonly receipt: Receipt
  readonly error: StoreError
  constructor(receipt: Receipt, error: StoreError) {
    this.receipt = receipt
    this.error = error
  }
}

/** Sends the last statements of a transaction and commits it. Pass a doubt to {@link resolve} once the session is over. */
export const commit = (
  { server }: Remote,
  { connection, send }: Session,
  statements: ReadonlyArray<Sql>,
): Effect.Effect<Answers | Doubt, StoreError> =>
  Effect.suspend(() => {
    const receipt = takeReceipt(server)
    const putBack = Effect.sync(() => server.receipts.push(receipt))
    return Effect.matchEffect(send([...statements, signReceipt(receipt), sql`COMMIT`]), {
      onSuccess: (answers) => Effect.as(putBack, answers),
      // An error is a refusal only if the session outlives it.
      onFailure: (error) =>
        Effect.matchEffect(rollBack(connection), {
          onSuccess: () => Effect.andThen(putBack, error),
          onFailure: () => Effect.succeed(new Doubt(receipt, error)),
        }),
    })
  })

const whileUnreachable = backoffSchedule({ initial: 20, factor: 2, max: 1000 }).pipe(
  Schedule.tap(({ attempt }) =>
    attempt === 8
      ? tell(Effect.logWarning("snap waits for the database to say whether a commit was stored."))
      : Effect.void,
  ),
)

/** How many times the patience a caller who will not try again waits for the database to come back. */
const longestDoubt = 10

/** Succeeds if the commit happened. Otherwise makes sure that it never will, and fails as a lost connection does. */
export const resolve = Effect.fnUntraced(function* (database: Remote, { receipt, error }: Doubt) {
  const ask = Effect.flatMap(database.server.reserve, (connection) =>
    sendAll(database, connection, [begin, voidReceipt(receipt), sql`COMMIT`]),
  ).pipe(
    Effect.scoped,
    Effect.map(([, rows]) => rows?.[0]?.serial === receipt.serial),
    // The transaction was the migration that makes the table.
    Effect.catchIf(
      (failure) => ["42P01", "3F000"].includes(sqlState(failure) ?? ""),
      () => Effect.succeed(false),
    ),
  )
  const limit = (yield* TriesAgain) ? Number.POSITIVE_INFINITY : database.server.patience * longestDoubt
  const committed = yield* Effect.retry(
    ask,
    Schedule.while(whileUnreachable, ({ elapsed }) => elapsed < limit),
  ).pipe(
    Effect.mapError(() => {
      const message = `${error.message}. That was during a commit, and the database has been out of reach since, so the change may or may not be stored. Look before you repeat it.`
      return new StoreError({ message, contended: false, inDoubt: true })
    }),
  )
  if (!committed) return yield* new StoreError({ message: error.message, contended: false, lost: true })
})

/**
 * Runs a transaction again, a few times, if its connection was lost and nothing was stored. `attempt` is told how many
 * milliseconds the try before it lasted.
 */
export const reconnecting = <A, E, R>(
  { server }: Remote,
  attempt: (lasted: number) => Effect.Effect<A, E, R>,
): Effect.Effect<A, E, R> => {
  const run = (left: number, lasted: number): Effect.Effect<A, E, R> =>
    Effect.acquireUseRelease(
      Effect.sync(() => {
        const tried = { began: performance.now() }
        server.underWay.add(tried)
        return tried
      }),
      ({ began }) =>
        Effect.catch(attempt(lasted), (error) =>
          left > 0 && error instanceof StoreError && error.lost
            ? run(left - 1, performance.now() - began)
            : Effect.fail(error),
        ),
      (tried) => Effect.sync(() => server.underWay.delete(tried)),
    )
  return run(reconnections, 0)
}
