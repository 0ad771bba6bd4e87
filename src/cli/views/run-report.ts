/** How a run's end is told to a person. */

import { hasEnded } from "../../graph/status.ts"
import { formatDuration } from "../../input/duration.ts"
import type { RunReport } from "../../tasks/runs.ts"
import { counted } from "../../values/counted.ts"
import { errorSummary } from "../../values/error-record.ts"
import { oneLine, paint, plainText } from "../output.ts"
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

type Reported = RunReport["tasks"][number]

const problemLines = (tasks: ReadonlyArray<Reported>): Array<string> => [
  ...tasks
    .slice(0, mostProblems)
    .map(
      ({ number, name, status, error }) =>
        `  ${oneLine(`#${number} ${name} (${status}) ${error ? errorSummary(error) : ""}`, 500)}`,
    ),
  ...(tasks.length > mostProblems ? [`  and ${tasks.length - mostProblems} more`] : []),
]

/** The failures that the run can do without, less the tasks that were only skipped for them. */
export const toleratedLines = (report: RunReport): Array<string> => {
  const tolerated = new Set(report.tolerated)
  const tasks = report.tasks.filter(({ number, status }) => tolerated.has(number) && status !== "skipped")
  return tasks.length === 0 ? [] : ["Tolerated:", ...problemLines(tasks)]
}

/** How to write commands on the run's database. `resume` is the one that takes the run up again. */
interface Commands {
  readonly snap: (...words: ReadonlyArray<string>) => string
  readonly resume: string
}

/** `snap retry` takes code tasks only, so each agent step is reopened by itself. */
const retryAdvice = (run: string, tasks: ReadonlyArray<Reported>, { snap, resume }: Commands): string => {
  const lost = tasks.filter(
    ({ category, status }) => hasEnded(category) && category !== "succeeded" && status !== "skipped",
  )
  const steps = lost.filter(({ kind }) => kind === "agent")
  const commands = [
    ...steps.slice(0, mostProblems).map(({ number }) => snap("task", "restart", String(number))),
    ...(steps.length === 0 || steps.length < lost.length ? [snap("retry", run)] : []),
    resume,
  ]
  const more = steps.length > mostProblems ? `, once ${steps.length - mostProblems} more steps are restarted too` : ""
  return `To try again${more}: ${commands.join(" && ")}`
}

export const runSummary = (report: RunReport, millis: number, commands: Commands): string => {
  const { run, status, tasks } = report
  const money = runMoneyText(report)
  const counts = [...Map.groupBy(tasks, (task) => task.status)].map(([name, group]) => `${group.length} ${name}`)
  const word = status === "running" ? "stopped" : status
  const headline =
    [
      `Run ${oneLine(run)} ${paint(status === "completed" ? "green" : "red", word, process.stderr)} after ${formatDuration(millis)}:`,
      status === "completed" && !report.tolerated ? counted(tasks.length, "task") : oneLine(counts.join(", ")),
    ].join(" ") + (money === "" ? "." : `, ${money}.`)

  if (status === "completed") return [headline, ...warningLines(report), ...toleratedLines(report)].join("\n")

  const tolerated = new Set(report.tolerated)
  const needed = tasks.filter(({ number }) => !tolerated.has(number))
  const problems = needed.filter((task) => task.category === "failed" || task.status === "paused")
  const details =
    problems[0] && status === "failed"
      ? [`Details: snap show ${problems[0].number}, snap logs ${problems[0].number}`]
      : []
  const next =
    status === "failed" || status === "cancelled"
      ? retryAdvice(run, needed, commands)
      : `To go on${status === "paused" ? ", once the cause is dealt with" : ""}: ${commands.resume}`
  const lines = [...problemLines(problems), ...toleratedLines(report)]
  return [headline, ...warningLines(report), ...lines, ...details, plainText(next)].join("\n")
}
