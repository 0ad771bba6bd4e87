/** The rules of budgets: what they allow, and what follows when one changes. */

import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { type BudgetScope, scopeArgument, scopeLabel } from "../graph/budget.ts"
import { InvalidBudget } from "../graph/errors.ts"
import { formatUsd } from "../input/money.ts"
import { now, type Stored } from "../store/connection/database.ts"
import { reserveIfClaimed, setBudget } from "../store/spend/budget-changes.ts"
import { type BudgetUse, budgetsOver, cannotCover, pausedByBudget, periodStart } from "../store/spend/budgets.ts"
import { toNanoUsd, toUsd } from "../store/spend/ledger.ts"
import { resumeTasks } from "../store/tasks/control.ts"
import type { Token } from "../store/tasks/settle.ts"

/** A budget as it is shown, in dollars. */
export interface Budget {
  /** `day`, `month`, `run:ID` or `task:NUMBER`. */
  readonly scope: BudgetScope
  readonly limitUsd: number
  readonly spentUsd: number
  /** Set aside for calls that are under way. */
  readonly reservedUsd: number
  readonly leftUsd: number
}

/** A stored budget, in dollars. */
export const toBudget = ({ scope, limit, spent, reserved }: BudgetUse): Budget => ({
  scope,
  limitUsd: toUsd(limit),
  spentUsd: toUsd(spent),
  reservedUsd: toUsd(reserved),
  leftUsd: toUsd(Math.max(0, limit - spent - reserved)),
})

/** A budget has too little left. */
export class BudgetExceeded extends Data.TaggedError("BudgetExceeded")<Budget & { readonly neededUsd: number }> {
  override get message(): string {
    const { scope, limitUsd, spentUsd, neededUsd } = this
    const state = neededUsd > 0 ? `has too little left to reserve ${formatUsd(neededUsd)}` : "is used up"
    return `The budget of ${scopeLabel(scope)} ${state}: ${formatUsd(spentUsd)} of ${formatUsd(limitUsd)} is spent. Raise it with "snap budget set ${scopeArgument(scope)} USD".`
  }
}

/** `wait`: it would fit if calls that are under way cost less than was reserved for them. */
export type Allowance = "granted" | "wait"

/** `needed` is undefined for a call that states no maximum, which needs only that something is left. */
const allowance = (budgets: ReadonlyArray<BudgetUse>, needed?: number): Effect.Effect<Allowance, BudgetExceeded> => {
  const least = needed ?? 1
  const short = least === 0 ? undefined : budgets.find((budget) => cannotCover(budget, least))
  if (short !== undefined) return Effect.fail(new BudgetExceeded({ ...toBudget(short), neededUsd: toUsd(needed ?? 0) }))
  const fits = least === 0 || budgets.every(({ limit, spent, reserved }) => spent + reserved + least <= limit)
  return Effect.succeed(fits ? "granted" : "wait")
}

/** Whether a task may make a call with no reservation. `unlimited` if no budget covers the task. */
export const allowCall = (num: number): Stored<Allowance | "unlimited", BudgetExceeded> =>
  Effect.flatMap(budgetsOver(num), (budgets) =>
    budgets.length === 0 ? Effect.succeed("unlimited" as const) : allowance(budgets),
  )

/** For a claim of an agent task, whose spending snap learns of only afterwards. */
export const refuseIfExhausted = (num: number): Stored<void, BudgetExceeded> => Effect.asVoid(allowCall(num))

/** Sets money aside, atomically against every budget over the task. `lost` if the token no longer holds. */
export const reserve = (token: Token, ticket: number, maxUsd: number): Stored<Allowance | "lost", BudgetExceeded> =>
  reserveIfClaimed({ ...token, ticket }, toNanoUsd(maxUsd), (budgets) => allowance(budgets, toNanoUsd(maxUsd)))

export { InvalidBudget, scopeLabel, setBudget }

/** Resumes what the budget of an earlier day or month has paused. */
export const resumeForNewPeriod: Stored<void> = Effect.gen(function* () {
  for (const period of ["day", "month"] as const) {
    const nums = yield* pausedByBudget(period, periodStart(period, yield* now))
    if (nums.length > 0) yield* resumeTasks({ nums }, { reason: `a new ${period} has begun` }, period)
  }
})
