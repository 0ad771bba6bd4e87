/** The `Budgets` service. The rules by which calls are held to budgets are in admission.ts. */

import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type BudgetScope, scopeArgument, scopeLabel } from "../graph/budget.ts"
import type { WithCostCaveat } from "../graph/cost-caveat.ts"
import { InvalidBudget, type TaskNotFound } from "../graph/errors.ts"
import { formatUsd } from "../input/money.ts"
import { type Database, now, type Stored } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { setBudget, setBudgetUnlessHigher } from "../store/spend/budget-changes.ts"
import {
  type BudgetUse,
  budgetsOf,
  budgetsOver,
  cannotCover,
  currentBudgets,
  pausedByBudget,
  periodStart,
} from "../store/spend/budgets.ts"
import { caveatOfBudget } from "../store/spend/cost-totals.ts"
import { toUsd } from "../store/spend/ledger.ts"
import { resumeTasks } from "../store/tasks/control.ts"
import { getTask } from "../store/tasks/rows.ts"
import { onDatabase } from "../tasks/operations.ts"
import type { NothingFound } from "../tasks/selection.ts"
import { scopeOf } from "./budget-scope.ts"

/** A budget as it is shown, in dollars. */
export interface Budget extends WithCostCaveat {
  /** `day`, `month`, `run:ID` or `task:NUMBER`. */
  readonly scope: BudgetScope
  readonly limitUsd: number
  readonly spentUsd: number
  /** Set aside for calls that are under way. */
  readonly reservedUsd: number
  readonly leftUsd: number
  /** Whether a call whose worst case does not fit is refused. Otherwise it goes alone. */
  readonly strict: boolean
}

/** A stored budget, in dollars. */
export const toBudget = ({ scope, limit, spent, reserved, strict }: BudgetUse): Budget => ({
  scope,
  limitUsd: toUsd(limit),
  spentUsd: toUsd(spent),
  reservedUsd: toUsd(reserved),
  leftUsd: toUsd(Math.max(0, limit - spent - reserved)),
  strict,
})

/** Stored budgets as they are shown, each with what keeps its total from being exact. */
export const shownBudgets = (uses: ReadonlyArray<BudgetUse>): Stored<Array<Budget>> =>
  Effect.forEach(uses, (use) => Effect.map(caveatOfBudget(use.scope), (caveat) => ({ ...toBudget(use), ...caveat })))

/** A budget has too little left. */
export class BudgetExceeded extends Data.TaggedError("BudgetExceeded")<
  Budget & {
    readonly neededUsd: number
    /** Why a call or a batch was refused that the budget might have covered, with a remedy besides raising it. */
    readonly reason?: string | undefined
  }
> {
  override get message(): string {
    const { scope, limitUsd, spentUsd, neededUsd, reason } = this
    const spent = `${formatUsd(spentUsd)} of ${formatUsd(limitUsd)} is spent`
    const command = `"snap budget set ${scopeArgument(scope)} USD"`
    if (reason !== undefined)
      return `The budget of ${scopeLabel(scope)} refused ${reason} ${spent}, and ${command} changes the budget.`
    const state = neededUsd > 0 ? `has too little left to reserve ${formatUsd(neededUsd)}` : "is used up"
    return `The budget of ${scopeLabel(scope)} ${state}: ${spent}. Raise it with ${command}.`
  }
}

/** For a claim of an agent task, whose spending snap learns of only afterwards. */
export const refuseIfExhausted = Effect.fnUntraced(function* (num: number) {
  const usedUp = (yield* budgetsOver(num)).find((budget) => cannotCover(budget, 1))
  if (usedUp !== undefined) return yield* new BudgetExceeded({ ...toBudget(usedUp), neededUsd: 0 })
})

export { type BudgetScope, InvalidBudget, scopeLabel }

/** Resumes what the budget of an earlier day or month has paused. */
export const resumeForNewPeriod: Stored<void> = Effect.gen(function* () {
  for (const period of ["day", "month"] as const) {
    const nums = yield* pausedByBudget(period, periodStart(period, yield* now))
    if (nums.length > 0) yield* resumeTasks({ nums }, { reason: `a new ${period} has begun` }, period)
  }
})

