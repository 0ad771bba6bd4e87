/** Tasks of both kinds, a page at a time. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { conditionOf, type RecordFilter } from "../../agents/lists.ts"
import { recordsByNum, type TaskRecord } from "../../agents/records.ts"
import { type Stored, selectAll, selectNumbers } from "../../connection/database.ts"
import { allOf, among, type Sql, sql } from "../../connection/sql.ts"
import { CategoryColumn, isReadyNow } from "../rows.ts"
import { contains, type Slice, sliceClause } from "./paging.ts"

/** What tasks `t` are called: the SQL twin of `taskLabel`. */
export const labelColumn: Sql = sql`COALESCE(t.name, t.title, '')`

/** All conditions must hold. */
export interface Choice extends RecordFilter {
  readonly runId?: string | undefined
  readonly label?: string | undefined
  /** Only pending tasks that wait for nothing but a worker at this time. */
  readonly readyAt?: number | undefined
  /** Tasks with this text in their name, title, id or key, and those with these numbers. */
  readonly text?: { readonly part: string; readonly nums: ReadonlyArray<number> } | undefined
}

const chosen = ({ runId, label, readyAt, text, ...filter }: Choice): Sql =>
  allOf(
    conditionOf({ ...filter, kind: filter.kind ?? "all" }),
    runId !== undefined && sql`t.run_id = ${runId}`,
    label !== undefined && sql`${labelColumn} = ${label}`,
    readyAt !== undefined && isReadyNow(readyAt),
    text &&
      sql`${contains(labelColumn, text.part)} OR t.id = ${text.part} OR ${contains(sql`t.key`, text.part)}
        OR t.num ${among(text.nums)}`,
  )

const orders = {
  number: sql`t.num`,
  name: sql`LOWER(${labelColumn})`,
  status: sql`t.status`,
  priority: sql`t.priority`,
  updated: sql`t.updated_at`,
}

/** How a list is sorted. Ties go by number. */
export interface Order {
  readonly by: keyof typeof orders
  readonly ascending: boolean
}

/** The numbers of a page of tasks, in order. */
const pageOfNumbers = (choice: Choice, order: Order, slice: Slice): Stored<ReadonlyArray<number>> => {
  const direction = order.ascending ? sql`ASC` : sql`DESC`
  return selectNumbers(sql`
    SELECT t.num FROM snap.tasks t WHERE ${chosen(choice)}
    ORDER BY ${orders[order.by]} ${direction}, t.num ${direction} ${sliceClause(slice)}`)
}

/** Only the numbers are sorted, so that whole records are read for one page alone. */
export const pageOfTasks = (choice: Choice, order: Order, slice: Slice): Stored<Array<TaskRecord>> =>
  Effect.flatMap(pageOfNumbers(choice, order, slice), (nums) =>
    Effect.map(recordsByNum(nums), (tasks) => tasks.sort((a, b) => nums.indexOf(a.num) - nums.indexOf(b.num))),
  )

const StatusTotal = Schema.Struct({ status: Schema.String, category: CategoryColumn, count: Schema.Number })
/** How many tasks have a status. */
export type StatusTotal = typeof StatusTotal.Type

/** The chosen tasks, counted by status. */
export const countByStatus = (choice: Choice): Stored<Array<StatusTotal>> =>
  selectAll(
    StatusTotal,
    sql`SELECT t.status, t.category, COUNT(*) AS count FROM snap.tasks t WHERE ${chosen(choice)} GROUP BY 1, 2 ORDER BY 1`,
  )

const Throughput = Schema.Struct({ at: Schema.Number, succeeded: Schema.Number, failed: Schema.Number })

/** How many tasks ended in each quarter of an hour, of which every time zone's days are made. */
export const throughputSince = (since: number): Stored<Array<typeof Throughput.Type>> =>
  selectAll(
    Throughput,
    sql`
      SELECT t.ended_at - t.ended_at % 900000 AS at, COUNT(CASE WHEN t.category = 'succeeded' THEN 1 END) AS succeeded,
        COUNT(CASE WHEN t.category = 'failed' THEN 1 END) AS failed
      FROM snap.tasks t WHERE t.ended_at >= ${since} AND t.deleted_at IS NULL GROUP BY 1 ORDER BY 1`,
  )
