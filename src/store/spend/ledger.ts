/** The one ledger of what tasks cost. Money is stored in billionths of a dollar. */
import * as Effect from "effect/Effect"
import { clock, now, type Stored } from "../connection/database.ts"
import { type Sql, sql } from "../connection/sql.ts"
import { batch, transaction } from "../connection/transaction.ts"
import { foldChanges, foldIsDue } from "./totals.ts"

export const toNanoUsd = (usd: number): number => Math.round(usd * 1e9)
export const toUsd = (nanoUsd: number): number => nanoUsd / 1e9

export interface CostEntry {
  readonly taskNum?: number | undefined
  readonly attempt?: number | undefined
  readonly workerId?: string | undefined
  readonly origin: string
  readonly bookingId?: string | undefined
  readonly replyId?: string | undefined
  /** The provider's id for work that it has only accepted. */
  readonly pendingId?: string | undefined
  readonly estimateId?: string | undefined
  /** When it was spent, if not now. */
  readonly at?: number | undefined
  /** `null` when the price is unknown. */
  readonly nanoUsd: number | null
  readonly model?: string | undefined
  readonly provider?: string | undefined
  readonly priceSource?: string | undefined
  readonly inputTokens?: number | undefined
  readonly outputTokens?: number | undefined
  readonly cacheReadTokens?: number | undefined
  readonly cacheWriteTokens?: number | undefined
}

/** The statement that books an entry, if `condition` holds. */
export const insertCost = (entry: CostEntry, condition: Sql = sql`TRUE`): Sql => sql`
  INSERT INTO snap.costs (at, task_num, attempt, task_name, run_id, worker_id, origin, nano_usd, model, provider,
    price_source, input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, booking_id, reply_id, estimate_id,
    pending_id)
  SELECT ${entry.at ?? clock}, ${entry.taskNum}, ${entry.attempt},
    (SELECT t.name FROM snap.tasks t WHERE t.num = ${entry.taskNum}),
    (SELECT t.run_id FROM snap.tasks t WHERE t.num = ${entry.taskNum}),
    ${entry.workerId}, ${entry.origin}, ${entry.nanoUsd}, ${entry.model}, ${entry.provider}, ${entry.priceSource},
    ${entry.inputTokens}, ${entry.outputTokens}, ${entry.cacheReadTokens}, ${entry.cacheWriteTokens},
    ${entry.bookingId}, ${entry.replyId}, ${entry.estimateId}, ${entry.pendingId}
  WHERE ${condition}`

/** Runs statements that change the ledger as one transition, and keeps the budgets' totals close behind. */
export const book = (statements: ReadonlyArray<Sql>, options = { announces: true }): Stored<void> =>
  Effect.flatMap(batch([...statements, foldIsDue], options), (answers) =>
    answers?.at(-1)?.length ? foldChanges : Effect.void,
  )

export const bookCost = (entry: CostEntry): Stored<void> =>
  transaction(
    "rows",
    Effect.flatMap(now, (time) => book([insertCost({ ...entry, at: entry.at ?? time })])),
  )
