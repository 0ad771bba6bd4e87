/** Graphs of any size, folded by the database so that only what is drawn is read. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Stored, selectAll, selectNumbers } from "../../connection/database.ts"
import { allOf, among, rowsOf, type Sql, sql, thenJoin } from "../../connection/sql.ts"
import { CategoryColumn } from "../rows.ts"
import { labelColumn } from "./tasks.ts"

/** The tasks of a drawing. */
export type Extent = { readonly runId: string } | { readonly nums: ReadonlyArray<number> }

const within = (extent: Extent, task: Sql): Sql =>
  sql`${task}.deleted_at IS NULL
    AND ${"runId" in extent ? sql`${task}.run_id = ${extent.runId}` : sql`${task}.num ${among(extent.nums)}`}`

const Group = Schema.Struct({
  label: Schema.String,
  status: Schema.String,
  category: CategoryColumn,
  count: Schema.Number,
})

/** The tasks counted by name (or title) and status, in the order of their making. */
export const groupsIn = (extent: Extent): Stored<Array<typeof Group.Type>> =>
  selectAll(
    Group,
    sql`
      SELECT ${labelColumn} AS label, t.status, t.category, COUNT(*) AS count FROM snap.tasks t
      WHERE ${within(extent, sql`t`)} GROUP BY 1, 2, 3 ORDER BY MIN(t.num)`,
  )

/** The numbers of up to `limit` tasks with these names, the failed ones first. */
export const membersOf = (
  extent: Extent,
  labels: ReadonlyArray<string>,
  limit: number,
): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    SELECT t.num FROM snap.tasks t WHERE ${within(extent, sql`t`)} AND ${labelColumn} ${among(labels)}
    ORDER BY t.category <> 'failed', t.num LIMIT ${limit}`)

const FoldedEdge = Schema.Struct({ from: Schema.String, to: Schema.String, type: Schema.String })

/** Edges between nodes. A node is `#NUMBER` for a task among `single`, and `*NAME` for all others of a name. */
export const foldedEdges = (
  extent: Extent,
  single: ReadonlyArray<number>,
  type: string | undefined,
): Stored<Array<typeof FoldedEdge.Type>> => {
  const nodeOf = (task: Sql): Sql => sql`CASE WHEN ${task}.num ${among(single)} THEN '#' || CAST(${task}.num AS TEXT)
    ELSE '*' || COALESCE(${task}.name, ${task}.title, '') END`
  const sourceIsWithin =
    "runId" in extent
      ? sql`f.run_id = ${extent.runId}`
      : sql`f.num IN (SELECT r.num FROM ${rowsOf(extent.nums, { num: ["BIGINT", (num) => num] })} r)`
  // The source is read as a value, by its key. Given a join and a run too new for its statistics, PostgreSQL tries
  // every pair of the run's tasks.
  const source = sql`(
    SELECT CASE WHEN ${sourceIsWithin} THEN ${nodeOf(sql`f`)} END FROM snap.tasks f WHERE f.num = e.from_num)`
  return selectAll(
    FoldedEdge,
    sql`
      WITH folded AS MATERIALIZED (
        SELECT DISTINCT ${source} AS "from", ${nodeOf(sql`t`)} AS "to", e.type
        FROM snap.tasks t ${thenJoin} snap.edges e ON e.to_num = t.num
        WHERE ${allOf(within(extent, sql`t`), type !== undefined && sql`e.type = ${type}`)})
      SELECT * FROM folded WHERE "from" IS NOT NULL ORDER BY 1, 2, 3`,
  )
}

/** How far to go from a task, and along what. */
export interface Reach {
  readonly most: number
  readonly depth?: number | undefined
  readonly type?: string | undefined
  /** Default: both. */
  readonly side?: "upstream" | "downstream" | undefined
}

/** A task and those joined to it, nearest first. */
export const numbersAround = Effect.fnUntraced(function* (num: number, { most, depth = most, type, side }: Reach) {
  const found = new Set([num])
  const ends = (far: Sql, near: Sql, nums: ReadonlyArray<number>) =>
    selectNumbers(sql`
      SELECT ${far} FROM snap.edges e WHERE ${allOf(sql`${near} ${among(nums)}`, type !== undefined && sql`e.type = ${type}`)}`)
  for (let [frontier, step] = [[num], 0]; frontier.length > 0 && step < depth && found.size < most; step++) {
    frontier = [
      ...(side === "upstream" ? [] : yield* ends(sql`e.to_num`, sql`e.from_num`, frontier)),
      ...(side === "downstream" ? [] : yield* ends(sql`e.from_num`, sql`e.to_num`, frontier)),
    ].filter((end) => found.size < most && !found.has(end) && found.add(end))
  }
  return [...found]
})

/** The tasks at both ends of the `limit` edges into the newest tasks. */
export const newestLinked = (type: string | undefined, limit: number): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    WITH newest AS (
      SELECT e.from_num, e.to_num FROM snap.edges e WHERE ${allOf(type !== undefined && sql`e.type = ${type}`)}
      ORDER BY e.to_num DESC LIMIT ${limit})
    SELECT from_num FROM newest UNION SELECT to_num FROM newest`)
