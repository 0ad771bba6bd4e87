/** The life of one attempt, from its claim to what is recorded of it. Read it from the top. */
import * as Effect from "effect/Effect"
import { mostPostponements } from "../../graph/waits.ts"
import type { Database, Stored } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { type SecretKeyError, seal } from "../../store/connection/vault.ts"
import { postponementsInARow } from "../../store/tasks/attempts.ts"
import type { Settlement } from "../../store/tasks/settle.ts"
import { currentTraceparent, sealDrafts } from "../../tasks/enqueue.ts"
import { isTooLarge, tooLarge } from "../../values/codec.ts"
import type { Ending, Execution, Executor, ProcessFacts } from "../executors/executor.ts"
import type { Accounts } from "../metering/accounts.ts"
import { placeCheck } from "./check-folder.ts"
import { loadJob, readValue } from "./job.ts"
import { type Fork, Requests } from "./requests.ts"
import type { AttemptState } from "./state.ts"
import { awaitMemoryLimit, awaitTimeout, killDelay, type Stop } from "./stops.ts"
import {
  type AttemptFailure,
  failureFrom,
  type Returned,
  settleCompletion,
  settleFailure,
  settleSuspension,
  verdictOf,
} from "./verdict.ts"

/** What all attempts of an engine share. */
export interface AttemptServices {
  readonly executor: Executor["Service"]
  readonly accounts: Accounts
  readonly metering: boolean
  readonly tracing: boolean
  readonly fork: Fork
}

/** Always gives a settlement: whatever goes wrong is recorded with the task. */
export const runAttempt = (
  services: AttemptServices,
  attempt: AttemptState,
): Effect.Effect<Settlement, never, Database> => {
  const { result } = attempt.claim
  const life: Stored<Settlement, unknown> =
    result === null ? runHandler(services, attempt) : collectResults(attempt, result)
  return Effect.catchCause(life, (cause) => Effect.succeed(settleFailure(attempt, failureFrom(cause))))
}

/** Every task passes through here, and a generator would make a tiny one a tenth dearer. */
const runHandler = (services: AttemptServices, attempt: AttemptState): Stored<Settlement, unknown> =>
  Effect.flatMapEager(loadJob(attempt, services.metering), (job) =>
    Effect.flatMapEager(
      attempt.claim.checkout === null ? Effect.undefined : placeCheck(attempt.claim, attempt.handler, job),
      (folder) =>
        Effect.flatMapEager(services.tracing ? currentTraceparent : Effect.undefined, (traceparent) => {
          if (attempt.stop)
            return Effect.succeed(settleFailure(attempt, { outcome: "interrupted", error: attempt.stop.error }))
          const requests = new Requests(attempt, services.accounts, services.fork, traceparent)
          const execution = services.executor.start(attempt.handler, job, requests, folder)
          const ending = Effect.flatMap(execution, (started) => supervise(attempt, started))
          return Effect.flatMap(ending, (ended) => conclude(attempt, requests, ended, folder !== undefined))
        }),
    ),
  )

/** Waits for the handler's end, and brings that about if it must. */
const supervise = (attempt: AttemptState, execution: Execution): Effect.Effect<Ending> => {
  attempt.markLaunched(execution.pid)
  return Effect.flatMap(awaitEndOrStop(attempt, execution), (first) =>
    "cause" in first ? stopHandler(attempt, execution, first) : Effect.succeed(first),
  )
}

/** Gives how the handler ended, or why it has to be stopped: by request, or for passing a limit. */
const awaitEndOrStop = (attempt: AttemptState, { pid }: Execution): Effect.Effect<Ending | Stop> => {
  const { timeout, memoryLimit } = attempt.handler
  if (timeout === undefined && memoryLimit === undefined) return attempt.endedOrStopped
  const limits: Array<Effect.Effect<Stop>> = [
    timeout === undefined ? Effect.never : awaitTimeout(timeout),
    memoryLimit === undefined || pid === undefined ? Effect.never : awaitMemoryLimit(pid, memoryLimit),
  ]
  const enforce = attempt.started.pipe(
    Effect.andThen(Effect.raceAllFirst(limits)),
    Effect.map((stop) => attempt.requestStop(stop)),
    Effect.andThen(Effect.never),
  )
  return Effect.raceFirst(attempt.endedOrStopped, enforce)
}

