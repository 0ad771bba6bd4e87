/** Budgets, and how much of each is used. Amounts are billionths of a dollar. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type BudgetScope, taskOfScope } from "../../graph/budget.ts"
import { execute, exists, type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { isPostgres, locking, skippingLocked } from "../connection/locks.ts"
import { among, type Sql, sql } from "../connection/sql.ts"
import { withAncestors, withDescendants } from "../tasks/family.ts"
import { over, useOf } from "./totals.ts"

export type { BudgetScope }

const BudgetUse = Schema.Struct({
  scope: Schema.Union([
    Schema.Literals(["day", "month"]),
    Schema.TemplateLiteral(["run:", Schema.String]),
    Schema.TemplateLiteral(["task:", Schema.Number]),
  ]),
  limit: Schema.Number,
  spent: Schema.Number,
  reserved: Schema.Number,
  strict: Schema.BooleanFromBit,
})
export type BudgetUse = typeof BudgetUse.Type

const Scoped = Schema.Struct({ scope: BudgetUse.fields.scope })

export const periodStart = (period: "day" | "month", time: number): number => {
  const date = new Date(time)
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth(), period === "day" ? date.getUTCDate() : 1)
}

const selectUse = (choice: Sql): Stored<Array<BudgetUse>> =>
  selectAll(
    BudgetUse,
    sql`
    SELECT u.*, (SELECT s.is_strict FROM snap.budgets s WHERE s.scope = u.scope) AS "strict"
    FROM (${useOf(choice)}) u ORDER BY u.scope`,
  )

export const budgetsOver = (num: number): Stored<Array<BudgetUse>> => selectUse(over(num))

export const scopesOf = (num: number): Stored<Array<BudgetScope>> =>
  Effect.map(selectAll(Scoped, sql`SELECT b.scope FROM snap.budgets b ${over(num)}`), (rows) =>
    rows.map(({ scope }) => scope),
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
  scopes.length === 0 ? Effect.succeed([]) : selectUse(sql`WHERE b.scope ${among(scopes)}`)

/** Those of the periods, then of the newest runs and of unfinished tasks. */
export const currentBudgets = Effect.fnUntraced(function* (limit: number) {
  const current = yield* selectAll(
    Scoped,
    sql`
      SELECT b.scope FROM snap.budgets b
      LEFT JOIN snap.tasks t ON t.num = b.task_num
      LEFT JOIN snap.runs r ON b.scope LIKE 'run:%' AND r.id = SUBSTR(b.scope, 5)
      WHERE t.num IS NULL OR (t.ended_at IS NULL AND t.deleted_at IS NULL)
      ORDER BY CASE WHEN b.scope IN ('day', 'month') THEN 0 ELSE 1 END, COALESCE(r.created_at, t.created_at) DESC, b.scope
      LIMIT ${limit}`,
  )
  const scopes = current.map(({ scope }) => scope)
  const uses = new Map((yield* budgetsOf(scopes)).map((use) => [use.scope, use]))
  return scopes.flatMap((scope) => uses.get(scope) ?? [])
})

/** Waits for those who reserve from a budget or pause a task for it, and keeps them out. Says whether there is one. */
export const lockBudget = (scope: BudgetScope): Stored<boolean> =>
  Effect.map(
    execute(sql`SELECT 1 FROM snap.budgets b WHERE b.scope = ${scope} ${locking("change")}`),
    (rows) => rows.length > 0,
  )

/** Without `strict`, a budget stays as strict as it was. */
export const storeBudget = (scope: BudgetScope, limit: number, strict?: boolean): Stored<unknown> =>
  execute(sql`
    INSERT INTO snap.budgets (scope, task_num, nano_usd, is_strict)
    VALUES (${scope}, ${taskOfScope(scope)}, ${limit}, ${strict ? 1 : 0})
    ON CONFLICT (scope) DO UPDATE SET nano_usd = excluded.nano_usd
      ${strict === undefined ? sql`` : sql`, is_strict = excluded.is_strict`}`)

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

/**
 * Keeps budgets from being raised until the transaction ends, so that whoever raises one finds the tasks that were
 * paused for it. It never waits, and gives those that are being changed right now.
 */
export const keepBudgets = Effect.fnUntraced(function* (scopes: ReadonlyArray<BudgetScope>) {
  if (scopes.length === 0 || !(yield* isPostgres)) return []
  const chosen = sql`SELECT b.scope FROM snap.budgets b WHERE b.scope ${among(scopes)}`
  const busy = yield* selectAll(
    Scoped,
    sql`WITH kept AS MATERIALIZED (${chosen} ${skippingLocked("keep")}) ${chosen} EXCEPT SELECT scope FROM kept`,
  )
  return busy.map(({ scope }) => scope)
})

/** Whether the budget, if it is among these, still lacks what it was asked for. */
export const isStillShort = (budgets: ReadonlyArray<BudgetUse>, { scope, needed }: Shortfall): boolean =>
  budgets.some((budget) => budget.scope === scope && cannotCover(budget, needed))

export const hasBudgets: Stored<boolean> = exists(sql`SELECT 1 FROM snap.budgets`)
