/** Writes down what a handler or a step threw. Loaded only once something has been thrown. */
import { type ErrorRecord, isRetryable, recordError } from "../values/error-record.ts"
import { recordFailure } from "../values/failure.ts"
import { hasTypedFailure } from "./typed-failure.ts"

export { mentions, recordError } from "../values/error-record.ts"
export { encodeWithError } from "../values/outcome.ts"

export const recordThrown = (thrown: unknown): ErrorRecord =>
  hasTypedFailure(thrown) ? recordFailure(thrown.failure) : recordError(thrown)

/** Whether the task may be retried, and after how many milliseconds if a `RetryAfterError` says so. */
export const retryTermsOf = (thrown: unknown): { readonly retryable: boolean; readonly retryAfter?: number } => {
  const error = hasTypedFailure(thrown) ? thrown.failure : thrown
  const { name, fields } = recordError(error)
  const millis = name === "RetryAfterError" ? fields?.retryAfter : undefined
  return { retryable: isRetryable(error), ...(Number.isSafeInteger(millis) && { retryAfter: Number(millis) }) }
}
