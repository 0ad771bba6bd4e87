/** Writes down what a handler or a step threw. Loaded only once something has been thrown. */
import { type ErrorRecord, isRetryable, recordError } from "../values/error-record.ts"
import { recordFailure } from "../values/failure.ts"
import { hasTypedFailure } from "./typed-failure.ts"

export { mentions, recordError } from "../values/error-record.ts"
export { encodeWithError } from "../values/outcome.ts"

const classesOf = (thrown: unknown): Array<string> => {
  const names: Array<string> = []
  for (let kind = thrown instanceof Error && Object.getPrototypeOf(thrown); kind instanceof Error; ) {
    names.push(String(kind.constructor?.name))
    kind = Object.getPrototypeOf(kind)
  }
  return names
}

/** With the classes that make `instanceof` hold for a copy of it. */
export const recordThrown = (thrown: unknown): ErrorRecord => {
  if (hasTypedFailure(thrown)) return recordFailure(thrown.failure)
  const [record, classes] = [recordError(thrown), classesOf(thrown)]
  return classes.every((name) => name === record.name) ? record : { ...record, classes }
}

/** Whether the task may be retried, and after how many milliseconds if a `RetryAfterError` says so. */
export const retryTermsOf = (thrown: unknown): { readonly retryable: boolean; readonly retryAfter?: number } => {
  const error = hasTypedFailure(thrown) ? thrown.failure : thrown
  const { name, fields } = recordError(error)
  const millis = name === "RetryAfterError" ? fields?.retryAfter : undefined
  return { retryable: isRetryable(error), ...(Number.isSafeInteger(millis) && { retryAfter: Number(millis) }) }
}
