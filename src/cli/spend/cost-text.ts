/** A report of spending, as a table and as CSV. */
import { formatUsd } from "../../input/money.ts"
import type { Spend, SpendReport, TaskPlace } from "../../spend/report.ts"
import { csvTable } from "../../values/csv.ts"
import { oneLine, paint, table } from "../output.ts"
import { formatCount } from "../pricing/views.ts"

type Report = SpendReport<Partial<TaskPlace>>

const money = (usd: number | null | undefined): string => (typeof usd === "number" ? formatUsd(usd) : "unknown")
const pendingIn = ({ costCaveat }: Spend): number => costCaveat?.pendingCalls ?? 0
const deepestIndent = 8

const labelOf = ({ key, number, name, depth = 0 }: Report["rows"][number], by: string): string =>
  typeof number === "number"
    ? `${"  ".repeat(Math.min(depth, deepestIndent))}#${number} ${oneLine(name ?? "", 60)}${key === null ? " (deleted)" : ""}`
    : key === null
      ? `(no ${by})`
      : oneLine(key, 60)

/** The columns for reserved money, unknown prices and pending calls appear only when there is any. */
export const costTable = (by: string, { rows, total }: Report): string => {
  const isTree = rows.some(({ depth }) => depth)
  const columns: ReadonlyArray<
    readonly [title: string, shown: boolean, cell: (row: Spend & Partial<TaskPlace>) => string]
  > = [
    ["COST", true, (row) => money(row.costUsd)],
    ["OWN", isTree, (row) => (row.ownCostUsd === undefined ? "" : money(row.ownCostUsd))],
    ["RESERVED", total.reservedUsd > 0, (row) => (row.reservedUsd > 0 ? money(row.reservedUsd) : "")],
    ["ENTRIES", true, (row) => formatCount(row.entries)],
    ["UNPRICED", total.unpriced > 0, (row) => (row.unpriced > 0 ? formatCount(row.unpriced) : "")],
    ["PENDING", pendingIn(total) > 0, (row) => (pendingIn(row) > 0 ? formatCount(pendingIn(row)) : "")],
    ["TOKENS IN", true, (row) => formatCount(row.inputTokens)],
    ["TOKENS OUT", true, (row) => formatCount(row.outputTokens)],
  ]
  const shown = columns.filter(([, isShown]) => isShown)
  const cells = (row: Spend) => shown.map(([, , cell]) => cell(row))
  return table(
    [by.toUpperCase(), ...shown.map(([title]) => title)],
    [...rows.map((row) => [labelOf(row, by), ...cells(row)]), [paint("bold", "Total"), ...cells(total)]],
    { alignRight: shown.map((_, column) => column + 1) },
  )
}

/** An unknown cost is an empty cell, and no amount has an exponent. */
export const costCsv = (by: string, { rows, total }: Report): string => {
  const { costCaveat: _, ...figures } = total
  const fields = [
    ...(by === "task" ? ["number", "name", "parent", "depth", "ownCostUsd"] : []),
    ...Object.keys(figures),
  ]
  return csvTable(
    [by, ...fields.map((field) => field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`))],
    rows.map((row) => ["key", ...fields].map((field) => Reflect.get(row, field))),
    (value) => value.toFixed(9).replace(/\.?0+$/, ""),
  )
}
