import { looksLikeTime } from "../graph/waits.ts"
import { type Duration, parseDuration } from "../input/duration.ts"

/** Text may be a `Retry-After` header as it came, which is a count of seconds or an HTTP date. */
const millisUntil = (time: Duration | Date): number => {
  if (typeof time === "string" && /^\s*\d+(\.\d+)?\s*$/.test(time)) return parseDuration(`${time.trim()}s`)
  const date = typeof time === "string" && /^\w{3},.* GMT$/.test(time) ? new Date(time) : time
  return parseDuration(date instanceof Date ? Math.max(0, date.getTime() - Date.now()) : date)
}

/** Runs the task again after a time, and spends no retry. */
export class RetryAfterError extends Error {
  override readonly name: string = "RetryAfterError"
  readonly _tag = "RetryAfterError"
  /** Milliseconds. */
  readonly retryAfter: number

  /** `time` is a duration, a Date, or the text of a `Retry-After` header, in which a bare number means seconds. */
  constructor(time: Duration | Date, options: ErrorOptions & { readonly message?: string } = {}) {
    super(options.message ?? "The task asked to be run again later.", options)
    this.retryAfter = millisUntil(time)
    if (this.retryAfter >= looksLikeTime)
      throw new RangeError(
        `RetryAfterError was given ${time}, which is over thirty years. For a point in time, give a Date.`,
      )
  }
}
