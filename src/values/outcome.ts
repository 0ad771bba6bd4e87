/** How a task ended, as a value that another task is given. */
import { encode } from "./codec.ts"
import type { ErrorRecord } from "./error-record.ts"
import { failureOf, type StoredFailure } from "./failure.ts"
import { withoutSecrets } from "./secrets.ts"

/** The outcome of a task that succeeded. */
export interface Succeeded<Result = unknown> {
  readonly ok: true
  readonly status: "completed"
  /** The task's id. */
  readonly id: string
  readonly value: Result
}

/** The outcome of a task that ended without a result. */
export interface Unsuccessful<Failure = unknown> {
  readonly ok: false
  readonly status: "failed" | "dead" | "skipped" | "cancelled"
  /** The task's id. */
  readonly id: string
  /** Secrets are masked. For a skipped task, `cause` is the error of the task that it was skipped for. */
  readonly error: Omit<ErrorRecord, "failure">
  /** The typed failure of a handler that is an Effect. It has none after a defect, a crash or a time-out. */
  readonly failure?: StoredFailure<Failure>
}

/** What `settled(node)` stands for. `ok` and `status` both tell the two kinds apart. */
export type Settled<Result = unknown, Failure = unknown> = Succeeded<Result> | Unsuccessful<Failure>

/** The input of an `onFailure` task. */
export interface FailedTask<Input = unknown, Failure = unknown> extends Omit<Unsuccessful<Failure>, "ok" | "status"> {
  readonly name: string
  /** It is `skipped` if its handler returned and a task that it had added failed. */
  readonly status: "failed" | "dead" | "skipped"
  /** As it was given, before any `input` schema, with results filled in and secrets readable. */
  readonly input: Input
}

/** Puts a value that is encoded already, and may be sealed, into an encoded object that has other fields. */
export const withField = (object: string, name: string, value: string): string =>
  `${object.slice(0, -1)},${JSON.stringify(name)}:${value}}`

export const encodeSuccess = (id: string, value: string): string =>
  withField(JSON.stringify({ ok: true, status: "completed", id }), "value", value)

/** An object of `fields` and an error. A stored error is masked already, so reading this needs no key. */
export const encodeWithError = (fields: object, { failure, ...error }: ErrorRecord): string =>
  withoutSecrets(encode({ ...fields, error, ...(failure !== undefined && { failure: failureOf(failure) }) }, "outcome"))
