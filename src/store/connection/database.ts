/** The connection, and the few ways in which the rest of the store uses it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Redacted } from "effect/Redacted"
import * as References from "effect/References"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import type { Scope } from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { backoffSchedule } from "../../graph/backoff-schedule.ts"
import type { Changes } from "./changes.ts"
import { StoreError, toStoreError } from "./errors.ts"
import { byDialect, type Dialect, render, Sql, sql } from "./sql.ts"

/** An open snap database. */
export class Database extends Context.Service<
  Database,
  {
    readonly client: SqlClient
    readonly dialect: Dialect
    /** The PostgreSQL schema of the tables. */
    readonly schema?: string
    /** The file, or the URL without its password: safe to show. */
    readonly label: string
    /** The SQLite file, if there is one. */
    readonly file: string | undefined
    /** What opens it again, if snap opened it. */
    readonly address?: Redacted<string>
    /** How snap reached PostgreSQL, if snap opened it. */
    readonly transport?: Transport
    /** Fails once the SQLite file that was opened is no longer the one under its name. */
    readonly checkFile?: Effect.Effect<void, StoreError>
    readonly changes: Changes
    /** Absent for SQLite. */
    readonly server?: Server
    /** A clock that a test sets, in place of the database's own. */
    readonly setClock?: { readonly time: number }
  }
>()("snap/Database") {}

/** What it takes to use a database across a network. */
export interface Server {
  /** A connection for the caller alone, until the scope closes. */
  readonly reserve: Effect.Effect<Connection, SqlError, Scope>
  /** Milliseconds after which an answer is overdue. */
  readonly patience: number
  /** Whether a call is overdue, and the server has not been seen working on it. */
  readonly isStalled: () => boolean
  /** The receipts that no transaction is using. */
  readonly receipts: Array<Receipt>
  /** When each of the transactions that are under way began, by `performance.now`. */
  readonly underWay: Set<{ readonly began: number }>
  /** Gives a statement a transaction of its own. */
  readonly writeAlone: (statement: Sql) => Stored<ReadonlyArray<RawRow>>
}

/** A row of `snap.receipts`, in which one transaction after another leaves the proof that it committed. */
export interface Receipt {
  readonly id: string
  serial: number
}

export const OnOwnConnection = Context.Reference<boolean>("snap/OnOwnConnection", { defaultValue: () => false })

/** Runs brief, vital work on a connection that is kept apart, so that it never queues behind other work. */
export const onOwnConnection = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, OnOwnConnection, true)

/** Set by a caller who tries a failed write again, and so must never be left in doubt of a commit. */
export const TriesAgain = Context.Reference<boolean>("snap/TriesAgain", { defaultValue: () => false })

/** How often work that was not stored is tried again on a new connection. */
export const reconnections = 3

export interface Transport {
  readonly host: string
  /** What TLS verifies of the server's certificate; `undefined` without TLS. */
  readonly tls: "nothing" | "authority" | "authority and name" | undefined
  readonly poolSize: number
  readonly isBehindPooler: boolean
}

/** Work on the database. */
export type Stored<A, E = never> = Effect.Effect<A, E | StoreError, Database>

/**
 * What a transaction keeps others from doing. SQLite has one writer, so there all three are the same.
 * - `graph`: takes turns with other `graph` transactions, and waits for the rows that it needs. For rare changes.
 * - `rows`: runs beside everything, and locks only the rows concerned, by `locks.ts`.
 * - `none`: for rows that nobody else can know yet, or writes that are safe in any order.
 */
export type Lock = "graph" | "rows" | "none"

export interface OpenTransaction {
  readonly database: Database["Service"]
  lock: Lock
  now: number | undefined
  announced: boolean
  readonly afterCommit: Array<Effect.Effect<void>>
}

export const CurrentTransaction = Context.Reference<OpenTransaction | undefined>("snap/CurrentTransaction", {
  defaultValue: () => undefined,
})

/** Runs `effect` once the current transaction has committed, or at once outside any. */
export const afterCommit = (effect: Effect.Effect<void>): Effect.Effect<void> =>
  Effect.flatMap(CurrentTransaction, (open) => (open ? Effect.sync(() => void open.afterCommit.push(effect)) : effect))

/** Logs on stderr, since stdout may carry a command's JSON. */
export const tell = (line: Effect.Effect<void>): Effect.Effect<void> =>
  Effect.provideService(line, References.LogToStderr, true)

/** SQLite blocks the event loop while it waits for a lock, so it waits briefly, and the long wait happens here. */
const whileContended = backoffSchedule({ initial: 1, factor: 2, max: 50 }).pipe(
  Schedule.while(({ input }) => input instanceof StoreError && input.contended),
  // At its longest the backoff has no spread, and writers that met once would meet again.
  Schedule.jittered,
  Schedule.tap(({ attempt }) =>
    attempt === 100 ? Effect.logWarning("Waiting for another process to release the database.") : Effect.void,
  ),
)

