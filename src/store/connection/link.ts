/** One connection to PostgreSQL, which knows how long it has waited for an answer and can be given up at any moment. */
import { Duplex } from "node:stream"
import type { BatchStatement, PgConnection, Result } from "@effect/sql-pg/PgConnection"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import * as Scope from "effect/Scope"
import { ConnectionError, SqlError } from "effect/sql/SqlError"
import { isLost, sqlState } from "./errors.ts"

/** Opens a connection with `multiplex` on, within a time limit. */
export type Connect = Effect.Effect<PgConnection, SqlError, Scope.Scope>

/** A request that has no answer yet. Times are those of `performance.now`. */
export interface Call {
  readonly sentAt: number
  readonly bytes: number
  /** When the server last sent a part of the answer, or was last seen working on it. */
  lastSign: number
  readonly fail: (error: SqlError) => void
}

/** A failure to "connect" is not tried again at once, as a connection lost in a "query" is. */
export const connectionError = (message: string, operation: "connect" | "query" = "query"): SqlError =>
  new SqlError({ reason: new ConnectionError({ cause: new Error(message), message, operation }) })

const readOnly = "25006"

const givenUp = connectionError("the connection was closed")

/** The driver does not offer its socket, and only the socket shows that a long answer is still arriving. */
const socketOf = (connection: object): Duplex | undefined =>
  Predicate.hasProperty(connection, "session") &&
  Predicate.hasProperty(connection.session, "socket") &&
  connection.session.socket instanceof Duplex
    ? connection.session.socket
    : undefined

const sizeOf = (params: ReadonlyArray<unknown> = []): number =>
  params.reduce<number>((bytes, param) => bytes + (typeof param === "string" ? param.length : 8), 0)

/** `lost` means that the network or the server ended it, and not snap. */
export type OnEnd = (link: Link, how: { readonly lost: boolean; readonly wasBusy: boolean }) => void

export class Link {
  /** Starts each statement. It finds the backend in `pg_stat_activity` even through a pooler, which hides its pid. */
  readonly tag = `/* snap ${crypto.randomUUID().slice(-12)} */ `
  readonly calls = new Set<Call>()
  readonly driver: PgConnection
  /** Whether statements are prepared, which a pooler may not follow. */
  prepares = false
  inTransaction = false
  /** It must not be used again. */
  isSpoilt = false
  idleSince = 0
  endedWith: SqlError | undefined
  private readonly scope: Scope.Closeable
  private readonly onEnd: OnEnd

  private constructor(driver: PgConnection, scope: Scope.Closeable, onEnd: OnEnd) {
    this.driver = driver
    this.scope = scope
    this.onEnd = onEnd
    const socket = socketOf(driver)
    socket?.prependListener("data", () => {
      for (const call of this.calls) call.lastSign = performance.now()
    })
    // During a call the driver reports this itself, with the server's last words.
    socket?.on("close", () => this.calls.size === 0 && this.end(connectionError("Connection closed"), true))
  }

  static open(connect: Connect, onEnd: OnEnd): Effect.Effect<Link, SqlError> {
    return Effect.suspend(() => {
      const scope = Scope.makeUnsafe()
      return Scope.provide(connect, scope).pipe(
        Effect.map((driver) => new Link(driver, scope, onEnd)),
        Effect.onError(() => Scope.close(scope, Exit.void)),
        Effect.withTracerEnabled(false),
      )
    })
  }

  /** Closes the connection without waiting for the server, and fails its calls. */
  end(error: SqlError = givenUp, lost = false): void {
    if (this.endedWith !== undefined) return
    this.endedWith = error
    Effect.runFork(Scope.close(this.scope, Exit.void))
    this.onEnd(this, { lost, wasBusy: this.inTransaction || this.calls.size > 0 })
    for (const call of this.calls) call.fail(error)
  }

  /**
   * Runs a request of the driver's in a fiber of its own. Interrupted, the driver would wait for the server to confirm
   * a cancellation, which a silent one never does; this gives up the connection instead.
   */
  call<A>(request: Effect.Effect<A, SqlError>, bytes = 0): Effect.Effect<A, SqlError> {
    return Effect.callback<A, SqlError>((resume) => {
      if (this.endedWith !== undefined) return resume(Effect.fail(this.endedWith))
      const sentAt = performance.now()
      const finish = (exit: Exit.Exit<A, SqlError>): void => {
        if (this.calls.delete(call)) resume(exit)
      }
      const call: Call = { sentAt, bytes, lastSign: sentAt, fail: (error) => finish(Exit.fail(error)) }
      this.calls.add(call)
      Effect.runFork(request).addObserver((exit) => {
        if (Exit.isFailure(exit)) {
          const error = Exit.findErrorOption(exit)
          if (error._tag === "Some" && isLost(error.value)) this.end(error.value, true)
          // A session stays read-only after the server has stopped being so, or has been replaced in a failover.
          else if (error._tag === "Some" && sqlState(error.value) === readOnly) this.isSpoilt = true
        }
        if (this.endedWith === undefined) finish(exit)
      })
      return Effect.sync(() => this.calls.has(call) && this.end())
    })
  }

  query(text: string, params: ReadonlyArray<unknown> = [], prepare = true): Effect.Effect<Result, SqlError> {
    return this.run(text, text, this.driver.query(this.tag + text, params, prepare && this.prepares), sizeOf(params))
  }

  /** Sends the statements in one round trip. */
  batch(statements: ReadonlyArray<BatchStatement>): Effect.Effect<ReadonlyArray<Result>, SqlError> {
    const tagged = statements.map(({ sql, params }) => ({ sql: this.tag + sql, params }))
    // Only inside a transaction are statements that are sent apart all or nothing.
    const isAtomic = this.inTransaction || statements[0]?.sql.startsWith("BEGIN")
    const request = this.prepares && isAtomic ? this.pipeline(tagged) : this.driver.batch(tagged)
    const bytes = statements.reduce((sum, { params }) => sum + sizeOf(params), 0)
    return this.run(statements[0]?.sql ?? "", statements.at(-1)?.sql ?? "", request, bytes)
  }

  /** The driver's batch plans each statement anew. Queries that are started together are prepared, and share a write. */
  private pipeline(statements: ReadonlyArray<BatchStatement>): Effect.Effect<ReadonlyArray<Result>, SqlError> {
    return Effect.suspend(() => {
      const sent: Array<Fiber.Fiber<Result, SqlError>> = []
      for (const { sql, params } of statements) {
        const query = Effect.runFork(this.driver.query(sql, params))
        sent.push(query)
        // It could not be sent, so no COMMIT may follow it.
        if (query.pollUnsafe() !== undefined) break
      }
      return Effect.flatMap(Fiber.awaitAll(sent), (exits) => Effect.all(exits))
    })
  }

  private run<A>(first: string, last: string, request: Effect.Effect<A, SqlError>, bytes: number) {
    return Effect.suspend(() => {
      if (first.startsWith("BEGIN")) this.inTransaction = true
      const answered = this.call(request, bytes)
      if (last !== "COMMIT" && last !== "ROLLBACK") return answered
      return Effect.map(answered, (answer) => {
        this.inTransaction = false
        return answer
      })
    })
  }
}
