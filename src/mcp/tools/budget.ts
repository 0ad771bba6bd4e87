/** Seeing and setting budgets. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { setUnlessRaised } from "../../agents/budget-guard.ts"
import { missing } from "../../agents/refusal.ts"
import { type Budget, Budgets } from "../../spend/budgets.ts"
import { optional, Ref } from "../arguments.ts"
import { defineTool } from "../tool.ts"

const view = ({ scope, limitUsd, spentUsd, reservedUsd, leftUsd, strict, costCaveat }: Budget) => ({
  scope,
  limit_usd: limitUsd,
  spent_usd: spentUsd,
  reserved_usd: reservedUsd,
  left_usd: leftUsd,
  ...(strict && { strict }),
  ...(costCaveat && { cost_caveat: costCaveat.text }),
})

export const budgetTool = defineTool({
  name: "budget",
  description: "Show budgets, or with usd set or lower one. scope: day, month, a run, or a task with its subtree.",
  group: "cost",
  hint: "writes",
  input: { scope: optional(Ref), usd: optional(Schema.Finite) },
  run: ({ scope, usd }) =>
    Effect.gen(function* () {
      const budgets = yield* Budgets
      if (scope === undefined) {
        if (usd !== undefined) return yield* missing("scope")
        return { budgets: (yield* budgets.list()).map(view) }
      }
      const budget = usd === undefined ? yield* budgets.get(scope) : (yield* setUnlessRaised(scope, usd)).budget
      return { budgets: budget === null ? [] : [view(budget)] }
    }).pipe(Effect.provide(Budgets.layer)),
})
