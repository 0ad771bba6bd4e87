/** One task, for a person. */

import { formatDuration } from "../../input/duration.ts"
import { formatUsd } from "../../input/money.ts"
import type { AttemptSummary, Neighbour, TaskDetails } from "../../tasks/describe.ts"
import type { Json } from "../../values/codec.ts"
import { type ErrorRecord, errorSummary } from "../../values/error-record.ts"
import { oneLine, paint, plainText, table } from "../output.ts"
import { elapsedText, progressText, statusText } from "./status-text.ts"

const mostLines = 40

const indented = (text: string): string => text.replace(/^/gm, "  ")

const valueText = (value: Json): string => {
  const compact = JSON.stringify(value)
  const lines = (compact.length <= 100 ? compact : JSON.stringify(value, null, 2)).split("\n")
  const shown = lines.slice(0, mostLines).map((line) => oneLine(line, 200))
  return [...shown, ...(lines.length > mostLines ? ["… (--json shows all)"] : [])].join("\n")
}

const errorText = (error: ErrorRecord): string => {
  const frames = error.stack?.split("\n").filter((line) => /^\s+at /.test(line)) ?? []
  return plainText(
    [
      errorSummary(error),
      ...(error.fields && JSON.stringify(error.fields) !== error.message ? [`  ${JSON.stringify(error.fields)}`] : []),
      ...frames.slice(0, 8),
      ...(error.cause ? [`caused by ${errorText(error.cause)}`] : []),
    ].join("\n"),
  )
}

const neighboursText = (tasks: ReadonlyArray<Neighbour>): string =>
  tasks
    .slice(0, 8)
    .map(({ number, name, status, edge }) =>
      oneLine(`#${number} ${name} (${edge === "needs" ? status : `${status}; ${edge}`})`, 70),
    )
    .join(", ") + (tasks.length > 8 ? " and more" : "")

const attemptCells = (attempt: AttemptSummary): Array<string> => [
  String(attempt.attempt),
  attempt.outcome.replace("_", " "),
  formatDuration(Date.parse(attempt.endedAt) - Date.parse(attempt.startedAt)),
  String(attempt.pid ?? ""),
  attempt.signal ?? String(attempt.exitCode ?? ""),
  attempt.peakMemory === null ? "" : `${Math.round(attempt.peakMemory / 2 ** 20)} MB`,
  attempt.error === null ? "" : oneLine(errorSummary(attempt.error), 80),
]

export const detailsText = (task: TaskDetails, time: number): string => {
  const facts = {
    Id: oneLine(task.id),
    Run: oneLine(task.run ?? ""),
    Key: oneLine(task.key ?? ""),
    Why: oneLine(task.waiting ?? ""),
    Progress: task.progress ? progressText(task.progress) : "",
    Worker: task.category === "active" ? oneLine(`${task.worker ?? ""}${task.pid ? `, process ${task.pid}` : ""}`) : "",
    Priority: task.priority === 0 ? "" : String(task.priority),
    Created: task.createdAt,
    Time: elapsedText(task, time),
    Cost: task.costUsd > 0 ? formatUsd(task.costUsd) : "",
    "Comes after": neighboursText(task.dependencies),
    "Leads to": neighboursText(task.dependents),
  }
  const sections = {
    Input: task.input === null ? "" : valueText(task.input),
    Result: task.result === null ? "" : valueText(task.result),
    Error: task.error === null ? "" : errorText(task.error),
    Warnings: plainText(task.warnings.join("\n")),
    Attempts:
      task.history.length === 0
        ? ""
        : table(["#", "OUTCOME", "TIME", "PID", "EXIT", "MEMORY", "ERROR"], task.history.slice(-20).map(attemptCells)),
    Checkpoints: task.checkpoints
      .slice(-10)
      .map(({ step, state }) => oneLine(`${step}: ${JSON.stringify(state)}`, 120))
      .join("\n"),
  }
  const present = (entries: Record<string, string>) => Object.entries(entries).filter(([, text]) => text !== "")
  return [
    `${paint("bold", oneLine(`#${task.number} ${task.name}`))}  ${statusText(task)}`,
    ...present(facts).map(([label, text]) => `${paint("dim", label.padEnd(12))} ${text}`),
    ...present(sections).map(([label, text]) => `\n${paint("bold", label)}\n${indented(text)}`),
  ].join("\n")
}
