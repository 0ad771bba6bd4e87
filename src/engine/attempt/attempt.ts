/** The life of one attempt, from its claim to what is recorded of it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { gatheringWarnings } from "../../graph/warnings.ts"
import type { Database, Stored } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { type SecretKeyError, seal, unseal, unsealName } from "../../store/connection/vault.ts"
import { checkpointsOf } from "../../store/tasks/attempts.ts"
import type { Settlement } from "../../store/tasks/settle.ts"
import { sealDrafts } from "../../tasks/enqueue.ts"
import type { Handler } from "../../tasks/files/handler.ts"
import { isOpen, opened, type ResultMissing } from "../../tasks/results.ts"
import { isTooLarge, tooLarge } from "../../values/codec.ts"
import { recordError } from "../../values/error-record.ts"
import type { Job } from "../../worker/protocol.ts"
import type { Ending, Execution, ProcessFacts, Supervision } from "../executors/executor.ts"
import { runInline } from "../executors/inline.ts"
import type { Pool } from "../executors/task-processes.ts"
import { placeCheck } from "./check-folder.ts"
import type { ErrandRunner } from "./requests.ts"
import type { AttemptState } from "./state.ts"
import { type AttemptFailure, type Returned, settleCompletion, settleFailure, verdictOf } from "./verdict.ts"

export interface Workplace {
  readonly pool: Pool
  readonly errands: ErrandRunner
  readonly metering: boolean
}

const keepingWarnings = (attempt: AttemptState) => gatheringWarnings((text) => Effect.sync(() => attempt.warn(text)))

const jobOf = ({ metering }: Workplace, { claim, handler }: AttemptState, input: string): Job => ({
  id: claim.id,
  name: claim.name,
  attempt: claim.attempt,
  input,
  metering: metering && handler.metering,
})

const loadJob = Effect.fnUntraced(function* (workplace: Workplace, attempt: AttemptState) {
  const open = (value: Stored<string, ResultMissing | SecretKeyError>) =>
    Effect.tap(value, (encoded) => Effect.sync(() => attempt.learnSecrets(encoded)))
  const job = jobOf(workplace, attempt, yield* open(opened(attempt.claim.input)))
  if (job.attempt === 1) return job

  const saved = yield* checkpointsOf(attempt.claim.num)
  const last = saved.findLast((each) => each.kind === "checkpoint")
  const defaults = saved.find((each) => each.kind === "defaults")
  const steps: Array<readonly [string, string]> = []
  for (const { kind, step, state } of saved)
    if (kind === "step") steps.push([yield* unsealName(step), yield* open(unseal(state))])
  return {
    ...job,
    steps,
    defaults: defaults && (yield* open(unseal(defaults.state))),
    lastCheckpoint: last && { step: yield* unsealName(last.step), state: yield* open(unseal(last.state)) },
  }
})

/** A first attempt whose input holds no secret and no other task's result needs nothing from the database. */
const prepareJob = (workplace: Workplace, attempt: AttemptState): Stored<Job, ResultMissing | SecretKeyError> =>
  attempt.claim.attempt === 1 && isOpen(attempt.claim.input)
    ? Effect.succeed(jobOf(workplace, attempt, attempt.claim.input))
    : keepingWarnings(attempt)(untilStored(loadJob(workplace, attempt)))

const start = ({ pool }: Workplace, handler: Handler, job: Job, supervision: Supervision): Execution =>
  handler.isolation === "inline"
    ? runInline(handler.task, job, supervision)
    : pool.run(handler.file, handler.isolation, job, supervision)

const settleResult = (
  attempt: AttemptState,
  { result, added }: Returned,
  facts: ProcessFacts,
): Effect.Effect<Settlement, SecretKeyError, Database> => {
  const completion = Effect.mapEager(seal(result, attempt.secrets), (sealed) =>
    settleCompletion(attempt, sealed, facts),
  )
  if (!added?.length) return completion
  const reason = `waits for the ${added.length === 1 ? "task" : `${added.length} tasks`} that it added`
  return Effect.zipWith(completion, sealDrafts(added, attempt.secrets), (settlement, sealed) => ({
    ...settlement,
    outcome: "expanded",
    status: "pending",
    added: sealed,
    reason,
    traceparent: attempt.traceparent,
  }))
}

