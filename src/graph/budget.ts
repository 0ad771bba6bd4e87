/** Far enough below the largest safe integer, in billionths of a dollar, that sums of several stay exact. */
export const maxBudgetUsd = 1_000_000

/** Whether a budget or a reservation can be of this many dollars. */
export const isBudgetAmount = (usd: unknown): boolean => typeof usd === "number" && usd >= 0 && usd <= maxBudgetUsd
