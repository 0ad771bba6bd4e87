import * as Data from "effect/Data"
import * as Predicate from "effect/Predicate"
import type { SqlError } from "effect/sql/SqlError"

/** The database did not do what was asked. Nothing of the failed transaction is stored, unless it is `inDoubt`. */
export class StoreError extends Data.TaggedError("StoreError")<{
  readonly message: string
  /** Another writer was in the way; the store tries again by itself. */
  readonly contended: boolean
  /** The database works, and will not take these values: trying again is unlikely to help. */
  readonly rejected?: boolean
  /** The role lacks a privilege, or the server is read-only. */
  readonly denied?: boolean
  /** The connection ended before the answer came. */
  readonly lost?: boolean
  /** The database has been out of reach ever since the commit was sent, so the change may be stored or not. */
  readonly inDoubt?: boolean
}> {}

/** The database cannot be used at all: it is unreachable, unwritable, not snap's, or from a newer snap. */
export class DatabaseRefused extends Data.TaggedError("DatabaseRefused")<{ readonly message: string }> {}

/** The driver's own words, which Effect wraps in a general "Failed to execute statement". */
export const driverMessage = (error: SqlError): string => {
  let innermost: unknown = error.reason
  while (Predicate.hasProperty(innermost, "cause") && Predicate.hasProperty(innermost.cause, "message")) {
    innermost = innermost.cause
  }
  const message = Predicate.hasProperty(innermost, "message") ? String(innermost.message) : ""
  return message === "" ? error.message : message
}

/** The code with which PostgreSQL reported an error, if it came from there. */
export const sqlState = ({ reason: { cause } }: SqlError): string | undefined =>
  Predicate.hasProperty(cause, "code") && /^[\dFHPX][\dA-Z]{4}$/.test(String(cause.code))
    ? String(cause.code)
    : undefined

/** Whether the connection is gone: the network failed, or the server shut down or ended the session. */
export const isLost = (error: SqlError): boolean =>
  error.reason._tag === "ConnectionError" || /^(57P0|25P0[34])/.test(sqlState(error) ?? "")

const contention = new Set(["LockTimeoutError", "DeadlockError", "SerializationError"])

/** PostgreSQL's classes for bad data, constraints, triggers and size limits. */
const rejectingStates = /^(22|23|27|44|54|P0)\w{3}$/

const isRejection = ({ reason }: SqlError, message: string): boolean =>
  reason._tag === "ConstraintError" ||
  reason._tag === "UniqueViolation" ||
  (Predicate.hasProperty(reason.cause, "code") && rejectingStates.test(String(reason.cause.code))) ||
  /string or blob too big|datatype mismatch|malformed JSON|integer overflow/.test(message)

export const toStoreError = (label: string, error: SqlError): StoreError => {
  const message = driverMessage(error)
  return new StoreError({
    message: `The database ${label} failed: ${message}`,
    // Deno leaves the result code out of some errors.
    contended: contention.has(error.reason._tag) || message.includes("database is locked"),
    rejected: isRejection(error, message),
    denied: /^(42501|25006)$/.test(sqlState(error) ?? ""),
    lost: isLost(error) && error.reason.operation !== "connect",
  })
}
