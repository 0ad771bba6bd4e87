/** Setting and removing budgets. */

import * as Effect from "effect/Effect"
import { type BudgetScope, isBudgetAmount, runOfScope, scopeLabel, taskOfScope } from "../../graph/budget.ts"
import { InvalidBudget } from "../../graph/errors.ts"
import type { Stored } from "../connection/database.ts"
import { write } from "../connection/transaction.ts"
import { resumeTasks } from "../tasks/control.ts"
import { budgetsOf, deleteBudget, lockBudget, storeBudget } from "./budgets.ts"
import { toNanoUsd, toUsd } from "./ledger.ts"
import { foldChanges, noteNewBudget } from "./totals.ts"

/** Within the transaction that stores a run or a task: nothing can be spending under it yet, so it needs no lock. */
export const setFirstBudget = (scope: BudgetScope, usd: number, strict?: boolean): Stored<unknown, InvalidBudget> =>
  isBudgetAmount(usd) ? storeBudget(scope, toNanoUsd(usd), strict) : Effect.fail(new InvalidBudget({ usd }))

/** Sets a budget, or with `null` removes it. What it had paused tries again, and the numbers of those are given. */
export const setBudget = (
  scope: BudgetScope,
  usd: number | null,
  strict?: boolean,
): Stored<ReadonlyArray<number>, InvalidBudget> =>
  write(
    Effect.gen(function* () {
      if (usd !== null && !isBudgetAmount(usd)) return yield* new InvalidBudget({ usd })
      const isNew = !(yield* lockBudget(scope)) && usd !== null
      yield* usd === null ? deleteBudget(scope) : storeBudget(scope, toNanoUsd(usd), strict)
      if (isNew) yield* Effect.andThen(noteNewBudget(taskOfScope(scope), runOfScope(scope)), foldChanges)
      const by = { reason: `the budget of ${scopeLabel(scope)} has changed` }
      const unpriced = usd === null ? yield* resumeTasks({ name: undefined }, by, "price") : []
      return [...(yield* resumeTasks({ name: undefined }, by, scope)), ...unpriced]
    }),
  )

/** Changes only whether a budget is strict. */
export const setStrictness = (scope: BudgetScope, strict: boolean): Stored<unknown, InvalidBudget> =>
  write(
    Effect.gen(function* () {
      const [current] = yield* budgetsOf([scope])
      if (current !== undefined) yield* setBudget(scope, toUsd(current.limit), strict)
      else if (strict) return yield* new InvalidBudget({ usd: Number.NaN, isOnlyStrict: true })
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
