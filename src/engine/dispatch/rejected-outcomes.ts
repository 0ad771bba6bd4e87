/** An outcome that the database will not take fails its own attempt, and holds up no other. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Stored } from "../../store/connection/database.ts"
import type { StoreError } from "../../store/connection/errors.ts"
import { recordError } from "../../values/error-record.ts"
import { settleFailure } from "../attempt/verdict.ts"
import type { Ended } from "./slots.ts"

export const isRejection = (cause: Cause.Cause<StoreError>): boolean =>
  cause.reasons.some((reason) => Cause.isDieReason(reason) || (Cause.isFailReason(reason) && reason.error.rejected))

/** Stores one outcome, or else that it could not be stored. Says whether the database took either. */
export const settleAlone = (ended: Ended, store: (ended: Ended) => Stored<unknown>): Stored<boolean> =>
  Effect.catchCauseIf(Effect.as(store(ended), true), isRejection, (cause) => {
    const { attempt } = ended
    const message = `The outcome of the attempt could not be stored. ${recordError(Cause.squash(cause)).message}`
    const failure = settleFailure(attempt, { outcome: "failed", error: { name: "StoreError", message } })
    const stored = store({ ...ended, settlement: { ...failure, warnings: undefined } })
    return Effect.catchCauseIf(Effect.as(stored, true), isRejection, () =>
      Effect.as(Effect.logError(`#${attempt.claim.num} ${attempt.claim.name} is left to its lease. ${message}`), false),
    )
  })
