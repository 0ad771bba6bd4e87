/** Setting a budget, and setting money aside against budgets. */

import * as Effect from "effect/Effect"
import { type BudgetScope, isBudgetAmount, scopeLabel } from "../../graph/budget.ts"
import { InvalidBudget } from "../../graph/errors.ts"
import type { Stored } from "../connection/database.ts"
import { transaction, write } from "../connection/transaction.ts"
import { isClaimed } from "../tasks/attempts.ts"
import { resumeTasks } from "../tasks/control.ts"
import type { Token } from "../tasks/settle.ts"
import { type BudgetUse, budgetsOf, budgetsOver, deleteBudget, storeBudget } from "./budgets.ts"
import { toNanoUsd, toUsd } from "./ledger.ts"
import { insertReservation, isReserved, type Reservation } from "./reservations.ts"

/** Sets a budget, or with `null` removes it. What it had paused tries again, and the numbers of those are given. */
export const setBudget = (scope: BudgetScope, usd: number | null): Stored<ReadonlyArray<number>, InvalidBudget> =>
  write(
    Effect.gen(function* () {
      if (usd !== null && !isBudgetAmount(usd)) return yield* new InvalidBudget({ usd })
      yield* usd === null ? deleteBudget(scope) : storeBudget(scope, toNanoUsd(usd))
      const by = { reason: `the budget of ${scopeLabel(scope)} has changed` }
      const unpriced = usd === null ? yield* resumeTasks({ name: undefined }, by, "price") : []
      return [...(yield* resumeTasks({ name: undefined }, by, scope)), ...unpriced]
    }),
  )

/** As {@link setBudget}, unless the scope has a lower budget, for which `refuse` gives the error. */
export const setBudgetUnlessHigher = <E>(
  scope: BudgetScope,
  usd: number,
  refuse: (limitUsd: number) => E,
): Stored<ReadonlyArray<number>, E | InvalidBudget> =>
  write(
    Effect.gen(function* () {
      const [current] = yield* budgetsOf([scope])
      if (current !== undefined && usd > toUsd(current.limit)) return yield* Effect.fail(refuse(toUsd(current.limit)))
      return yield* setBudget(scope, usd)
    }),
  )

/** Sets money aside if the attempt still has its claim, and `allow` grants it from the budgets over the task. */
export const reserveIfClaimed = <E>(
  reservation: Reservation & Token,
  nanoUsd: number,
  allow: (budgets: ReadonlyArray<BudgetUse>) => Effect.Effect<"granted" | "wait", E>,
): Stored<"granted" | "wait" | "lost", E> =>
  transaction(
    "graph",
    Effect.gen(function* () {
      if (!(yield* isClaimed(reservation))) return "lost"
      if (yield* isReserved(reservation)) return "granted"
      const verdict = yield* allow(yield* budgetsOver(reservation.num))
      if (verdict === "granted") yield* insertReservation(reservation, nanoUsd)
      return verdict
    }),
  )
