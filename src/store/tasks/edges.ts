/** Adding, removing and reading edges. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { edgeRules, findDeadlock } from "../../graph/edges.ts"
import { DependencyCycle, SecondParent } from "../../graph/errors.ts"
import { execute, type Stored, selectAll } from "../connection/database.ts"
import { among, rowsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { write } from "../connection/transaction.ts"
import { afterEdgesAdded, afterEdgesChanged } from "./readiness.ts"
import { stopped, TaskRow, taskColumns, tasksByNum } from "./rows.ts"

/** `from` comes first, or is the parent. Both are task numbers. */
export const Edge = Schema.Struct({
  from: Schema.Number,
  to: Schema.Number,
  type: Schema.String,
  rule: Schema.Literals(edgeRules),
})
export type Edge = typeof Edge.Type

const edgeColumns = sql`from_num AS "from", to_num AS "to", type, rule`

/** Edges `e` that meet a condition. */
export const selectEdges = (condition: Sql): Stored<Array<Edge>> =>
  selectAll(Edge, sql`SELECT ${edgeColumns} FROM snap.edges e WHERE ${condition}`)

export const edgesInto = (nums: ReadonlyArray<number>): Stored<Array<Edge>> => selectEdges(sql`e.to_num ${among(nums)}`)

/** At most `limit` of the edges that have a task at one end. */
export const edgesAt = (end: "from" | "to", num: number, limit: number): Stored<Array<Edge>> =>
  selectEdges(sql`${end === "from" ? sql`e.from_num` : sql`e.to_num`} = ${num} LIMIT ${limit}`)

const edgeRows = (edges: ReadonlyArray<Edge>): Sql =>
  rowsOf(edges, {
    from_num: ["BIGINT", (edge) => edge.from],
    to_num: ["BIGINT", (edge) => edge.to],
    type: ["TEXT", (edge) => edge.type],
    rule: ["TEXT", (edge) => edge.rule],
  })

/** Stores edges as open, with no check. The caller must know them to be sound, and must see to readiness. */
export const insertEdges = (edges: ReadonlyArray<Edge>): Stored<void> =>
  edges.length === 0
    ? Effect.void
    : Effect.asVoid(
        execute(sql`
          INSERT INTO snap.edges (from_num, to_num, type, rule, state)
          SELECT r.*, 1 FROM ${edgeRows(edges)} r WHERE TRUE
          ON CONFLICT (from_num, to_num, type) DO NOTHING`),
      )

/** The stored edges that a deadlock through the new ones could run along: downstream, and up to parents. */
const edgesOnward = Effect.fnUntraced(function* (added: ReadonlyArray<Edge>) {
  const found: Array<Edge> = []
  const started = new Set<number>()
  const ended = new Set<number>()
  const unseen = (seen: Set<number>, nums: ReadonlyArray<number>): Array<number> =>
    nums.filter((num) => !seen.has(num) && seen.add(num))

  let starts = unseen(
    started,
    added.map((edge) => edge.to),
  )
  let ends = unseen(ended, [...starts, ...added.filter((edge) => edge.rule === "parent").map((edge) => edge.from)])
  while (starts.length + ends.length > 0) {
    const forward = [
      ...(yield* selectEdges(sql`e.from_num ${among(starts)} AND e.rule = 'parent'`)),
      ...(yield* selectEdges(sql`e.from_num ${among(ends)} AND e.rule IN ('success', 'end')`)),
    ]
    const upward = yield* selectEdges(sql`e.to_num ${among(ends)} AND e.rule = 'parent'`)
    for (const edge of [...forward, ...upward]) found.push(edge)
    starts = unseen(
      started,
      forward.map((edge) => edge.to),
    )
    ends = unseen(ended, [...starts, ...upward.map((edge) => edge.from)])
  }
  return found
})

const idsOf = (nums: ReadonlyArray<number>): Stored<Array<string>> =>
  Effect.map(tasksByNum(nums), (tasks) => {
    const ids = new Map(tasks.map((task) => [task.num, task.id]))
    return nums.map((num) => ids.get(num) ?? String(num))
  })

const refuseSecondParents = Effect.fnUntraced(function* (edges: ReadonlyArray<Edge>) {
  const containing = edges.filter((edge) => edge.rule === "parent")
  if (containing.length === 0) return
  const stored = yield* selectEdges(sql`e.to_num ${among(containing.map((edge) => edge.to))} AND e.rule = 'parent'`)
  const parents = new Map(stored.map((edge) => [edge.to, edge]))
  for (const edge of containing) {
    const first = parents.get(edge.to) ?? edge
    if (first.from !== edge.from || first.type !== edge.type) {
      const [task = "", parent = ""] = yield* idsOf([edge.to, first.from])
      return yield* new SecondParent({ task, parent })
    }
    parents.set(edge.to, first)
  }
})

/** Adds edges, unless they would deadlock or give a task two parents; a refusal has written nothing. */
export const addEdges = (edges: ReadonlyArray<Edge>): Stored<void, DependencyCycle | SecondParent> =>
  write(
    Effect.gen(function* () {
      yield* refuseSecondParents(edges)
      const binding = edges.filter((edge) => edge.rule !== "none")
      const loop = edges.find((edge) => edge.from === edge.to)
      const cycle = loop ? [loop.from, loop.to] : findDeadlock([...binding, ...(yield* edgesOnward(binding))])
      if (cycle !== undefined) return yield* new DependencyCycle({ path: yield* idsOf(cycle) })
      yield* insertEdges(edges)
      yield* afterEdgesAdded(edges)
    }),
  )

/** Removes the edges `e` that meet a condition, and gives them. */
export const removeEdges = (condition: Sql): Stored<Array<Edge>> =>
  write(
    Effect.tap(
      selectAll(Edge, sql`DELETE FROM snap.edges AS e WHERE ${condition} RETURNING ${edgeColumns}`),
      (removed) => afterEdgesChanged(removed.map((edge) => edge.to)),
    ),
  )

/**
 * The tasks that keep this one from starting, by number: its blockers, its ancestors' blockers, and the ancestors that
 * have been stopped. Those that failed it come first.
 */
export const openBlockers = (num: number, limit: number): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`
      WITH RECURSIVE line(num) AS (
        SELECT CAST(${num} AS BIGINT)
        UNION SELECT e.from_num FROM line ${thenJoin} snap.edges e ON e.to_num = line.num AND e.rule = 'parent' AND e.state > 0)
      SELECT ${taskColumns} FROM (
        SELECT e.from_num, MAX(e.state) AS state
        FROM line ${thenJoin} snap.edges e ON e.to_num = line.num AND e.state > 0
        WHERE e.rule <> 'parent' OR (SELECT p.category FROM snap.tasks p WHERE p.num = e.from_num) ${stopped}
        GROUP BY e.from_num ORDER BY 2 DESC, 1 LIMIT ${limit}) unmet
      ${thenJoin} snap.tasks t ON t.num = unmet.from_num ORDER BY unmet.state DESC, t.num`,
  )
