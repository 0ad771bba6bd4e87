/**
 * Running totals, which spare each call a sum over the ledger. Whoever changes the ledger or a family only adds a row
 * to `cost_changes`, by a trigger, and so waits for nobody. What a budget has spent is its total plus those changes,
 * and now and then the changes are folded into the totals. Both take one statement, which sees one moment, so money on
 * its way from reserved to spent to folded is counted once. Any total may be deleted: it is then summed anew.
 */
import * as Effect from "effect/Effect"
import { execute, exists, type Stored } from "../connection/database.ts"
import { isPostgres, takeTurn } from "../connection/locks.ts"
import { lockKey } from "../connection/schema.ts"
import { byDialect, literal, type Sql, sql } from "../connection/sql.ts"
import { batch } from "../connection/transaction.ts"
import { budgetUse, fold, scopesOver } from "../migrations/12-totals-queries.ts"

/** Chooses the budgets `b` that a task's spending counts against. */
export const over = (num: number): Sql =>
  byDialect({
    sqlite: sql`WHERE b.scope IN (${scopesOver(sql`${num}`)})`,
    postgres: sql`WHERE b.scope = ANY(CAST((SELECT snap.scopes_over(CAST(${num} AS BIGINT))) AS TEXT[]))`,
  })

/** A query for the `scope`, `limit`, `spent` and `reserved` of the budgets `b` that a WHERE clause chooses. */
export const useOf = (choice: Sql): Sql =>
  byDialect({
    sqlite: budgetUse(choice),
    postgres: sql`SELECT * FROM snap.budget_use(ARRAY(SELECT b.scope FROM snap.budgets b ${choice})) b`,
  })

const foldOnPostgres = [sql`SELECT CAST(snap.fold_cost_changes(${lockKey("totals")}) AS TEXT)`]

/** Folds the changes into the totals, unless someone else is doing so. No figure changes by it. */
export const foldChanges: Stored<void> = Effect.flatMap(isPostgres, (postgres) =>
  Effect.asVoid(batch(postgres ? foldOnPostgres : fold.sqlite)),
)

export const foldAnyChanges: Stored<void> = Effect.asVoid(
  Effect.when(foldChanges, exists(sql`SELECT 1 FROM snap.cost_changes`)),
)

/** Each reading of a budget goes through the changes, and a fold costs about as much as a reading. */
const mostChanges = literal("16")

/** A reading walks up from the task of each change, which is far for a poll that enqueues its successor. */
const isFarDown = sql`EXISTS (
  WITH RECURSIVE above(num, steps) AS (
    SELECT c.task_num, 0 FROM snap.cost_changes c WHERE c.id = (SELECT MAX(id) FROM snap.cost_changes)
    UNION ALL SELECT (SELECT t.added_by FROM snap.tasks t WHERE t.num = above.num), steps + 1
    FROM above WHERE above.num IS NOT NULL AND steps < 32)
  SELECT 1 FROM above WHERE steps = 32)`

/** Selects a row if a fold is due. */
export const foldIsDue: Sql = sql`
  SELECT 1 AS due FROM (SELECT c.nano_usd FROM snap.cost_changes c WHERE c.id > 0 LIMIT ${mostChanges}) few
  GROUP BY 1 HAVING COUNT(*) = ${mostChanges} OR COUNT(*) > COUNT(few.nano_usd) OR ${isFarDown}`

/** Within a transaction that has copied the ledger from elsewhere: has every budget summed anew. */
export const forgetTotals: Stored<void> = Effect.gen(function* () {
  yield* takeTurn("totals")
  yield* execute(sql`DELETE FROM snap.budget_totals`)
  yield* execute(sql`DELETE FROM snap.cost_changes`)
})

/** Notes that a budget is new. On PostgreSQL the commit then waits for the reservations that could not know of it. */
export const noteNewBudget = (taskNum: number | undefined, runId: string | undefined): Stored<unknown> =>
  execute(sql`INSERT INTO snap.cost_changes (task_num, run_id) VALUES (${taskNum}, ${runId})`)

/** The other side of that wait, for PostgreSQL: see the migration that made `cost_changes`. */
export const keepCoverage: Sql = sql`
  SELECT CAST(pg_advisory_xact_lock_shared(1936613744, CAST(CAST(CAST('snap.cost_changes' AS regclass) AS oid) AS INTEGER)) AS TEXT)`
