/** A cap that the capped agent could lift would be none, so loosening a budget is a person's step unless they allow it. */
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import { formatUsd } from "../input/money.ts"
import { Budgets, scopeLabel } from "../spend/budgets.ts"
import { budgetsAbove, budgetsOf, tasksOutside } from "../store/spend/budgets.ts"
import { Refusal } from "./refusal.ts"

const mayLoosen = Config.String("SNAP_AGENTS_RAISE_BUDGETS").pipe(
  Effect.map((value) => value === "true"),
  Effect.orElseSucceed(() => false),
)

const refusal = (problem: string, command: string): Refusal =>
  new Refusal({
    code: "BUDGET_RAISE_REFUSED",
    message: `${problem} Ask a person to run "${command}", or to start this server with SNAP_AGENTS_RAISE_BUDGETS=true.`,
  })

/** Sets a budget that is new or no higher than before. */
export const setUnlessRaised = Effect.fnUntraced(function* (scope: string, usd: number) {
  const budgets = yield* Budgets
  if (yield* mayLoosen) return yield* budgets.set(scope, usd)
  return yield* Effect.catchTag(budgets.lower(scope, usd), "BudgetWouldRise", (current) =>
    refusal(`The budget is ${formatUsd(current.limitUsd)}.`, `snap budget set ${current.scope} ${usd}`),
  )
})

/**
 * Makes a change that may part the tasks `nums` from their parents. It is refused if one of them, or money that was
 * spent on it, would leave a budget above it. The refusal undoes the whole transition.
 */
export const keepingBudgets = Effect.fnUntraced(function* <A, E, R>(
  nums: ReadonlyArray<number>,
  change: Effect.Effect<A, E, R>,
) {
  const budgets = (yield* mayLoosen) ? [] : yield* budgetsAbove(nums)
  const before = yield* Effect.forEach(budgets, (budget) =>
    Effect.map(tasksOutside(budget.scope, nums), (outside) => ({ ...budget, outside: new Set(outside) })),
  )
  const changed = yield* change
  for (const { scope, spent, outside } of before) {
    const hasLeft = (yield* tasksOutside(scope, nums)).some((num) => !outside.has(num))
    const isFreed = (yield* budgetsOf([scope])).some((after) => after.spent < spent)
    if (hasLeft || isFreed) {
      const problem = `This would take ${hasLeft ? "a task" : "what a task has spent"} out of the budget of ${scopeLabel(scope)}.`
      return yield* refusal(problem, `snap budget remove ${scope}`)
    }
  }
  return changed
})
