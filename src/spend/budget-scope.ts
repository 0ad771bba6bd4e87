import * as Effect from "effect/Effect"
import type { Stored } from "../store/connection/database.ts"
import type { BudgetScope } from "../store/spend/budgets.ts"
import { type NothingFound, selectionOf } from "../tasks/selection.ts"

/** Whether a budget covers a stretch of time, and so needs no run or task. */
export const isPeriod = (reference: string): reference is "day" | "month" =>
  reference === "day" || reference === "month"

/** The scope that a person or an agent means by `day`, `month`, a run's id, or a task's id or number. */
export const scopeOf = (reference: string): Stored<BudgetScope, NothingFound> =>
  isPeriod(reference)
    ? Effect.succeed(reference)
    : selectionOf(reference).pipe(
        // Also as budgets are listed.
        Effect.catchTag("NothingFound", () => selectionOf(reference.replace(/^(run|task):/, ""))),
        Effect.map((found): BudgetScope => ("runId" in found ? `run:${found.runId}` : `task:${found.nums[0]}`)),
      )
