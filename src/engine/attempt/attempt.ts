/** The life of one attempt, from its claim to what is recorded of it. Read it from the top. */
import * as Effect from "effect/Effect"
import type { Database } from "../../store/connection/database.ts"
import { type SecretKeyError, seal } from "../../store/connection/vault.ts"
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
import { failureFrom, type Returned, settleCompletion, settleFailure, verdictOf } from "./verdict.ts"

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
  const life: Effect.Effect<Settlement, unknown, Database> =
    result === null ? runHandler(services, attempt) : collectResults(attempt, result)
  return Effect.catchCause(life, (cause) => Effect.succeed(settleFailure(attempt, failureFrom(cause))))
}

const runHandler = Effect.fnUntraced(function* (services: AttemptServices, attempt: AttemptState) {
  const { claim, handler } = attempt
  const job = yield* loadJob(attempt, services.metering)
  const folder = claim.checkout === null ? undefined : yield* placeCheck(claim, handler, job)
  if (attempt.stop !== undefined) return settleFailure(attempt, { outcome: "interrupted", error: attempt.stop.error })

  const traceparent = services.tracing ? yield* currentTraceparent : undefined
  const requests = new Requests(attempt, services.accounts, services.fork, traceparent)
  const execution = yield* services.executor.start(handler, job, requests, folder)
  attempt.markLaunched(execution.pid)
  const first = yield* awaitEndOrStop(attempt, execution)
  const ending = "cause" in first ? yield* stopHandler(attempt, execution, first) : first

  const verdict = verdictOf(attempt, ending, folder !== undefined)
  // Before the last output is stored, as the handler may have printed what it then returned as a secret.
  if ("result" in verdict) attempt.learnSecrets(verdict.result)
  const refusal = "pausedBy" in verdict ? undefined : attempt.refusals?.at(-1)
  if (refusal) attempt.warn(`A call was refused, and the handler went on without it. ${refusal.error.message}`)
  yield* requests.close(ending.type === "finished")
  return "result" in verdict ? yield* settleResult(attempt, verdict, ending) : settleFailure(attempt, verdict, ending)
})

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

const settleResult = (
  attempt: AttemptState,
  { result, added }: Returned,
  facts: ProcessFacts,
): Effect.Effect<Settlement, SecretKeyError, Database> => {
  const completion = Effect.mapEager(seal(result, attempt.secrets), (sealed) =>
    settleCompletion(attempt, sealed, facts),
  )
  if (!added?.length) return completion
  return Effect.map(
    Effect.all([completion, sealDrafts(added, attempt.secrets), currentTraceparent]),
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
