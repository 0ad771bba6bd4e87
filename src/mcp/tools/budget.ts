/** Seeing and setting budgets. */
import * as Schema from "effect/Schema"
import { setUnlessRaised } from "../../agents/budget-guard.ts"
import { missing } from "../../agents/refusal.ts"
import { scopeOf } from "../../spend/budget-scope.ts"
import { toBudget } from "../../spend/budgets.ts"
import { type BudgetUse, budgetsOf, currentBudgets } from "../../store/spend/budgets.ts"
import { optional, Ref } from "../arguments.ts"
import { defineTool } from "../tool.ts"

const view = (use: BudgetUse) => {
  const { scope, limitUsd, spentUsd, reservedUsd, leftUsd } = toBudget(use)
  return { scope, limit_usd: limitUsd, spent_usd: spentUsd, reserved_usd: reservedUsd, left_usd: leftUsd }
}

const mostListed = 50

export const budgetTool = defineTool({
  name: "budget",
  description: "Show budgets, or with usd set or lower one. scope: day, month, a run, or a task with its subtree.",
  group: "cost",
  hint: "writes",
  input: { scope: optional(Ref), usd: optional(Schema.Finite) },
  *run({ scope: given, usd }) {
    if (given === undefined) {
      if (usd !== undefined) return yield* missing("scope")
      return { budgets: (yield* currentBudgets(mostListed)).map(view) }
    }
    const scope = yield* scopeOf(given)
    if (usd !== undefined) yield* setUnlessRaised(scope, usd)
    return { budgets: (yield* budgetsOf([scope])).map(view) }
  },
})
