/** What a handler is given: its input with results and secrets filled in, and what earlier attempts saved. */
import * as Effect from "effect/Effect"
import { occurrenceTime } from "../../graph/cron.ts"
import { gatheringWarnings } from "../../graph/warnings.ts"
import type { Stored } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { type SecretKeyError, unseal, unsealName } from "../../store/connection/vault.ts"
import { checkpointsOf } from "../../store/tasks/attempts.ts"
import { isOpen, opened, type ResultMissing } from "../../tasks/results.ts"
import type { Job } from "../../worker/protocol.ts"
import type { AttemptState } from "./state.ts"

type Read<A> = Stored<A, ResultMissing | SecretKeyError>

/** A stored value as the task gets it. */
export const readValue = (attempt: AttemptState, stored: string): Read<string> =>
  untilStored(opened(stored)).pipe(
    gatheringWarnings((text) => Effect.sync(() => attempt.warn(text))),
    Effect.tap((encoded) => Effect.sync(() => attempt.learnSecrets(encoded))),
  )

const withSavedWork = Effect.fnUntraced(function* (attempt: AttemptState, job: Job) {
  const saved = yield* untilStored(checkpointsOf(attempt.claim.num))
  const read = (state: string) => Effect.tap(unseal(state), (open) => Effect.sync(() => attempt.learnSecrets(open)))
  const last = saved.findLast((each) => each.kind === "checkpoint")
  const defaults = saved.find((each) => each.kind === "defaults")
  const steps: Array<readonly [string, string]> = []
  for (const { kind, step, state } of saved)
    if (kind === "step") steps.push([yield* unsealName(step), yield* read(state)])
  return {
    ...job,
    steps,
    defaults: defaults && (yield* read(defaults.state)),
    lastCheckpoint: last && { step: yield* unsealName(last.step), state: yield* read(last.state) },
  }
})

/** A first attempt whose input holds no secret and no other task's result needs nothing from the database. */
export const loadJob = (attempt: AttemptState, isMetered: boolean): Read<Job> => {
  const { id, name, attempt: number, input: stored } = attempt.claim
  const metering = isMetered && attempt.handler.metering
  return Effect.flatMapEager(
    isOpen(stored) ? Effect.succeed(stored) : readValue(attempt, stored),
    (input): Read<Job> => {
      const job = { id, name, attempt: number, input, metering, scheduledAt: occurrenceTime(attempt.claim.key) }
      return number === 1 ? Effect.succeed(job) : withSavedWork(attempt, job)
    },
  )
}
