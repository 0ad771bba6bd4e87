/** From how an attempt ended to what is recorded of it. */
import * as Cause from "effect/Cause"
import { backoffDelay } from "../../graph/backoff.ts"
import { type AttemptOutcome, statusAfter } from "../../graph/status.ts"
import type { Shortfall } from "../../store/spend/budgets.ts"
import type { Settlement } from "../../store/tasks/settle.ts"
import { type ErrorRecord, errorSummary, mentions, recordError } from "../../values/error-record.ts"
import type { Outcome } from "../../worker/protocol.ts"
import type { Ending, ProcessFacts } from "../executors/executor.ts"
import type { AttemptState } from "./state.ts"
import { shutdown } from "./stops.ts"

/** An attempt that gave no result. */
export interface AttemptFailure {
  readonly outcome: Exclude<AttemptOutcome, "completed" | "expanded" | "suspended">
  readonly error: ErrorRecord
  readonly retryable?: boolean
  /** Milliseconds, in place of the backoff. */
  readonly retryAfter?: number | undefined
  readonly pausedBy?: string
  readonly shortfall?: Shortfall | undefined
}

const signalHints: Record<string, string> = {
  SIGKILL: ", perhaps because the system ran out of memory",
  SIGSEGV: " (a segmentation fault)",
  SIGABRT: " (it aborted, perhaps out of memory)",
}

const crashError = ({ signal, exitCode }: ProcessFacts): ErrorRecord => ({
  name: "ProcessCrashed",
  message:
    signal === undefined
      ? `The process exited with code ${exitCode} before the task returned.`
      : `The process was killed by ${signal}${signalHints[signal] ?? ""}.`,
})

export type Returned = Extract<Outcome, { type: "returned" }>

type Suspended = Extract<Outcome, { type: "suspended" }>

type Threw = Extract<Outcome, { type: "threw" }>

/** What snap records, with what the handler threw as its cause unless that says nothing more. */
const causedBy = (error: ErrorRecord, thrown: ErrorRecord | undefined): ErrorRecord =>
  thrown === undefined || thrown.message === error.message ? error : { ...error, cause: thrown }

const verdictOfThrow = (attempt: AttemptState, { error, retryable, retryAfter }: Threw): AttemptFailure => {
  // SDKs and handlers wrap the error that a refusal gives them.
  const refusal = attempt.refusals?.findLast((each) => mentions(error, each.error))
  if (refusal !== undefined) return { outcome: "paused", ...refusal, error: causedBy(refusal.error, error) }
  if (error.name === "SecretKeyError") return { outcome: "paused", pausedBy: "key", error }
  return { outcome: retryable && retryAfter !== undefined ? "postponed" : "failed", error, retryable, retryAfter }
}

/** The handler's result if it stands, else what went wrong. `inWorktree` is set for a check that ran in one. */
export const verdictOf = (
  attempt: AttemptState,
  ending: Ending,
  inWorktree: boolean,
): Returned | Suspended | AttemptFailure => {
  const { stop: stopped, isTerminated: terminated, isDraining: draining, handler } = attempt
  const outcome = ending.type === "finished" ? ending.outcome : undefined
  const threw = outcome?.type === "threw" ? outcome : undefined
  const ownError = threw?.aborted || terminated ? undefined : threw
  const refusal = attempt.refusals?.find((each) => each.endsAttempt)
  if (refusal !== undefined) return { outcome: "paused", ...refusal, error: causedBy(refusal.error, threw?.error) }
  if (ownError?.retryable === false) return verdictOfThrow(attempt, ownError)
  if (stopped?.cause === "timeout") return { outcome: "timed_out", error: causedBy(stopped.error, threw?.error) }
  if (stopped?.cause === "memory") return { outcome: "lost", error: stopped.error }
  if (outcome !== undefined && outcome.type !== "threw" && !terminated) return outcome
  if (ownError !== undefined) return verdictOfThrow(attempt, ownError)
  // A service manager may send its signal to the tasks' processes too.
  const stop =
    stopped ?? (draining && (ending.signal === "SIGTERM" || ending.signal === "SIGINT") ? shutdown(0) : undefined)
  if (stop !== undefined) return { outcome: "interrupted", error: causedBy(stop.error, threw?.error) }
  if (ending.type !== "broken") return { outcome: "lost", error: crashError(ending) }
  // The file has loaded in the engine's folder, so it is the worktree that is at fault.
  if (inWorktree) return { outcome: "failed", error: ending.error, retryable: false }
  const message = `The process for ${handler.file} broke. ${errorSummary(ending.error)}`
  return { outcome: "interrupted", error: { name: "TaskFileError", message } }
}

/** For an attempt that the engine itself could not see through. */
export const failureFrom = (cause: Cause.Cause<unknown>): AttemptFailure => {
  const failure = cause.reasons.find(Cause.isFailReason)
  if (failure === undefined) return { outcome: "lost", error: recordError(Cause.squash(cause)) }
  const { tag, name, message, fields } = recordError(failure.error)
  const error = { name: tag ?? name, message }
  return tag === "SecretKeyError"
    ? { outcome: "paused", pausedBy: "key", error }
    : { outcome: "failed", retryable: fields?.retryable === true, error }
}

/** Written out field by field, which is several times faster than spreading. */
export const settleCompletion = (
  { token, warnings }: AttemptState,
  result: string | undefined,
  facts: ProcessFacts,
): Settlement => ({
  num: token.num,
  attempt: token.attempt,
  workerId: token.workerId,
  outcome: "completed",
  status: "completed",
  result,
  warnings,
  pid: facts.pid,
  exitCode: facts.exitCode,
  signal: facts.signal,
  peakMemory: facts.peakMemory,
})

export const settleFailure = (attempt: AttemptState, failure: AttemptFailure, facts: ProcessFacts = {}): Settlement => {
  const { claim, handler, secrets } = attempt
  const status = statusAfter(failure.outcome, failure.retryable !== false && claim.failures < handler.maxRetries)
  return {
    ...settleCompletion(attempt, undefined, facts),
    outcome: failure.outcome,
    status,
    pausedBy: failure.pausedBy,
    shortfall: failure.shortfall,
    error: secrets.scrubbedJson(failure.error),
    reason: secrets.scrub(errorSummary(failure.error)).slice(0, 500),
    retryIn:
      status === "recovering"
        ? (failure.retryAfter ?? backoffDelay(handler.backoff, claim.failures + 1, Math.random()))
        : undefined,
  }
}

export const settleSuspension = (attempt: AttemptState, facts: ProcessFacts): Settlement => ({
  ...settleCompletion(attempt, undefined, facts),
  outcome: "suspended",
  status: "pending",
})
