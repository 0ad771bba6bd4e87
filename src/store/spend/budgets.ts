/** Budgets, and how much of each is used. Amounts are billionths of a dollar. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type BudgetScope, taskOfScope } from "../../graph/budget.ts"
import { execute, exists, now, type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { among, type Sql, sql } from "../connection/sql.ts"
import { theTask, withAncestors, withDescendants } from "../tasks/family.ts"

export type { BudgetScope }

const BudgetRow = Schema.Struct({
  scope: Schema.Union([
    Schema.Literals(["day", "month"]),
    Schema.TemplateLiteral(["run:", Schema.String]),
    Schema.TemplateLiteral(["task:", Schema.Number]),
  ]),
  limit: Schema.Number,
})

export interface BudgetUse {
  readonly scope: BudgetScope
  readonly limit: number
  readonly spent: number
  readonly reserved: number
}

export const periodStart = (period: "day" | "month", time: number): number => {
  const date = new Date(time)
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth(), period === "day" ? date.getUTCDate() : 1)
}

/** Conditions on costs `c` and on reservations `r`. */
const covered = (scope: BudgetScope, time: number): readonly [costs: Sql, reservations: Sql] => {
  if (scope === "day" || scope === "month") return [sql`c.at >= ${periodStart(scope, time)}`, sql`TRUE`]
  const num = taskOfScope(scope)
  if (num !== undefined) {
    const family = withDescendants(theTask(num))
    return [sql`c.task_num IN (${family})`, sql`r.task_num IN (${family})`]
  }
  const runId = scope.slice("run:".length)
  return [sql`c.run_id = ${runId}`, sql`(SELECT t.run_id FROM snap.tasks t WHERE t.num = r.task_num) = ${runId}`]
}

const Sums = Schema.Struct({ spent: Schema.Number, reserved: Schema.Number })

const selectUse = Effect.fnUntraced(function* (rest: Sql) {
  const budgets = yield* selectAll(BudgetRow, sql`SELECT b.scope, b.nano_usd AS "limit" FROM snap.budgets b ${rest}`)
  const uses: Array<BudgetUse> = []
  for (const budget of budgets) {
    const [costs, reservations] = covered(budget.scope, yield* now)
    // One statement sees one moment, so money on its way from reserved to spent is counted once.
    const sums = yield* selectAll(
      Sums,
      sql`SELECT
        (SELECT CAST(COALESCE(SUM(c.nano_usd), 0) AS BIGINT) FROM snap.costs c WHERE ${costs}) AS spent,
        (SELECT CAST(COALESCE(SUM(r.nano_usd), 0) AS BIGINT) FROM snap.reservations r WHERE ${reservations}) AS reserved`,
    )
    for (const sum of sums) uses.push({ ...budget, ...sum })
  }
  return uses
})

/** The budgets that a task's spending counts against. */
export const budgetsOver = (num: number): Stored<Array<BudgetUse>> =>
  Effect.flatMap(exists(sql`SELECT 1 FROM snap.budgets`), (any) =>
    any
      ? selectUse(sql`WHERE b.scope IN (
          SELECT 'day' UNION ALL SELECT 'month'
          UNION ALL SELECT 'run:' || t.run_id FROM snap.tasks t WHERE t.num = ${num}
          UNION ALL SELECT 'task:' || above.num FROM (${withAncestors(theTask(num))}) above)`)
      : Effect.succeed([]),
  )

/** The budgets of the tasks' parents, and of all tasks above those. */
export const budgetsAbove = (nums: ReadonlyArray<number>): Stored<Array<BudgetUse>> => {
  const parents = sql`SELECT e.from_num FROM snap.edges e WHERE e.to_num ${among(nums)} AND e.rule = 'parent'`
  return selectUse(sql`WHERE b.task_num IN (${withAncestors(parents)})`)
}

/** Those of some tasks that are not deleted, and that a task's budget does not cover. */
export const tasksOutside = (scope: BudgetScope, nums: ReadonlyArray<number>): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)} AND t.deleted_at IS NULL
    EXCEPT SELECT below.num FROM (${withDescendants(sql`SELECT b.task_num FROM snap.budgets b WHERE b.scope = ${scope}`)}) below`)

export const budgetsOf = (scopes: ReadonlyArray<BudgetScope>): Stored<Array<BudgetUse>> =>
  selectUse(sql`WHERE b.scope ${among(scopes)}`)

/** Those of the periods, then of the newest runs and of unfinished tasks. */
export const currentBudgets = (limit: number): Stored<Array<BudgetUse>> =>
  selectUse(sql`
    LEFT JOIN snap.tasks t ON t.num = b.task_num
    LEFT JOIN snap.runs r ON b.scope LIKE 'run:%' AND r.id = SUBSTR(b.scope, 5)
    WHERE t.num IS NULL OR (t.ended_at IS NULL AND t.deleted_at IS NULL)
    ORDER BY CASE WHEN b.scope IN ('day', 'month') THEN 0 ELSE 1 END, COALESCE(r.created_at, t.created_at) DESC, b.scope
    LIMIT ${limit}`)

export const storeBudget = (scope: BudgetScope, limit: number): Stored<unknown> =>
  execute(sql`
    INSERT INTO snap.budgets (scope, task_num, nano_usd) VALUES (${scope}, ${taskOfScope(scope)}, ${limit})
    ON CONFLICT (scope) DO UPDATE SET nano_usd = excluded.nano_usd`)

/** Says whether there was one. */
export const deleteBudget = (scope: BudgetScope): Stored<boolean> =>
  Effect.map(execute(sql`DELETE FROM snap.budgets WHERE scope = ${scope} RETURNING scope`), (rows) => rows.length > 0)

/** The code tasks that a budget has paused; with `before`, only those paused before that time. */
export const pausedByBudget = (scope: BudgetScope, before = Number.MAX_SAFE_INTEGER): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`SELECT t.num FROM snap.tasks t WHERE t.paused_by = ${scope} AND t.updated_at < ${before}`)

/** What a budget was asked for and did not have. */
export interface Shortfall {
  readonly scope: BudgetScope
  readonly needed: number
}

export const cannotCover = ({ limit, spent }: BudgetUse, needed: number): boolean => spent + needed > limit

export const isStillShort = ({ scope, needed }: Shortfall): Stored<boolean> =>
  Effect.map(budgetsOf([scope]), (budgets) => budgets.some((budget) => cannotCover(budget, needed)))
