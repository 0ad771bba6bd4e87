/** A task's entries in the ledger one by one, and the money that is set aside for calls under way. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { exists, type Stored, selectAll, selectNumber } from "../connection/database.ts"
import { type Sql, sql } from "../connection/sql.ts"
import { OptionalNumber, OptionalText } from "../tasks/rows.ts"
import { isPending } from "./cost-totals.ts"
import { toUsd } from "./ledger.ts"

const Entry = Schema.Struct({
  at: Schema.Number,
  attempt: OptionalNumber,
  origin: Schema.String,
  model: OptionalText,
  provider: OptionalText,
  inputTokens: OptionalNumber,
  outputTokens: OptionalNumber,
  cacheReadTokens: OptionalNumber,
  cacheWriteTokens: OptionalNumber,
  nanoUsd: OptionalNumber,
  pending: Schema.Number,
})

/** A reservation that later bookings have used up leaves an entry of 0, which tells nothing. */
const ofTask = (num: number): Sql => sql`c.task_num = ${num} AND (c.origin <> 'reserved' OR c.nano_usd <> 0)`

/** Newest first. */
export const latestEntriesOf = (num: number, limit: number): Stored<Array<typeof Entry.Type>> =>
  selectAll(
    Entry,
    sql`
      SELECT c.at, c.attempt, c.origin, c.model, c.provider, c.input_tokens AS "inputTokens",
        c.output_tokens AS "outputTokens", c.cache_read_tokens AS "cacheReadTokens",
        c.cache_write_tokens AS "cacheWriteTokens", c.nano_usd AS "nanoUsd",
        CASE WHEN ${isPending} THEN 1 ELSE 0 END AS pending
      FROM snap.costs c WHERE ${ofTask(num)} ORDER BY c.at DESC, c.id DESC LIMIT ${limit}`,
  )

export const countEntriesOf = (num: number): Stored<number> =>
  Effect.map(selectNumber(sql`SELECT COUNT(*) FROM snap.costs c WHERE ${ofTask(num)}`), (count) => count ?? 0)

export const hasEntries: Stored<boolean> = exists(sql`SELECT 1 FROM snap.costs`)

const reservedUsd = (condition: Sql): Stored<number> =>
  Effect.map(
    selectNumber(sql`SELECT CAST(SUM(r.nano_usd) AS BIGINT) FROM snap.reservations r WHERE ${condition}`),
    (nanoUsd) => toUsd(nanoUsd ?? 0),
  )

export const reservedByTask = (num: number): Stored<number> => reservedUsd(sql`r.task_num = ${num}`)

export const reservedByRun = (runId: string): Stored<number> =>
  reservedUsd(sql`(SELECT t.run_id FROM snap.tasks t WHERE t.num = r.task_num) = ${runId}`)
