/** The tasks at the other end of a task's edges. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { EdgeRule } from "../../graph/edges.ts"
import { type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { isPostgres, lockTasks } from "../connection/locks.ts"
import { allOf, among, byDialect, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { type Edge, removeEdges, selectEdges } from "../tasks/edges.ts"
import { stopped } from "../tasks/rows.ts"
import { selectRecords, type TaskRecord } from "./records.ts"

/** Edges `e`, for finding children without reading past a task's dependents, of which there may be millions. */
export const childEdges: Sql = byDialect({
  sqlite: sql`snap.edges e INDEXED BY snap_edges_children`,
  postgres: sql`snap.edges e`,
})

/** A subquery: the numbers of all that a task contains, at any depth. */
export const descendantsOf = (num: number): Sql => sql`
  WITH RECURSIVE below(num) AS (
    SELECT e.to_num FROM ${childEdges} WHERE e.from_num = ${num} AND e.rule = 'parent'
    UNION SELECT e.to_num FROM below ${thenJoin} ${childEdges} ON e.from_num = below.num AND e.rule = 'parent')
  SELECT num FROM below`

/** In order of number. */
export const descendants = (num: number): Stored<Array<TaskRecord>> =>
  selectRecords(sql`WHERE t.num IN (${descendantsOf(num)}) AND t.deleted_at IS NULL ORDER BY t.num`)

/** A subquery: the numbers of all that contain a task. */
const above = (num: number): Sql => sql`
  WITH RECURSIVE above(num) AS (
    SELECT e.from_num FROM snap.edges e WHERE e.to_num = ${num} AND e.rule = 'parent'
    UNION SELECT e.from_num FROM above ${thenJoin} snap.edges e ON e.to_num = above.num AND e.rule = 'parent')
  SELECT num FROM above`

/** The numbers of all that contain a task. */
export const ancestorsOf = (num: number): Stored<ReadonlyArray<number>> => selectNumbers(above(num))

/** The oldest of a task's ancestors that is paused, failed or cancelled. */
export const stoppedAncestorOf = (num: number): Stored<TaskRecord | undefined> =>
  Effect.map(
    selectRecords(sql`WHERE t.num IN (${above(num)}) AND t.category ${stopped} ORDER BY t.num LIMIT 1`),
    ([ancestor]) => ancestor,
  )

/** `up` leads to blockers and parents, `down` to dependents and children. */
export type Direction = "up" | "down"

/** The rules of the edges that make a task wait. */
export const blockingRules: ReadonlyArray<EdgeRule> = ["success", "end"]

/** The tasks one edge away from any of `nums`, in order of number. */
export const neighboursOf = (
  nums: ReadonlyArray<number>,
  direction: Direction,
  rules: ReadonlyArray<EdgeRule>,
  limit = 2 ** 31 - 1,
): Stored<Array<TaskRecord>> => {
  const [near, far] = direction === "up" ? [sql`e.to_num`, sql`e.from_num`] : [sql`e.from_num`, sql`e.to_num`]
  const edges =
    rules.length === 1 && rules[0] === "parent" && direction === "down"
      ? sql`${childEdges} WHERE e.rule = 'parent'`
      : sql`snap.edges e WHERE e.rule ${among(rules)}`
  return selectRecords(sql`
    WHERE t.num IN (SELECT ${far} FROM ${edges} AND ${near} ${among(nums)}) AND t.deleted_at IS NULL
    ORDER BY t.num LIMIT ${limit}`)
}

/** In order of number. */
export const childrenOf = (num: number): Stored<Array<TaskRecord>> => neighboursOf([num], "down", ["parent"])

const dependentsOf = (num: number): Sql =>
  sql`SELECT e.to_num FROM snap.edges e WHERE e.from_num = ${num} AND e.rule ${among(blockingRules)}`

