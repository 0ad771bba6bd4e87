/** An engine's one hot transaction: hand in what has ended, and take new work for the slots that this frees. */
import * as Effect from "effect/Effect"
import type { Stored } from "../connection/database.ts"
import { isPostgres } from "../connection/locks.ts"
import type { Dialect } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"
import { type Claimable, type Claimant, type Claimed, claimReady, lockRetry, type Wanted } from "./claim.ts"
import { runRechecks } from "./readiness.ts"
import { type Settled, type Settlement, settleOrPostpone } from "./settle.ts"

/** Whether handing in and claiming can be two transactions at once, on two connections. Limits need them in order. */
export const canSplit = (dialect: Dialect, kinds: ReadonlyArray<Claimable>): boolean =>
  dialect === "postgres" && kinds.every(({ limits }) => limits.length === 0)

export const settleAndClaim = (
  claimant: Claimant,
  settlements: ReadonlyArray<Settlement>,
  kinds: ReadonlyArray<Claimable>,
  wanted: Wanted,
): Stored<Settled & Claimed> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      const settled = yield* settleOrPostpone(settlements)
      // This also finds the rechecks that the settlements have just left, and so knows to come back for them.
      const hadRechecks = (yield* isPostgres) && (yield* runRechecks)
      const wantsAny = wanted.count + (wanted.ahead ?? 0) > 0 && kinds.length > 0
      const { claims, lookAgainIn } = wantsAny
        ? yield* claimReady(claimant, kinds, wanted)
        : { claims: [], lookAgainIn: undefined }
      const isUnfinished = hadRechecks || settled.postponed.size > 0
      return {
        ...settled,
        claims,
        lookAgainIn: isUnfinished ? Math.min(lockRetry, lookAgainIn ?? lockRetry) : lookAgainIn,
      }
    }),
  )
