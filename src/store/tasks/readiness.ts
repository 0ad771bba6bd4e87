/**
 * Keeps edges and the `blocked` flag true after any change: the one place where readiness is decided.
 * Every step recomputes from the rows instead of counting, so running it twice does no harm.
 *
 * On PostgreSQL whoever changes a task holds its row, and then corrects the edges from it. A task is brought in line
 * with its edges only under its own lock, so of two that finish its last needs the second sees what the first did.
 * Where that lock is not to be had at once, a recheck is left for a later transaction.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, exists, now, type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { isPostgres, lockTasks, mayWait, skippingLocked } from "../connection/locks.ts"
import { among, limitTo, nothing, rowsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { announce, transaction } from "../connection/transaction.ts"
import { recordEvents } from "./events.ts"
import { enqueueOnFailure } from "./on-failure.ts"
import { dropBackoff, isStopping, notEnded, OptionalNumber, stopped } from "./rows.ts"
import { callersOf, wake } from "./wake.ts"

/** The state (0 met, 1 open, 2 broken) of an edge `e`, given the task `f` that it comes from. */
const edgeState = sql`
  CASE
    WHEN e.rule = 'none' OR f.deleted_at IS NOT NULL THEN 0
    WHEN e.rule = 'parent' AND f.category ${stopped} THEN 1
    WHEN e.rule = 'parent' THEN f.blocked
    WHEN f.category ${notEnded} THEN 1
    WHEN e.rule = 'end' AND ${isStopping(sql`f`)} THEN 1
    WHEN f.category = 'succeeded' OR e.rule = 'end' THEN 0
    ELSE 2
  END`

const currentEdgeState = sql`(SELECT ${edgeState} FROM snap.tasks f WHERE f.num = e.from_num)`