export const retryContended = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.retry(effect, whileContended)

export type RawRow = Record<string, unknown>

/** PostgreSQL's BIGINT arrives as a bigint; every figure that snap stores fits a number. */
export const withPlainNumbers = (rows: ReadonlyArray<RawRow>): ReadonlyArray<RawRow> => {
  for (const row of rows) {
    for (const column in row) {
      if (typeof row[column] === "bigint") row[column] = Number(row[column])
    }
  }
  return rows
}

const writing = /\b(INSERT|UPDATE|DELETE)\b/

/** Runs a statement and gives its rows undecoded. A function that writes must be called inside a transaction. */
export const execute = (statement: Sql): Stored<ReadonlyArray<RawRow>> =>
  Effect.withFiber((fiber) => {
    const { client, dialect, schema, label, server, setClock } = Context.getUnsafe(fiber.context, Database)
    const { text, values } = render(statement, dialect, schema, setClock?.time)
    const rowsOf = (sent: Effect.Effect<ReadonlyArray<RawRow>, SqlError>) =>
      Effect.mapErrorEager(server ? Effect.map(sent, withPlainNumbers) : sent, (error) => toStoreError(label, error))
    // Straight to the connection: the client's own path makes a span for every statement.
    const sendOn = (connection: Connection) => connection.execute(text, values, undefined)

    const [connection] = Context.getOrUndefined(fiber.context, client.transactionService) ?? []
    // Inside a transaction it is the whole transaction that is tried again.
    if (connection) return rowsOf(sendOn(connection))
    if (server === undefined)
      return retryContended(
        Effect.withTracerEnabled(rowsOf(client.unsafe<RawRow>(text, values).withoutTransform), false),
      )
    // Only a transaction can find out what became of a write whose answer was lost.
    if (writing.test(text)) return server.writeAlone(statement)
    const read = rowsOf(Effect.scoped(Effect.flatMap(server.reserve, sendOn)))
    return retryContended(Effect.retry(read, { while: (error) => error.lost === true, times: reconnections }))
  })

type RowSchema<Row> = Schema.Codec<Row, unknown>

/** Runs a statement and decodes its rows. Write a sum as `CAST(SUM(x) AS BIGINT)`, or PostgreSQL sends text. */
export const selectAll = <Row>(row: RowSchema<Row>, statement: Sql): Stored<Array<Row>> =>
  Effect.map(execute(statement), (rows) => {
    const decode = Schema.decodeUnknownSync(row)
    return rows.map((raw) => decode(raw))
  })

export const selectFirst = <Row>(row: RowSchema<Row>, statement: Sql): Stored<Row | undefined> =>
  Effect.map(selectAll(row, statement), (rows) => rows[0])

const decodeNumbers = Schema.decodeUnknownSync(Schema.Array(Schema.Number))

/** The first column of every row, as numbers. */
export const selectNumbers = (statement: Sql): Stored<ReadonlyArray<number>> =>
  Effect.map(execute(statement), (rows) => decodeNumbers(rows.map((row) => Object.values(row)[0])))

/** The one number that a statement selects; `undefined` for no row or NULL. */
export const selectNumber = (statement: Sql): Stored<number | undefined> =>
  Effect.map(execute(statement), ([row]) => {
    const value = row === undefined ? null : Object.values(row)[0]
    return value === null ? undefined : decodeNumbers([value])[0]
  })

/** Whether a statement selects any row. */
export const exists = (statement: Sql): Stored<boolean> =>
  Effect.map(execute(sql`${statement} LIMIT 1`), (rows) => rows.length > 0)

const ownClock: Sql = byDialect({
  sqlite: sql`CAST(ROUND((julianday('now') - 2440587.5) * 86400000) AS BIGINT)`,
  postgres: sql`CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT)`,
})

/** The database's clock within a statement, for those that are sent without asking for {@link now} first. */
export const clock: Sql = new Sql((rendering) =>
  (rendering.setTime === undefined ? ownClock : sql`CAST(${rendering.setTime} AS BIGINT)`).writeTo(rendering),
)

const readClock = Effect.map(selectNumber(sql`SELECT ${clock} AS now`), Number)

/** The database's clock in epoch milliseconds, which all hosts share. It stands still within a transaction. */
export const now: Stored<number> = Effect.flatMap(CurrentTransaction, (transaction) => {
  if (transaction === undefined) return readClock
  if (transaction.now !== undefined) return Effect.succeed(transaction.now)
  return Effect.map(readClock, (time) => {
    transaction.now = time
    return time
  })
})
