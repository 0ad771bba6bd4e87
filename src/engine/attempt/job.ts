/** What a handler is given: its input with results and secrets filled in, and what earlier attempts saved. */
import * as Effect from "effect/Effect"
import { occurrenceTime } from "../../graph/cron.ts"
import { gatheringWarnings } from "../../graph/warnings.ts"
import type { Stored } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { type SecretKeyError, unseal, unsealName } from "../../store/connection/vault.ts"
import { checkpointsOf } from "../../store/tasks/attempts.ts"
import { isOpen, opened, type ResultMissing } from "../../tasks/results.ts"
import type { Job, SavedKind } from "../../worker/protocol.ts"
import type { AttemptState } from "./state.ts"

type Read<A> = Stored<A, ResultMissing | SecretKeyError>

/** A stored value as the task gets it. */
export const readValue = (attempt: AttemptState, stored: string): Read<string> =>
  untilStored(opened(stored)).pipe(
    gatheringWarnings((text) => Effect.sync(() => attempt.warn(text))),
    Effect.tap((encoded) => Effect.sync(() => attempt.learnSecrets(encoded))),
  )

/** A value that holds no reference, as the task gets it. */
export const readSaved = (attempt: AttemptState, state: string): Stored<string, SecretKeyError> =>
  Effect.tap(unseal(state), (open) => Effect.sync(() => attempt.learnSecrets(open)))

const withSavedWork = Effect.fnUntraced(function* (attempt: AttemptState, job: Job) {
  const checkpoints = yield* untilStored(checkpointsOf(attempt.claim.num))
  const last = checkpoints.findLast((each) => each.kind === "checkpoint")
  const defaults = checkpoints.find((each) => each.kind === "defaults")
  const saved: Array<readonly [SavedKind, string, string]> = []
  for (const { kind, step, state } of checkpoints)
    if (kind !== "checkpoint" && kind !== "defaults")
      saved.push([kind, yield* unsealName(step), yield* readSaved(attempt, state)])
  return {
    ...job,
    saved,
    defaults: defaults && (yield* readSaved(attempt, defaults.state)),
    lastCheckpoint: last && { step: yield* unsealName(last.step), state: yield* readSaved(attempt, last.state) },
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