/** The handler ran earlier and added tasks, which have now succeeded. */
const gatherResults = Effect.fnUntraced(function* (attempt: AttemptState, template: string) {
  const result = yield* keepingWarnings(attempt)(untilStored(opened(template)))
  if (isTooLarge(result)) return yield* Effect.fail(tooLarge("result"))
  return yield* settleResult(attempt, { type: "returned", result }, {})
})

const conclude = (
  workplace: Workplace,
  attempt: AttemptState,
  ending: Ending,
): Effect.Effect<Settlement, SecretKeyError, Database> => {
  const verdict = verdictOf(attempt, ending)
  const refusal = [...(attempt.refusals?.keys() ?? [])].at(-1)
  if (refusal !== undefined && !("pausedBy" in verdict))
    attempt.warn(`A call was refused, and the handler went on without it. ${refusal}`)
  // Before the last output is stored, as the handler may have printed what it then returned as a secret.
  if ("result" in verdict) attempt.learnSecrets(verdict.result)
  return Effect.flatMapEager(workplace.errands.finish(attempt, ending.type === "finished"), () =>
    "result" in verdict
      ? settleResult(attempt, verdict, ending)
      : Effect.succeed(settleFailure(attempt, verdict, ending)),
  )
}

const runHere = (workplace: Workplace, attempt: AttemptState, job: Job): Effect.Effect<Ending> =>
  attempt.execute((supervision) => start(workplace, attempt.handler, job, supervision))

/** A working folder is the whole process's, so a check in a worktree gets a new one whatever its isolation. */
const runCheck = Effect.fnUntraced(function* (workplace: Workplace, attempt: AttemptState, job: Job) {
  const folder = yield* placeCheck(attempt.claim, attempt.handler, job)
  if (folder === undefined) return yield* runHere(workplace, attempt, job)
  const ending = yield* attempt.execute((watch) => workplace.pool.runIn(folder, attempt.handler.file, job, watch))
  // The file has loaded in the engine's folder, so it is the worktree that is at fault.
  const failed: Ending | false = ending.type === "broken" && {
    type: "finished",
    outcome: { type: "threw", error: ending.error, retryable: false, aborted: false },
  }
  return failed || ending
})

/** This runs for every task, and the eager combinators skip the fiber's loop for each step that has nothing to wait for. */
const runHandler = (workplace: Workplace, attempt: AttemptState) => {
  const job = prepareJob(workplace, attempt)
  const run = attempt.claim.checkout === null ? runHere : runCheck
  const ending = Effect.flatMapEager(job, (ready): Stored<Ending, TaggedError> => run(workplace, attempt, ready))
  return Effect.flatMap(ending, (ended) => conclude(workplace, attempt, ended))
}

interface TaggedError {
  readonly _tag: string
  readonly message: string
}

const failureFrom = (cause: Cause.Cause<TaggedError>): AttemptFailure => {
  const failure = cause.reasons.find(Cause.isFailReason)?.error
  if (failure === undefined) return { outcome: "lost", error: recordError(Cause.squash(cause)) }
  const error = { name: failure._tag, message: failure.message }
  return error.name === "SecretKeyError"
    ? { outcome: "paused", pausedBy: "key", error }
    : { outcome: "failed", retryable: false, error }
}

/** Always gives a settlement: whatever goes wrong is recorded with the task. */
export const runAttempt = (workplace: Workplace, attempt: AttemptState): Effect.Effect<Settlement, never, Database> => {
  const template = attempt.claim.result
  const life: Stored<Settlement, TaggedError> =
    template === null ? runHandler(workplace, attempt) : gatherResults(attempt, template)
  return Effect.catchCause(life, (cause) => Effect.succeed(settleFailure(attempt, failureFrom(cause))))
}
