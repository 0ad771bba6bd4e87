/**
 * Following events as they are stored. PostgreSQL numbers an event before it commits, so a number that is missing may
 * still appear, for as long as any transaction goes on that was open when it was missed.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Stored, selectAll, selectFirst, selectNumber } from "../connection/database.ts"
import { isPostgres } from "../connection/locks.ts"
import { byDialect, limitTo, rowsOf, sql } from "../connection/sql.ts"
import { selectEvents, type TaskEvent } from "./events.ts"

const pageSize = 1000
/** How far back a reader that starts from now looks for numbers that are missing. */
const lookBack = 100_000

/** The missing numbers strictly between two others. */
const Range = Schema.Struct({ after: Schema.Number, before: Schema.Number })

interface Gap extends Schema.Schema.Type<typeof Range> {
  /** Transactions from this one on began after it was found. Unknown until the next look. */
  readonly horizon?: number
}

const Transactions = Schema.Struct({ oldest: Schema.Number, next: Schema.Number })

const openTransactions = selectFirst(
  Transactions,
  byDialect({
    sqlite: sql`SELECT 0 AS oldest, 0 AS next`,
    postgres: sql`
    SELECT CAST(CAST(pg_snapshot_xmin(s) AS TEXT) AS BIGINT) AS oldest, CAST(CAST(pg_snapshot_xmax(s) AS TEXT) AS BIGINT) AS next
    FROM pg_current_snapshot() s`,
  }),
)

/** What is left of a gap beside the events that were found in it, in order. */
const around = (gap: Gap, found: ReadonlyArray<TaskEvent>): Array<Gap> => {
  const bounds = [gap.after, ...found.flatMap(({ id }) => (id > gap.after && id < gap.before ? id : [])), gap.before]
  return bounds.slice(1).flatMap((before, index) => {
    const after = bounds[index] ?? before
    return before - after > 1 ? [{ ...gap, after, before }] : []
  })
}

/** Gives a reader that returns, on each run, events that it has not returned yet: from now on, or after an id. */
export const makeEventReader = Effect.fnUntraced(function* (after?: number) {
  let highest = after ?? (yield* selectNumber(sql`SELECT MAX(e.id) FROM snap.events e`)) ?? 0
  let gaps: ReadonlyArray<Gap> =
    !(yield* isPostgres) || after !== undefined
      ? []
      : yield* selectAll(
          Range,
          sql`
            SELECT * FROM (
              SELECT LAG(e.id, 1, CAST(${Math.max(0, highest - lookBack)} AS BIGINT)) OVER (ORDER BY e.id) AS after, e.id AS before
              FROM snap.events e WHERE e.id > ${highest - lookBack} AND e.id <= ${highest}) pairs
            WHERE before - after > 1`,
        )

  const read: Stored<Array<TaskEvent>> = Effect.gen(function* () {
    // Before the events, so that whatever had ended by then is seen.
    const open = gaps.length === 0 ? undefined : yield* openTransactions
    const ranges = rowsOf(gaps, { after: ["BIGINT", (gap) => gap.after], before: ["BIGINT", (gap) => gap.before] })
    const late = open
      ? yield* selectEvents(sql`JOIN ${ranges} r ON e.id > r.after AND e.id < r.before ORDER BY e.id`)
      : []
    const fresh = yield* selectEvents(sql`WHERE e.id > ${highest} ORDER BY e.id ${limitTo(pageSize)}`)
    const last = fresh.at(-1)?.id ?? highest
    const stillOpen = gaps.flatMap((gap) =>
      open === undefined || (gap.horizon ?? Number.POSITIVE_INFINITY) <= open.oldest
        ? []
        : around({ ...gap, horizon: gap.horizon ?? open.next }, late),
    )
    gaps = [...stillOpen, ...around({ after: highest, before: last }, fresh)]
    highest = last
    return [...late, ...fresh]
  })
  return read
})