/** `lower` was given more than the budget is. */
export class BudgetWouldRise extends Data.TaggedError("BudgetWouldRise")<Pick<Budget, "scope" | "limitUsd">> {
  override get message(): string {
    return `The budget of ${scopeLabel(this.scope)} is ${formatUsd(this.limitUsd)}, and this would raise it.`
  }
}

/** What setting or removing a budget did. */
export interface BudgetChange {
  readonly scope: BudgetScope
  /** `null` once it is removed. */
  readonly budget: Budget | null
  /** The numbers of the tasks that it had paused, which now try again. */
  readonly resumed: ReadonlyArray<number>
}

/** A scope is `day`, `month` (both of UTC), a run's id, or the id or number of a task, which covers all below it. */
export interface BudgetsService {
  /** The budgets of the day and the month, then those of the newest runs and of unfinished tasks. Default: 50. */
  readonly list: (options?: { readonly limit?: number | undefined }) => Effect.Effect<Array<Budget>, StoreError>
  /** The budget of a scope, or `null` if it has none. */
  readonly get: (scope: string | number) => Effect.Effect<Budget | null, NothingFound | StoreError>
  /** Every budget that a task's spending counts against. */
  readonly covering: (task: string | number) => Effect.Effect<Array<Budget>, TaskNotFound | StoreError>
  /** Sets, raises or lowers a budget. Without `strict`, it stays as strict as it was. */
  readonly set: (
    scope: string | number,
    usd: number,
    options?: { readonly strict?: boolean | undefined },
  ) => Effect.Effect<BudgetChange, InvalidBudget | NothingFound | StoreError>
  /** Sets a budget that is new or no higher than before, for a caller that must not loosen one. */
  readonly lower: (
    scope: string | number,
    usd: number,
  ) => Effect.Effect<BudgetChange, BudgetWouldRise | InvalidBudget | NothingFound | StoreError>
  /** Removes a budget, if the scope has one. */
  readonly remove: (scope: string | number) => Effect.Effect<BudgetChange, NothingFound | StoreError>
}

/** The budget of exactly this scope. */
const budgetOf = (scope: BudgetScope): Stored<Budget | null> =>
  Effect.map(Effect.flatMap(budgetsOf([scope]), shownBudgets), ([budget]) => budget ?? null)

const change = Effect.fnUntraced(function* <E>(
  reference: string | number,
  store: (scope: BudgetScope) => Stored<ReadonlyArray<number>, E>,
) {
  const scope = yield* scopeOf(String(reference))
  const resumed = yield* store(scope)
  return { scope, budget: yield* budgetOf(scope), resumed }
})

const operations = {
  list: (options?: { readonly limit?: number | undefined }) =>
    Effect.flatMap(currentBudgets(options?.limit ?? 50), shownBudgets),
  get: (scope: string | number) => Effect.flatMap(scopeOf(String(scope)), budgetOf),
  covering: Effect.fnUntraced(function* (task: string | number) {
    return yield* shownBudgets(yield* budgetsOver((yield* getTask(String(task))).num))
  }),
  set: (reference: string | number, usd: number, options?: { readonly strict?: boolean | undefined }) =>
    change(reference, (scope) => setBudget(scope, usd, options?.strict)),
  lower: (reference: string | number, usd: number) =>
    change(reference, (scope) =>
      setBudgetUnlessHigher(scope, usd, (limitUsd) => new BudgetWouldRise({ scope, limitUsd })),
    ),
  remove: (reference: string | number) =>
    change(reference, (scope) => Effect.catchTag(setBudget(scope, null), "InvalidBudget", Effect.die)),
}

/** Reads and sets the limits on spending. */
export class Budgets extends Context.Service<Budgets, BudgetsService>()("snap/Budgets") {
  /** Needs a database layer. */
  static readonly layer: Layer.Layer<Budgets, never, Database> = Layer.effect(Budgets, onDatabase(operations))
}
