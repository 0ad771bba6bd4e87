/** Work that a provider has only accepted counts at its worst case, until its results show what it cost. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, exists, type Stored, selectAll } from "../connection/database.ts"
import { sql } from "../connection/sql.ts"
import { write } from "../connection/transaction.ts"
import { resumeTasks } from "../tasks/control.ts"
import { lockBudget, scopesOf } from "./budgets.ts"
import type { CostEntry } from "./ledger.ts"
import { drawOn, type Reservation } from "./reservations.ts"

const Pending = Schema.Struct({ id: Schema.Number, taskNum: Schema.NullOr(Schema.Number) })

/** What the results of one model cost. */
export type Outcome = Omit<CostEntry, "origin" | "nanoUsd"> & { readonly nanoUsd: number }

const bookingId = (pendingId: string, index: number): string => `finished ${index} ${pendingId}`

/** Whether work of this id was ever booked as pending. */
export const wasPending = (pendingId: string): Stored<boolean> =>
  exists(sql`
    SELECT 1 FROM snap.costs c WHERE c.pending_id = ${pendingId}
    UNION ALL SELECT 1 FROM snap.costs c WHERE c.booking_id = ${bookingId(pendingId, 0)}`)

/**
 * Replaces the entries of pending work by its cost, which stays with the task and the day that ordered it. What the
 * budgets over that task had paused tries again. `under` is a reservation that still covers the work.
 */
export const finishPending = (
  pendingId: string,
  outcomes: ReadonlyArray<Outcome>,
  under: Reservation | undefined,
): Stored<void> =>
  write(
    Effect.gen(function* () {
      const [call] = yield* selectAll(
        Pending,
        sql`SELECT c.id, c.task_num AS "taskNum" FROM snap.costs c
          WHERE c.pending_id = ${pendingId} AND c.origin = 'metered' ORDER BY c.id LIMIT 1`,
      )
      if (call === undefined) return
      const scopes = call.taskNum === null ? [] : yield* scopesOf(call.taskNum)
      yield* Effect.forEach(scopes.toSorted(), lockBudget)
      for (const [index, each] of outcomes.entries()) {
        yield* execute(sql`
          INSERT INTO snap.costs (at, task_num, attempt, task_name, run_id, worker_id, origin, nano_usd, model, provider,
            price_source, input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, booking_id, reply_id)
          SELECT c.at, c.task_num, c.attempt, c.task_name, c.run_id, c.worker_id, c.origin, ${each.nanoUsd},
            COALESCE(${each.model}, c.model), COALESCE(${each.provider}, c.provider), ${each.priceSource},
            ${each.inputTokens}, ${each.outputTokens}, ${each.cacheReadTokens}, ${each.cacheWriteTokens},
            ${bookingId(pendingId, index)}, ${pendingId}
          FROM snap.costs c WHERE c.id = ${call.id} ON CONFLICT DO NOTHING`)
        if (under !== undefined) yield* Effect.forEach(drawOn(under, each.nanoUsd, sql`TRUE`), execute)
      }
      yield* execute(sql`DELETE FROM snap.costs WHERE pending_id = ${pendingId}`)
      const by = { reason: "the cost of work that was pending is now known" }
      for (const scope of scopes) yield* resumeTasks({ name: undefined }, by, scope)
    }),
  )
