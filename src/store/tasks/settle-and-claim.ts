/** An engine's one hot transaction: hand in what has ended, and take new work for the slots that this frees. */
import * as Effect from "effect/Effect"
import { Database, type Stored } from "../connection/database.ts"
import type { Dialect } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"
import { type Claimable, type Claimant, type Claimed, claimLock, claimReady, type Wanted } from "./claim.ts"
import { type Settlement, settle, settleUnlessGraphChanges } from "./settle.ts"

export interface SettledAndClaimed extends Claimed {
  /** The settlements whose tokens still held. */
  readonly settled: ReadonlyArray<Settlement>
}

/** Whether handing in and claiming can be two transactions at once, on two connections. Limits need them in order. */
export const canSplit = (dialect: Dialect, kinds: ReadonlyArray<Claimable>): boolean =>
  dialect === "postgres" && claimLock(kinds) === "rows"

export const settleAndClaim = (
  claimant: Claimant,
  settlements: ReadonlyArray<Settlement>,
  kinds: ReadonlyArray<Claimable>,
  wanted: Wanted,
): Stored<SettledAndClaimed> => {
  const thenClaim = (settled: ReadonlyArray<Settlement>): Stored<SettledAndClaimed> =>
    wanted.count + (wanted.ahead ?? 0) === 0 || kinds.length === 0
      ? Effect.succeed({ settled, claims: [], lookAgainIn: undefined })
      : Effect.map(claimReady(claimant, kinds, wanted), (claimed) => ({ settled, ...claimed }))
  const alone = transaction("graph", Effect.flatMap(settle(settlements), thenClaim))

  return Database.use(({ dialect }) => {
    if (!canSplit(dialect, kinds)) return alone
    // Two transactions that both upgraded their lock would deadlock, so one that needs more starts again.
    const beside = Effect.flatMap(settleUnlessGraphChanges(settlements), (settled) =>
      settled === undefined ? Effect.undefined : thenClaim(settled),
    )
    return Effect.flatMap(transaction("rows", beside), (done) => (done === undefined ? alone : Effect.succeed(done)))
  })
}
