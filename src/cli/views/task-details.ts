/** One task, for a person. */

import { costText } from "../../graph/cost-caveat.ts"
import { formatDuration } from "../../input/duration.ts"
import { formatUsd } from "../../input/money.ts"
import type { TaskCall } from "../../tasks/calls.ts"
import type { AttemptSummary, Neighbour, TaskDetails } from "../../tasks/describe.ts"
import type { TaskSignal, TaskWait } from "../../tasks/waits.ts"
import type { Json } from "../../values/codec.ts"
import { type ErrorRecord, errorSummary } from "../../values/error-record.ts"
import { oneLine, paint, plainText, table } from "../output.ts"
import { elapsedText, progressText, statusText } from "./status-text.ts"

const mostLines = 40

const indented = (text: string): string => text.replace(/^/gm, "  ")

const valueText = (value: Json | object): string => {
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
  attempt.ending.replace("_", " "),
  formatDuration(Date.parse(attempt.endedAt) - Date.parse(attempt.startedAt)),
  String(attempt.pid ?? ""),
  attempt.signal ?? String(attempt.exitCode ?? ""),
  attempt.peakMemory === null ? "" : `${Math.round(attempt.peakMemory / 2 ** 20)} MB`,
  attempt.error === null ? "" : oneLine(errorSummary(attempt.error), 80),
]

const waitCells = ({ name, kind, state, signal, until, child }: TaskWait): Array<string> => [
  oneLine(name, 40),
  oneLine(child ? `#${child.number} ${child.name} (${child.status})` : signal ? `signal ${signal}` : kind, 60),
  state,
  until === null ? "" : `${until.slice(0, 19)}Z`,
]

const signalCells = ({ name, value, sentAt, takenBy, refusal }: TaskSignal): Array<string> => [
  oneLine(name, 40),
  `${sentAt.slice(0, 19)}Z`,
  refusal !== null ? "set aside" : takenBy === null ? "not taken" : oneLine(`taken by ${takenBy}`, 50),
  oneLine(JSON.stringify(value), 60),
]

const tableIfAny = (heads: ReadonlyArray<string>, rows: Array<Array<string>>): string =>
  rows.length === 0 ? "" : table(heads, rows)

const countText = (count: number | null): string => count?.toLocaleString("en-US") ?? ""

const callCells = (call: TaskCall): Array<string> => [
  `${call.at.slice(0, 19)}Z`,
  String(call.attempt ?? ""),
  oneLine([call.model, call.origin !== "metered" && `(${call.origin})`].filter(Boolean).join(" "), 50),
  countText(call.inputTokens),
  countText(call.cacheReadTokens || null),
  countText(call.outputTokens),
  call.costUsd !== null ? formatUsd(call.costUsd) : call.pending ? "pending" : "unknown",
]

const callsText = ({ calls, callCount }: TaskDetails, most: number): string => {
  const rows = calls.slice(-most).map(callCells)
  if (rows.length === 0) return ""
  const text = table(["TIME", "ATTEMPT", "MODEL", "IN", "CACHED", "OUT", "COST"], rows, { alignRight: [1, 3, 4, 5, 6] })
  return rows.length < callCount
    ? `${text}\nThe latest ${rows.length} of ${countText(callCount)}. See all with --calls ${callCount}.`
    : text
}

export const detailsText = (task: TaskDetails, time: number, mostCalls = 20): string => {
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
    Cost: costText(task),
    Reserved: task.reservedUsd > 0 ? formatUsd(task.reservedUsd) : "",
    "Times out": task.deadline ?? "",
    "If it fails": [task.onFailure && `${oneLine(task.onFailure)} runs`, task.tolerated && "its run can still complete"]
      .filter(Boolean)
      .join("; "),
    "Clean-up": task.evenIfCancelled ? "runs even if its run is cancelled" : "",
    "Comes after": neighboursText(task.dependencies),
    "Leads to": neighboursText(task.dependents),
  }
  const sections = {
    Input: task.input === null ? "" : valueText(task.input),
    "Result must fit": task.outputSchema ? valueText(task.outputSchema) : "",
    Result: task.result === null ? "" : valueText(task.result),
    Error: task.error === null ? "" : errorText(task.error),
    Warnings: plainText(task.warnings.join("\n")),
    Waits: tableIfAny(["NAME", "FOR", "STATE", "UNTIL"], task.waits.slice(0, 20).map(waitCells)),
    Signals: tableIfAny(["NAME", "SENT", "STATE", "VALUE"], task.signals.slice(-20).map(signalCells)),
    Attempts: tableIfAny(
      ["#", "OUTCOME", "TIME", "PID", "EXIT", "MEMORY", "ERROR"],
      task.history.slice(-20).map(attemptCells),
    ),
    Calls: callsText(task, mostCalls),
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
