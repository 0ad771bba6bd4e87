/** How a run's end is told to a person. */

import { formatDuration } from "../../input/duration.ts"
import type { RunReport } from "../../tasks/runs.ts"
import { counted } from "../../values/counted.ts"
import { errorSummary } from "../../values/error-record.ts"
import { oneLine, paint, plainText, shellWord } from "../output.ts"
import { runMoneyText } from "./run-money.ts"

const mostProblems = 10

/** Text is shown as text, and anything else as JSON. */
export const resultText = ({ result }: RunReport): string =>
  plainText(typeof result === "string" ? result : JSON.stringify(result, null, 2))

/** A line for each of the first warnings. */
export const warningLines = ({ warnings }: RunReport): Array<string> => [
  ...warnings.slice(0, mostProblems).map((text) => `${paint("yellow", "Warning:", process.stderr)} ${oneLine(text)}`),
  ...(warnings.length > mostProblems ? [`and ${warnings.length - mostProblems} more warnings (--json shows all)`] : []),
]

/** `resume` is the command line that takes the run up again. */
export const runSummary = (report: RunReport, millis: number, resume: string): string => {
  const { run, status, tasks } = report
  const money = runMoneyText(report)
  const counts = [...Map.groupBy(tasks, (task) => task.status)].map(([name, group]) => `${group.length} ${name}`)
  const word = status === "running" ? "stopped" : status
  const headline =
    [
      `Run ${oneLine(run)} ${paint(status === "completed" ? "green" : "red", word, process.stderr)} after ${formatDuration(millis)}:`,
      status === "completed" && !report.tolerated ? counted(tasks.length, "task") : oneLine(counts.join(", ")),
    ].join(" ") + (money === "" ? "." : `, ${money}.`)

  const tolerated = new Set(report.tolerated)
  const problems = tasks.filter((task) =>
    tolerated.has(task.number) ? task.status !== "skipped" : ["failed", "dead", "paused"].includes(task.status),
  )
  const lines = problems
    .slice(0, mostProblems)
    .map(
      (task) =>
        `  ${oneLine(`#${task.number} ${task.name} (${task.status}) ${task.error ? errorSummary(task.error) : ""}`, 500)}`,
    )
  if (problems.length > mostProblems) lines.push(`  and ${problems.length - mostProblems} more`)
  if (status === "completed")
    return [headline, ...warningLines(report), ...(lines.length > 0 ? ["Tolerated:", ...lines] : [])].join("\n")

  const details =
    problems[0] && status === "failed"
      ? [`Details: snap show ${problems[0].number}, snap logs ${problems[0].number}`]
      : []
  const next =
    status === "failed" || status === "cancelled"
      ? `To try again: snap retry ${shellWord(run)} && ${resume}`
      : `To go on${status === "paused" ? ", once the cause is dealt with" : ""}: ${resume}`
  return [headline, ...warningLines(report), ...lines, ...details, plainText(next)].join("\n")
}
