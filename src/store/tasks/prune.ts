/** Deleting finished work. The ledger is never pruned: budgets and cost reports read it. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { pruneMarkEvents } from "../agents/marks.ts"
import { execute, exists, type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { among, type Sql, sql } from "../connection/sql.ts"
import { transaction, write } from "../connection/transaction.ts"
import { foldAnyChanges } from "../spend/totals.ts"
import { selectEdges } from "./edges.ts"
import { withAncestors, withDescendants, withWaitingAncestors } from "./family.ts"
import { eraseTasks } from "./moves.ts"

export interface PruneOptions {
  /** Only what ended before this time. */
  readonly before: number
  /** Also agent tasks that belong to no run, which are a project's own record. */
  readonly agentTasks?: boolean
  /** Count, and delete nothing. */
  readonly dryRun?: boolean
}

/** How many runs and tasks were deleted, or in a dry run would be. */
export interface Pruned {
  readonly runs: number
  readonly tasks: number
}

/** One pruning. A dry run deletes nothing, so it remembers what it would have. */
interface Pruning extends PruneOptions {
  readonly wouldBeGone: Set<number>
}

/** Short transactions, so that engines go on meanwhile. */
const batchSize = 2000

const isOld = (before: number): Sql => sql`COALESCE(t.deleted_at, t.ended_at, ${before}) < ${before}`

const theTasks = (nums: ReadonlyArray<number>): Sql => sql`SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)}`

/** All that share an ancestor with the tasks. */
const relativesOf = (nums: ReadonlyArray<number>): Sql =>
  withDescendants(sql`SELECT num FROM (${withAncestors(theTasks(nums))}) above`)

/**
 * What stays for the sake of tasks that are not old: their trees, and all that a budget over them counts. A task that
 * merely enqueued one of them may go, or a poll that enqueues its successor would keep every link.
 */
const keptFor = (live: ReadonlyArray<number>): Sql =>
  withDescendants(sql`
    SELECT num FROM (${withWaitingAncestors(theTasks(live))}) above
    UNION SELECT b.task_num FROM snap.budgets b WHERE b.task_num IN (${withAncestors(theTasks(live))})`)

/** Those of the tasks that are old, and that no task which stays has a use for. */
const erasable = Effect.fnUntraced(function* (nums: ReadonlyArray<number>, { before, wouldBeGone }: Pruning) {
  const live = yield* selectNumbers(
    sql`SELECT t.num FROM snap.tasks t WHERE t.num IN (${relativesOf(nums)}) AND NOT ${isOld(before)}`,
  )
  const going = new Set(nums).difference(new Set(live.length === 0 ? [] : yield* selectNumbers(keptFor(live))))

  // A dependent that has not succeeded may yet be retried and need the result. And one that was skipped would run,
  // if the failure that it was skipped for were gone.
  const wanting = yield* selectEdges(sql`
    e.from_num ${among([...going])} AND e.rule <> 'none'
    AND (e.rule = 'parent' OR (SELECT t.category FROM snap.tasks t WHERE t.num = e.to_num) <> 'succeeded')`)
  const wants = Map.groupBy(wanting, (edge) => edge.to)
  const staying = [...wants.keys()].filter((num) => !going.has(num) && !wouldBeGone.has(num))
  for (const num of staying) for (const { from } of wants.get(num) ?? []) if (going.delete(from)) staying.push(from)
  return [...going]
})

const erase = (nums: ReadonlyArray<number>, { dryRun, wouldBeGone }: Pruning): Stored<unknown> =>
  dryRun ? Effect.sync(() => nums.map((num) => wouldBeGone.add(num))) : eraseTasks(nums)

/** A run goes whole or not at all. Gives the number of its tasks, or `undefined` if it stays. */
const pruneRun = Effect.fnUntraced(function* (id: string, pruning: Pruning) {
  const inRun = sql`FROM snap.tasks t WHERE t.run_id = ${id}`
  if (yield* exists(sql`SELECT 1 ${inRun} AND NOT ${isOld(pruning.before)}`)) return undefined
  const nums = yield* selectNumbers(sql`SELECT t.num ${inRun}`)
  if ((yield* erasable(nums, pruning)).length < nums.length) return undefined
  yield* erase(nums, pruning)
  if (pruning.dryRun) return nums.length
  yield* execute(sql`DELETE FROM snap.runs WHERE id = ${id}`)
  yield* execute(sql`DELETE FROM snap.budgets WHERE scope = ${`run:${id}`}`)
  // The id is free again, and a new run under it must not inherit these costs.
  yield* execute(sql`UPDATE snap.costs SET run_id = ${`${id} (pruned)`} WHERE run_id = ${id}`)
  return nums.length
})

const RunId = Schema.Struct({ id: Schema.String })

/** Newest first, so that dependents have mostly gone when their blockers' turn comes. The next pruning gets the rest. */
export const prune = (options: PruneOptions): Stored<Pruned> =>
  Effect.gen(function* () {
    const pruning = { ...options, wouldBeGone: new Set<number>() }
    const { before, agentTasks } = options
    let [runs, tasks] = [0, 0]
    const oldRuns = yield* selectAll(
      RunId,
      sql`SELECT r.id FROM snap.runs r WHERE r.created_at < ${before} ORDER BY r.created_at DESC`,
    )
    for (const { id } of oldRuns) {
      const count = yield* transaction("graph", pruneRun(id, pruning))
      if (count === undefined) continue
      runs++
      tasks += count
    }

    const isLoose = sql`t.run_id IS NULL AND ${agentTasks ? sql`TRUE` : sql`t.name IS NOT NULL`}`
    for (let below: number | undefined = Number.MAX_SAFE_INTEGER; below !== undefined; ) {
      // Found without the lock, which may take a scan, and checked again under it.
      const found: ReadonlyArray<number> = yield* selectNumbers(
        sql`SELECT t.num FROM snap.tasks t WHERE t.num < ${below} AND ${isLoose} AND ${isOld(before)} ORDER BY t.num DESC LIMIT ${batchSize}`,
      )
      below = found.at(-1)
      if (below === undefined) break
      tasks += (yield* write(Effect.tap(erasable(found, pruning), (nums) => erase(nums, pruning)))).length
      yield* Effect.sleep(1)
    }
    while (!options.dryRun && (yield* transaction("none", pruneMarkEvents(before, batchSize))) === batchSize) {
      yield* Effect.sleep(1)
    }
    if (!options.dryRun) yield* foldAnyChanges
    return { runs, tasks }
  })
