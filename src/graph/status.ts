/** Statuses are only names. What the graph decides, it decides on the category behind them. */

export const categories = ["waiting", "active", "paused", "succeeded", "failed", "cancelled"] as const
export type Category = (typeof categories)[number]

export const hasEnded = (category: Category): boolean =>
  category === "succeeded" || category === "failed" || category === "cancelled"

/** The statuses of a code task, each with its category. */
export const codeCategories = {
  pending: "waiting",
  running: "active",
  recovering: "waiting",
  paused: "paused",
  completed: "succeeded",
  failed: "failed",
  dead: "failed",
  skipped: "cancelled",
  cancelled: "cancelled",
} as const satisfies Record<string, Category>

export type CodeStatus = keyof typeof codeCategories

/** A status together with its category, as the store takes it. */
export interface State {
  readonly status: string
  readonly category: Category
}

export const codeState = (status: CodeStatus): State => ({ status, category: codeCategories[status] })

/** How an attempt ended. */
export const attemptOutcomes = [
  "completed",
  /** The handler returned, and the task now waits for the tasks that it added. */
  "expanded",
  /** The handler came to a wait, and starts again when that is over. */
  "suspended",
  /** The handler threw a `RetryAfterError`. */
  "postponed",
  "failed",
  "timed_out",
  /** The process crashed, or the lease ran out. */
  "lost",
  "cancelled",
  /** Given back through no fault of the task: a shutdown, a missing key, a file that would not load. */
  "interrupted",
  /** Stopped by a budget. */
  "paused",
] as const
export type AttemptOutcome = (typeof attemptOutcomes)[number]

/** Whether an outcome uses up one of the task's retries. */
export const spendsRetry = (outcome: AttemptOutcome): boolean =>
  outcome === "failed" || outcome === "timed_out" || outcome === "lost"

/** The status that follows an attempt. `mayRetry` is false once retries are used up or the error rules them out. */
export const statusAfter = (outcome: AttemptOutcome, mayRetry: boolean): CodeStatus => {
  switch (outcome) {
    case "completed":
    case "cancelled":
    case "paused":
      return outcome
    case "expanded":
    case "suspended":
    case "interrupted":
      return "pending"
    case "postponed":
      return "recovering"
    case "failed":
    case "timed_out":
      return mayRetry ? "recovering" : "failed"
    case "lost":
      return mayRetry ? "recovering" : "dead"
  }
}

/** Whether work on a task was set aside or given up. What such a task contains is withheld. */
export const hasStopped = (category: Category): boolean =>
  category === "paused" || category === "failed" || category === "cancelled"