/** Corrects the chosen edges, and gives the tasks that the changed ones point to. */
const refreshEdges = (chosen: Sql): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    UPDATE snap.edges AS e SET state = ${currentEdgeState}
    WHERE ${chosen} AND e.state <> ${currentEdgeState}
    RETURNING to_num`)

/** A task to look at again, or with `from` its edge from that task. */
const Recheck = Schema.Struct({ to: Schema.Number, from: OptionalNumber })
type Recheck = typeof Recheck.Type

const leaveRechecks = (rechecks: ReadonlyArray<Recheck>): Stored<unknown> =>
  rechecks.length === 0
    ? Effect.void
    : execute(sql`
        INSERT INTO snap.rechecks (task_num, from_num)
        SELECT * FROM ${rowsOf(rechecks, { task_num: ["BIGINT", ({ to }) => to], from_num: ["BIGINT", ({ from }) => from] })} r`)

const postpone = (nums: ReadonlyArray<number>): Stored<unknown> => leaveRechecks(nums.map((to) => ({ to, from: null })))

const Standing = Schema.Struct({
  num: Schema.Number,
  maySkip: Schema.Number,
  mayRevive: Schema.Number,
  mayWake: Schema.Number,
  blocked: Schema.Number,
  worstEdge: Schema.Number,
})

/** An agent task `t` that `flow.agent` or `ctx.agent` added. Any other is left for its project to decide on. */
const isStep = sql`(t.run_id IS NOT NULL OR t.added_by IS NOT NULL)`

/** Tasks `t` that a broken need would skip: code tasks, and agent steps that nobody holds. */
const skippable = sql`t.category IN ('waiting', 'paused') AND (t.name IS NOT NULL OR (${isStep} AND t.worker_id IS NULL))`

const isSkipped = sql`t.status = 'skipped' AND (t.name IS NOT NULL OR ${isStep})`

/** `undoes` is 1 if its handler has run and names an `onFailure` task. */
const Skipped = Schema.Struct({ num: Schema.Number, undoes: Schema.Number })

/** The recursive half of a query named `name`: the tasks `t` that need those found so far. */
const needing = (name: Sql, condition: Sql): Sql => sql`
  SELECT t.num FROM ${name} found
  ${thenJoin} snap.edges e ON e.from_num = found.num AND e.rule = 'success'
  ${thenJoin} snap.tasks t ON t.num = e.to_num
  WHERE ${condition}`

/**
 * Locks the tasks, and all that need them at any depth and meet a condition. Gives the SQL that narrows a
 * list to them. If any is not to be had, all are postponed, since half a chain would be left inconsistent.
 */
const lockChain = Effect.fnUntraced(function* (nums: ReadonlyArray<number>, condition: Sql) {
  if (nums.length === 0) return undefined
  if (!(yield* isPostgres)) return nothing
  const chain = yield* selectNumbers(sql`
    WITH RECURSIVE chain(num) AS (
      SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)} UNION ${needing(sql`chain`, condition)})
    SELECT num FROM chain`)
  if ((yield* lockTasks(chain)).length === 0)
    return sql`INTERSECT SELECT num FROM ${rowsOf(chain, { num: ["BIGINT", (num) => num] })} locked`
  yield* postpone(nums)
  return undefined
})

/** Skips the tasks, and all that need them at any depth, in one statement however long the chain. */
const skip = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const isLocked = yield* lockChain(nums, skippable)
  if (isLocked === undefined) return []
  const time = yield* now
  const rows = yield* selectAll(
    Skipped,
    sql`
    WITH RECURSIVE doomed(num) AS (
      SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)}
      UNION ${needing(sql`doomed`, skippable)})
    UPDATE snap.tasks SET status = 'skipped', category = 'cancelled', ${dropBackoff}, held_by = NULL, paused_by = NULL,
      ended_at = ${time}, updated_at = ${time}
    WHERE num IN (SELECT num FROM doomed ${isLocked})
    RETURNING num, CASE WHEN on_failure IS NOT NULL AND result IS NOT NULL THEN 1 ELSE 0 END AS undoes`,
  )
  const skipped = rows.map(({ num }) => num)
  yield* execute(sql`
    INSERT INTO snap.events (task_num, at, status, reason)
    SELECT t.num, ${time}, 'skipped', (
      SELECT 'needs #' || f.num || ' ' || COALESCE(f.name, f.title, '') || ', which is ' || f.status
      FROM snap.edges e ${thenJoin} snap.tasks f ON f.num = e.from_num
      WHERE e.to_num = t.num AND ${edgeState} = 2 LIMIT 1)
    FROM snap.tasks t WHERE t.num ${among(skipped)} ORDER BY t.num`)
  yield* afterTasksFailed(rows.flatMap(({ num, undoes }) => (undoes === 1 ? num : [])))
  return skipped
})

/** Returns skipped tasks to pending, and those skipped because of them, unless another need is still broken. */
const revive = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const isLocked = yield* lockChain(nums, isSkipped)
  if (isLocked === undefined) return []
  const time = yield* now
  const revived = yield* selectNumbers(sql`
    WITH RECURSIVE
      candidates(num) AS (
        SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)}
        UNION ${needing(sql`candidates`, isSkipped)}),
      doomed(num) AS (
        SELECT e.to_num FROM candidates c ${thenJoin} snap.edges e ON e.to_num = c.num AND e.state = 2
        WHERE e.from_num NOT IN (SELECT num FROM candidates)
        UNION ${needing(sql`doomed`, isSkipped)})
    UPDATE snap.tasks SET status = 'pending', category = 'waiting', ended_at = NULL, updated_at = ${time}
    WHERE num IN (SELECT num FROM candidates ${isLocked} EXCEPT SELECT num FROM doomed) RETURNING num`)
  yield* recordEvents(revived.map((num) => ({ num, status: "pending", reason: "what it needs may now succeed" })))
  return revived
})

/** Brings tasks in line with the edges into them and the tasks that they called, and so on downstream. Gives those that are no longer blocked. */
const reconsider = Effect.fnUntraced(function* (first: ReadonlyArray<number>) {
  const unblocked = new Set<number>()
  for (let targets = first; targets.length > 0; ) {
    const busy = new Set(yield* lockTasks(targets))
    yield* postpone([...busy])
    if (busy.size > 0) targets = targets.filter((num) => !busy.has(num))
    const standings = yield* selectAll(
      Standing,
      sql`
        SELECT t.num, t.blocked, CASE WHEN ${skippable} THEN 1 ELSE 0 END AS "maySkip",
          CASE WHEN ${isSkipped} THEN 1 ELSE 0 END AS "mayRevive",
          CASE WHEN t.due_at IS NOT NULL AND t.attempt > 0 THEN 1 ELSE 0 END AS "mayWake",
          COALESCE((SELECT MAX(e.state) FROM snap.edges e WHERE e.to_num = t.num), 0) AS "worstEdge"
        FROM snap.tasks t WHERE t.num ${among(targets)}`,
    )
    const flipped = standings.filter((task) => task.blocked !== Math.min(1, task.worstEdge))
    for (const task of flipped) {
      if (task.blocked === 1) unblocked.add(task.num)
      else unblocked.delete(task.num)
    }
    const flippedNums = flipped.map((task) => task.num)
    if (flipped.length > 0) {
      yield* execute(sql`UPDATE snap.tasks SET blocked = 1 - blocked, held_by = NULL WHERE num ${among(flippedNums)}`)
    }

    const revived = yield* revive(
      standings.filter((task) => task.mayRevive === 1 && task.worstEdge < 2).map((task) => task.num),
    )
    const skipped = yield* skip(
      standings.filter((task) => task.maySkip === 1 && task.worstEdge === 2).map((task) => task.num),
    )
    yield* wake(standings.filter((task) => task.mayWake === 1).map((task) => task.num))
    const moved = [...revived, ...skipped]
    targets = [
      ...(yield* callersOf(skipped)),
      ...(moved.length === 0 ? [] : yield* refreshEdges(sql`e.from_num ${among(moved)}`)),
      ...(flipped.length === 0 ? [] : yield* refreshEdges(sql`e.from_num ${among(flippedNums)} AND e.rule = 'parent'`)),
    ]
  }
  return [...unblocked].sort((a, b) => a - b)
})

/**
 * Call after tasks changed category or were deleted or restored, with their rows locked. Gives those that this
 * unblocked. `mayBeCalled` spares a query for the tasks that are known to have no caller.
 */
export const afterTasksChanged = (
  nums: ReadonlyArray<number>,
  mayBeCalled: (num: number) => boolean = () => true,
): Stored<Array<number>> =>
  nums.length === 0
    ? Effect.succeed([])
    : Effect.flatMap(refreshEdges(sql`e.from_num ${among(nums)}`), (dependents) =>
        Effect.flatMap(callersOf(nums.filter(mayBeCalled)), (callers) => reconsider(dependents.concat(callers))),
      )

/** Call after edges into these tasks were removed, or the tasks went back to waiting. Gives those that this unblocked. */
export const afterEdgesChanged = (targets: ReadonlyArray<number>): Stored<Array<number>> =>
  targets.length === 0
    ? Effect.succeed([])
    : Effect.andThen(refreshEdges(sql`e.to_num ${among(targets)}`), reconsider(targets))

/**
 * Call after adding edges from stored tasks. A change to such a task cannot see the edge until this transaction has
 * committed. So either that change is kept out until then, or the edge is looked at again afterwards.
 * A new edge is stored as open, so a task that is blocked already needs a look only if one of them is not.
 */
export const afterEdgesAdded = Effect.fnUntraced(function* (
  edges: ReadonlyArray<{ from: number; to: number }>,
  areBlocked = false,
) {
  if (edges.length === 0) return
  if (yield* mayWait)
    yield* lockTasks(
      edges.map(({ from }) => from),
      "keep",
    )
  else if (yield* isPostgres) yield* leaveRechecks(edges)
  const targets = [...new Set(edges.map(({ to }) => to))]
  const changed = yield* refreshEdges(sql`e.to_num ${among(targets)}`)
  yield* reconsider(areBlocked ? changed : targets)
})

/** Call after tasks that name an `onFailure` task have ended without success, with their rows locked. */
export const afterTasksFailed = (nums: ReadonlyArray<number>): Stored<void> =>
  nums.length === 0 ? Effect.void : Effect.flatMap(enqueueOnFailure(nums), (edges) => afterEdgesAdded(edges, true))

const mostRechecks = 2000

/** Takes up what other transactions have left. Says whether there was any, in which case more may be left. */
export const runRechecks: Stored<boolean> = transaction(
  "rows",
  Effect.gen(function* () {
    const taken = yield* selectAll(
      Recheck,
      sql`
        DELETE FROM snap.rechecks WHERE id IN (
          SELECT r.id FROM snap.rechecks r ORDER BY r.id ${limitTo(mostRechecks)} ${skippingLocked("change")})
        RETURNING task_num AS "to", from_num AS "from"`,
    )
    if (taken.length === 0) return false
    const sources = [...new Set(taken.flatMap(({ from }) => from ?? []))]
    const busy = new Set<number | null>(yield* lockTasks(sources, "keep"))
    yield* leaveRechecks(taken.filter(({ from }) => busy.has(from)))
    const targets = taken.flatMap(({ to, from }) => (from === null ? to : []))
    const edges = taken.filter(({ from }) => from !== null && !busy.has(from))
    if (edges.length > 0) {
      const chosen = sql`(e.from_num, e.to_num) IN (SELECT * FROM ${rowsOf(edges, {
        from_num: ["BIGINT", ({ from }) => from],
        to_num: ["BIGINT", ({ to }) => to],
      })} r)`
      // The source may have been pruned just as the edge was added.
      const dangling = sql`e.state = 1 AND NOT EXISTS (SELECT 1 FROM snap.tasks f WHERE f.num = e.from_num)`
      targets.push(
        ...(yield* selectNumbers(sql`DELETE FROM snap.edges AS e WHERE ${chosen} AND ${dangling} RETURNING to_num`)),
      )
      targets.push(...(yield* refreshEdges(chosen)))
    }
    if (targets.length > 0) yield* Effect.andThen(reconsider([...new Set(targets)]), announce)
    return true
  }),
)

/** For processes that claim no code tasks. A first look needs no transaction, and nearly always finds nothing. */
export const runRechecksIfAny: Stored<unknown> = Effect.when(runRechecks, exists(sql`SELECT 1 FROM snap.rechecks`))
