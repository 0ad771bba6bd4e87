/** Sums over the ledger. Money is in billionths of a dollar. */
import * as Schema from "effect/Schema"
import { type Stored, selectAll } from "../connection/database.ts"
import { allOf, among, literal, type Sql, sql } from "../connection/sql.ts"
import { theTask, withDescendants } from "../tasks/family.ts"
import { OptionalNumber, OptionalText } from "../tasks/rows.ts"
import { aggregates } from "./cost-totals.ts"

/** Which entries count. */
export interface CostFilter {
  /** Epoch milliseconds. `until` is the first moment that does not count. */
  readonly since?: number | undefined
  readonly until?: number | undefined
  readonly runId?: string | undefined
  /** A task's number: it and all the tasks below it. */
  readonly subtree?: number | undefined
}

/** Entries added up. */
export const CostSums = Schema.Struct({
  /** Of the entries whose price is known. */
  nanoUsd: Schema.Number,
  /** The part of it that was reserved, and may not have been spent. */
  reservedNanoUsd: Schema.Number,
  entries: Schema.Number,
  unpriced: Schema.Number,
  /** The unpriced entries that are batches or background responses under way. */
  pending: Schema.Number,
  inputTokens: Schema.Number,
  outputTokens: Schema.Number,
  cacheReadTokens: Schema.Number,
  cacheWriteTokens: Schema.Number,
})
export type CostSums = typeof CostSums.Type

const sum = (value: string, as: keyof CostSums): Sql => literal(`CAST(COALESCE(SUM(${value}), 0) AS BIGINT) AS "${as}"`)

const sums = sql`
  CAST(${aggregates.nanoUsd} AS BIGINT) AS "nanoUsd", CAST(${aggregates.reservedNanoUsd} AS BIGINT) AS "reservedNanoUsd",
  COUNT(*) AS entries, ${aggregates.unpriced} AS unpriced, ${aggregates.pending} AS pending,
  ${sum("c.input_tokens", "inputTokens")}, ${sum("c.output_tokens", "outputTokens")},
  ${sum("c.cache_read_tokens", "cacheReadTokens")}, ${sum("c.cache_write_tokens", "cacheWriteTokens")}`

const matching = ({ since, until, runId, subtree }: CostFilter): Sql =>
  allOf(
    since !== undefined && sql`c.at >= ${since}`,
    until !== undefined && sql`c.at < ${until}`,
    runId !== undefined && sql`c.run_id = ${runId}`,
    subtree !== undefined && sql`c.task_num IN (${withDescendants(theTask(subtree))})`,
  )

const keys = {
  run: sql`c.run_id`,
  name: sql`COALESCE(c.task_name, (SELECT t.title FROM snap.tasks t WHERE t.num = c.task_num))`,
  agent: sql`c.worker_id`,
  model: sql`c.model`,
  origin: sql`c.origin`,
}

/** What entries can be grouped by as they are stored. */
export type CostKey = keyof typeof keys

/** In no order. The key is null for entries that have none. */
export const costsBy = (key: CostKey, filter: CostFilter): Stored<Array<CostSums & { readonly key: string | null }>> =>
  selectAll(
    Schema.Struct({ key: OptionalText, ...CostSums.fields }),
    sql`SELECT ${keys[key]} AS key, ${sums} FROM snap.costs c WHERE ${matching(filter)} GROUP BY 1`,
  )

/** By quarter of an hour, oldest first. Every time zone's days and hours are made of whole ones. */
export const costsOverTime = (filter: CostFilter): Stored<Array<CostSums & { readonly at: number }>> =>
  selectAll(
    Schema.Struct({ at: Schema.Number, ...CostSums.fields }),
    sql`SELECT c.at - c.at % 900000 AS at, ${sums} FROM snap.costs c WHERE ${matching(filter)} GROUP BY 1 ORDER BY 1`,
  )

const TaskCosts = Schema.Struct({ num: OptionalNumber, name: OptionalText, ...CostSums.fields })

/** Each task's own entries. The name is the ledger's, which remains after the task is gone. */
export const costsByTask = (filter: CostFilter): Stored<Array<typeof TaskCosts.Type>> =>
  selectAll(
    TaskCosts,
    sql`SELECT c.task_num AS num, MAX(c.task_name) AS name, ${sums} FROM snap.costs c WHERE ${matching(filter)} GROUP BY 1`,
  )

const Placed = Schema.Struct({ num: Schema.Number, id: Schema.String, label: OptionalText, above: OptionalNumber })

/** Tasks with the one above each: its parent, or else the task that added it. */
export const placesOf = (nums: ReadonlyArray<number>): Stored<Array<typeof Placed.Type>> =>
  selectAll(
    Placed,
    sql`
      SELECT t.num, t.id, COALESCE(t.name, t.title) AS label,
        COALESCE((SELECT e.from_num FROM snap.edges e WHERE e.to_num = t.num AND e.rule = 'parent'), t.added_by) AS above
      FROM snap.tasks t WHERE t.num ${among(nums)}`,
  )
