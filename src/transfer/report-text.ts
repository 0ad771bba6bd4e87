/** An import's report in words. */

import { counted } from "../values/counted.ts"
import type { Difference } from "./differences.ts"
import { firstFew } from "./findings.ts"
import type { ImportReport } from "./import.ts"
import type { HistoryImport } from "./importers.ts"
import type { Source } from "./source.ts"

const nouns: Readonly<Record<string, string>> = {
  output: "output piece",
  costs: "cost record",
  step_aliases: "step name",
}

const longestValue = 40

const shown = (cell: Difference["fields"][number]["here"]): string => {
  if (typeof cell !== "string") return cell === null ? "not set" : String(cell)
  const characters = Array.from(cell.slice(0, 2 * longestValue + 2))
  return JSON.stringify(characters.length > longestValue ? `${characters.slice(0, longestValue).join("")}…` : cell)
}

const describeDifference = ({ kind, id, part, fields }: Difference): string => {
  const changes = fields.map(
    ({ field, here, source }) => `${field} is ${shown(here)} here, ${shown(source)} in the source`,
  )
  return `Differs, and was left: ${kind} ${part === undefined ? "" : `${part} of `}"${id}": ${changes.join("; ")}.`
}

/** What happened, a sentence a line. The warnings are apart. */
export const describeImport = (report: ImportReport, source: Source): Array<string> => {
  const { added, statuses, skipped, overwritten, interrupted, numberShift, dryRun } = report
  const byStatus = Object.entries(statuses).map(([status, count]) => `${count.toLocaleString("en-US")} ${status}`)
  const parts = Object.entries(added)
    .filter(([table, count]) => table === "tasks" || count > 0)
    .map(([table, count]) => counted(count, nouns[table] ?? table.slice(0, -1)))
    .map((part, index) => (index === 0 && byStatus.length > 0 ? `${part} (${byStatus.join(", ")})` : part))
  const isNumbered = source.isNumbered || report.kind === "snap database"
  const renamed = Object.keys(report.ids).length
  return [
    `${dryRun ? "Would import" : "Imported"} ${report.source}, a ${report.kind}: ${parts.join(", ")}.`,
    skipped > 0 && `Already there, and left alone: ${counted(skipped, "task")}.`,
    ...firstFew(report.differences.map(describeDifference)),
    overwritten > 0 && `Overwritten: ${counted(overwritten, "task")}.`,
    interrupted > 0 && `Running in the source, and pending here: ${counted(interrupted, "code task")}.`,
    numberShift > 0 && isNumbered && `The source's task numbers were taken, so each is ${numberShift} higher here.`,
    renamed > 0 && `New ids: ${counted(renamed, "task")}. --json lists them.`,
    ...Object.entries(report.runIds)
      .slice(0, 5)
      .map(([old, id]) => `The run "${old}" is called "${id}" here.`),
    dryRun && "Nothing was changed.",
  ].filter((line) => line !== false)
}

/** What came of a history of estimates, in one line. */
export const describeHistory = (source: string, tool: string, result: HistoryImport, dryRun = false): string =>
  `${dryRun ? "Would import" : "Imported"} ${source}, ${tool}'s calibration: ${counted(result.imported, "record")}, ` +
  `${counted(result.aliases, "step name")}. Already there: ${result.alreadyPresent}. Bad lines: ${result.badLines}.`
