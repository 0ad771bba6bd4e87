import * as Effect from "effect/Effect"
import type { Draft } from "../../graph/draft.ts"
import type { InvalidBudget } from "../../graph/errors.ts"
import type { Stored } from "../connection/database.ts"
import { takeTurn } from "../connection/locks.ts"
import { transaction } from "../connection/transaction.ts"
import { setBudget, setFirstBudget, setStrictness } from "../spend/budget-changes.ts"
import { type EnqueueError, enqueueGraph } from "./enqueue.ts"
import { findRun, insertRun, type RunRow } from "./runs.ts"

interface NewRun extends Pick<RunRow, "id" | "file" | "fingerprint" | "shape"> {
  readonly budgetUsd: number | undefined
  readonly strictBudget?: boolean | undefined
  readonly traceparent: string | undefined
}

/**
 * Stores a run with its tasks and its budget, or gives the run that has this id already. That run gets the budget
 * only if its fingerprint is the same. `contents` runs only for a new run, so that resuming needs no key.
 */
export const startRunIfAbsent = <E>(
  { budgetUsd, strictBudget, traceparent, ...run }: NewRun,
  contents: Stored<Pick<RunRow, "params" | "result"> & { readonly drafts: ReadonlyArray<Draft> }, E>,
): Stored<RunRow | undefined, E | InvalidBudget | EnqueueError> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      yield* takeTurn(`run ${run.id}`)
      const stored = yield* findRun(run.id)
      if (stored !== undefined && stored.fingerprint !== run.fingerprint) return stored
      if (budgetUsd !== undefined)
        yield* (stored === undefined ? setFirstBudget : setBudget)(`run:${run.id}`, budgetUsd, strictBudget)
      else if (strictBudget !== undefined) yield* setStrictness(`run:${run.id}`, strictBudget)
      if (stored !== undefined) return stored
      const { drafts, params, result } = yield* contents
      yield* enqueueGraph(drafts, { runId: run.id, localKeys: true, traceparent })
      yield* insertRun({ ...run, params, result })
      return undefined
    }),
  )
