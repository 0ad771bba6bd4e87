/** Sums of the ledger that are shown, each with what keeps it from being exact. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type BudgetScope, runOfScope, taskOfScope } from "../../graph/budget.ts"
import { caveatField, type WithCostCaveat } from "../../graph/cost-caveat.ts"
import { now, type Stored, selectAll } from "../connection/database.ts"
import { type Sql, sql } from "../connection/sql.ts"
import { theTask, withDescendants } from "../tasks/family.ts"
import { periodStart } from "./budgets.ts"
import { toUsd } from "./ledger.ts"

/** Of some entries: those with no amount, how many of these are pending, and the reserved part of the sum. */
export interface Inexact {
  readonly unpriced: number
  readonly pending: number
  readonly reservedNanoUsd: number
}

export const caveatOf = ({ unpriced, pending, reservedNanoUsd }: Inexact): WithCostCaveat =>
  caveatField({ unknownCalls: unpriced - pending, pendingCalls: pending, assumedUsd: toUsd(reservedNanoUsd) })

/** Whether the entry `c` belongs to a batch or a background response that has not ended. */
export const isPending: Sql = sql`c.pending_id IS NOT NULL`

/** The aggregates over entries `c` that make a total. */
export const aggregates = {
  nanoUsd: sql`COALESCE(SUM(c.nano_usd), 0)`,
  unpriced: sql`(COUNT(*) - COUNT(c.nano_usd))`,
  pending: sql`COUNT(CASE WHEN c.nano_usd IS NULL AND ${isPending} THEN 1 END)`,
  reservedNanoUsd: sql`COALESCE(SUM(CASE WHEN c.origin = 'reserved' THEN c.nano_usd END), 0)`,
}

/** What {@link totalWhere} selects. */
export const TotalColumn = Schema.fromJsonString(
  Schema.Struct({
    nanoUsd: Schema.Number,
    unpriced: Schema.Number,
    pending: Schema.Number,
    reservedNanoUsd: Schema.Number,
  }),
)
export type StoredTotal = typeof TotalColumn.Type

/** The total of the entries `c` as one column, so that a list of tasks looks into the ledger once for each. */
export const totalWhere = (condition: Sql): Sql => sql`(
  SELECT '{"nanoUsd":' || ${aggregates.nanoUsd} || ',"unpriced":' || ${aggregates.unpriced}
    || ',"pending":' || ${aggregates.pending} || ',"reservedNanoUsd":' || ${aggregates.reservedNanoUsd} || '}'
  FROM snap.costs c WHERE ${condition})`

/** A sum in dollars, as services give it. */
export interface CostTotal extends WithCostCaveat {
  readonly costUsd: number
}

/** The sum of stored totals. */
export const costTotal = (totals: ReadonlyArray<StoredTotal>): CostTotal => {
  const sum = (field: keyof StoredTotal): number => totals.reduce((all, total) => all + total[field], 0)
  return {
    costUsd: toUsd(sum("nanoUsd")),
    ...caveatOf({ unpriced: sum("unpriced"), pending: sum("pending"), reservedNanoUsd: sum("reservedNanoUsd") }),
  }
}

const TotalRow = Schema.Struct({ total: TotalColumn })

/** The total of the entries `c` that meet a condition. */
const costWhere = (condition: Sql): Stored<CostTotal> =>
  Effect.map(selectAll(TotalRow, sql`SELECT ${totalWhere(condition)} AS total`), (rows) =>
    costTotal(rows.map(({ total }) => total)),
  )

/** Of a task's own attempts. */
export const totalOfTask = (num: number): Stored<CostTotal> => costWhere(sql`c.task_num = ${num}`)

export const totalOfRun = (runId: string): Stored<CostTotal> => costWhere(sql`c.run_id = ${runId}`)

export const totalOfLedger: Stored<CostTotal> = costWhere(sql`TRUE`)

export const totalOfAgentTasks: Stored<CostTotal> = costWhere(
  sql`c.task_num IN (SELECT t.num FROM snap.tasks t WHERE t.name IS NULL AND t.deleted_at IS NULL)`,
)

/** What keeps the amount that a budget has spent from being exact. */
export const caveatOfBudget = Effect.fnUntraced(function* (scope: BudgetScope) {
  const task = taskOfScope(scope)
  const covered =
    scope === "day" || scope === "month"
      ? sql`c.at >= ${periodStart(scope, yield* now)}`
      : task === undefined
        ? sql`c.run_id = ${runOfScope(scope)}`
        : sql`c.task_num IN (${withDescendants(theTask(task))})`
  const { costUsd: _, ...caveat } = yield* costWhere(sql`(c.nano_usd IS NULL OR c.origin = 'reserved') AND ${covered}`)
  return caveat
})