/** One of the tasks that wait on a task, if any has been started. No engine starts another until the transition ends. */
export const startedDependentOf = Effect.fnUntraced(function* (num: number) {
  if (yield* isPostgres) yield* lockTasks(yield* selectNumbers(dependentsOf(num)))
  const started = yield* selectRecords(
    sql`WHERE t.num IN (${dependentsOf(num)}) AND t.started_at IS NOT NULL AND t.deleted_at IS NULL LIMIT 1`,
  )
  return started.at(0)
})

/** The tasks that wait on a task and are in progress. */
export const activeDependentsOf = (num: number): Stored<Array<TaskRecord>> =>
  selectRecords(
    sql`WHERE t.num IN (${dependentsOf(num)}) AND t.category = 'active' AND t.deleted_at IS NULL ORDER BY t.num`,
  )

/** The paused agent tasks that wait on a task and have no open blocker left. */
export const pausedDependentsOf = (num: number): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    SELECT DISTINCT t.num FROM snap.edges e ${thenJoin} snap.tasks t ON t.num = e.to_num
    WHERE e.from_num = ${num} AND e.rule IN ('success', 'end')
      AND t.name IS NULL AND t.status = 'blocked' AND t.blocked = 0 AND t.deleted_at IS NULL
    ORDER BY t.num`)

const NamedEdge = Schema.Struct({ from: Schema.String, to: Schema.String, type: Schema.String })
/** An edge between ids. */
export type NamedEdge = typeof NamedEdge.Type

/** Edges of a type, from and to any of the given tasks. An absent side stands for every task. */
export interface EdgeChoice {
  readonly from?: ReadonlyArray<number> | undefined
  readonly to?: ReadonlyArray<number> | undefined
  readonly type?: string | undefined
}

const chosen = ({ from, to, type }: EdgeChoice): Sql =>
  allOf(
    from && sql`e.from_num ${among(from)}`,
    to && sql`e.to_num ${among(to)}`,
    type !== undefined && sql`e.type = ${type}`,
  )

/** The chosen edges between tasks that are not deleted. */
export const namedEdges = (choice: EdgeChoice): Stored<Array<NamedEdge>> =>
  selectAll(
    NamedEdge,
    sql`
      SELECT f.id AS "from", t.id AS "to", e.type FROM snap.edges e
      ${thenJoin} snap.tasks f ON f.num = e.from_num ${thenJoin} snap.tasks t ON t.num = e.to_num
      WHERE ${chosen(choice)} AND f.deleted_at IS NULL AND t.deleted_at IS NULL ORDER BY e.from_num, e.to_num, e.type`,
  )

/** The numbers of the children that the chosen edges lead to. */
export const chosenChildren = (choice: EdgeChoice): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`SELECT e.to_num FROM snap.edges e WHERE ${chosen(choice)} AND e.rule = 'parent'`)

/** Removes the chosen edges, and gives them. */
export const removeChosenEdges = (choice: EdgeChoice): Stored<Array<NamedEdge>> =>
  Effect.tap(namedEdges(choice), () => removeEdges(chosen(choice)))

/** From a code task to the agent task whose gate it was enqueued to meet. Only `enqueue` makes such an edge. */
export const checkEdge = (check: number, task: number): Edge => ({
  from: check,
  to: task,
  type: "checks",
  rule: "none",
})

/** The newest code task of a name that was enqueued to check a task. */
export const latestCheck = (num: number, name: string): Stored<TaskRecord | undefined> =>
  Effect.map(
    selectRecords(sql`
      WHERE t.num IN (SELECT e.from_num FROM snap.edges e WHERE e.to_num = ${num} AND e.type = 'checks') AND t.name = ${name}
      ORDER BY t.num DESC LIMIT 1`),
    ([check]) => check,
  )

/** The edges from the tasks' parents. */
export const parentEdgesInto = (nums: ReadonlyArray<number>): Stored<Array<Edge>> =>
  selectEdges(sql`e.to_num ${among(nums)} AND e.rule = 'parent'`)
