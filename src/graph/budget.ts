/** Far enough below the largest safe integer, in billionths of a dollar, that sums of several stay exact. */
export const maxBudgetUsd = 1_000_000

/** Whether a budget or a reservation can be of this many dollars. */
export const isBudgetAmount = (usd: unknown): boolean => typeof usd === "number" && usd >= 0 && usd <= maxBudgetUsd

/** What a budget covers. Days and months are those of UTC, so that all machines agree. */
export type BudgetScope = "day" | "month" | `run:${string}` | `task:${number}`

/** The number of the task, if the scope is one. */
export const taskOfScope = (scope: BudgetScope): number | undefined =>
  scope.startsWith("task:") ? Number(scope.slice("task:".length)) : undefined

/** The id of the run, if the scope is one. */
export const runOfScope = (scope: BudgetScope): string | undefined =>
  scope.startsWith("run:") ? scope.slice("run:".length) : undefined

/** What `snap budget` takes for a scope. */
export const scopeArgument = (scope: BudgetScope): string => scope.replace(/^(run|task):/, "")

/** A scope in a sentence: "the day", "run nightly" or "task #12". */
export const scopeLabel = (scope: BudgetScope): string =>
  scope === "day" || scope === "month"
    ? `the ${scope}`
    : `${taskOfScope(scope) ? "task #" : "run "}${scopeArgument(scope)}`