/** Aborts the signal, terminates the process once the stop's grace is over, and then kills it. */
const stopHandler = (attempt: AttemptState, execution: Execution, { error, grace }: Stop): Effect.Effect<Ending> => {
  const escalate = Effect.gen(function* () {
    execution.abort(error)
    yield* Effect.sleep(grace)
    attempt.markTerminated()
    execution.terminate()
    yield* Effect.sleep(killDelay)
  })
  const kill = Effect.andThen(Effect.raceFirst(escalate, attempt.killRequested), Effect.sync(execution.kill))
  return Effect.raceFirst(attempt.ended, Effect.andThen(kill, Effect.never))
}

const conclude = (attempt: AttemptState, requests: Requests, ending: Ending, inWorktree: boolean) => {
  const verdict = verdictOf(attempt, ending, inWorktree)
  // Before the last output is stored, as the handler may have printed what it then returned as a secret.
  if ("result" in verdict) attempt.learnSecrets(verdict.result)
  const refusal = "pausedBy" in verdict ? undefined : attempt.refusals?.at(-1)
  if (refusal) attempt.warn(`A call was refused, and the handler went on without it. ${refusal.error.message}`)
  return Effect.flatMapEager(requests.close(ending.type === "finished"), () => {
    if ("result" in verdict) return settleResult(attempt, verdict, ending)
    if (!("outcome" in verdict)) return Effect.succeed(settleSuspension(attempt, ending))
    if (verdict.outcome === "postponed") return settlePostponement(attempt, verdict, ending)
    return Effect.succeed(settleFailure(attempt, verdict, ending))
  })
}

/** A service that refuses for ever must not keep a task going for ever. */
const settlePostponement = (attempt: AttemptState, verdict: AttemptFailure, facts: ProcessFacts) =>
  Effect.map(untilStored(postponementsInARow(attempt.claim.num)), (count) => {
    if (count < mostPostponements) return settleFailure(attempt, verdict, facts)
    attempt.warn(`It threw RetryAfterError more than ${mostPostponements} times in a row, which counts as a failure.`)
    return settleFailure(attempt, { ...verdict, outcome: "failed" }, facts)
  })

const settleResult = (
  attempt: AttemptState,
  { result, added }: Returned,
  facts: ProcessFacts,
): Effect.Effect<Settlement, SecretKeyError, Database> => {
  const sealing = seal(result, attempt.secrets)
  // Most results hold no secret, and need neither the database nor a schedule of retries.
  const completion = Effect.mapEager(
    Effect.catchEager(sealing, () => untilStored(sealing)),
    (sealed) => settleCompletion(attempt, sealed, facts),
  )
  if (!added?.length) return completion
  return Effect.map(
    Effect.all([completion, untilStored(sealDrafts(added, attempt.secrets)), currentTraceparent]),
    ([settlement, sealed, traceparent]) => ({
      ...settlement,
      outcome: "expanded",
      status: "pending",
      added: sealed,
      reason: `waits for the ${added.length === 1 ? "task" : `${added.length} tasks`} that it added`,
      traceparent,
    }),
  )
}

/** The handler ran earlier and added tasks, which have now succeeded. */
const collectResults = Effect.fnUntraced(function* (attempt: AttemptState, template: string) {
  const result = yield* readValue(attempt, template)
  if (isTooLarge(result)) return yield* Effect.fail(tooLarge("result"))
  return yield* settleResult(attempt, { type: "returned", result }, {})
})
