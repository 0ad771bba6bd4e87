/** Shows a run as it goes: a table that redraws on a terminal, one line for each change in a pipe. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { formatDuration } from "../../input/duration.ts"
import { formatUsd } from "../../input/money.ts"
import { type Database, now } from "../../store/connection/database.ts"
import { costOfRun } from "../../store/spend/ledger.ts"
import { lastEventId, makeEventReader, type TaskEvent } from "../../store/tasks/events.ts"
import { type TaskRow, taskLabel } from "../../store/tasks/rows.ts"
import {
  activeTasksOfRun,
  stalledTasksOfRun,
  type Tally,
  tallyOfRun,
  waitingAgentTasksOfRun,
} from "../../store/tasks/runs.ts"
import { summarize } from "../../tasks/describe.ts"
import { makeExplainer } from "../../tasks/explain.ts"
import { oneLine, paint, write } from "../output.ts"
import { inColourOf, progressText } from "./status-text.ts"

const screen = process.stderr
const [mostRows, mostActive, barWidth] = [12, 5, 20]

const eventLine = (event: TaskEvent): string =>
  oneLine(`#${event.taskNum} ${taskLabel(event)}: ${event.status}${event.reason ? ` (${event.reason})` : ""}`, 400)

/** On a terminal the table shows ordinary progress, and only trouble gets a line. */
const isTrouble = ({ status }: TaskEvent): boolean => ["recovering", "failed", "dead", "paused"].includes(status ?? "")

const agentNotice = (task: TaskRow): string =>
  [
    `Waiting for an agent or a person to do #${task.num} "${oneLine(taskLabel(task), 200)}".`,
    `  An agent: the claim_next tool of "snap mcp", or claim with task "${task.num}".`,
    `  A person: snap task show ${task.num}, then snap task complete ${task.num} [--result=JSON]`,
  ].join("\n")

const tallyRows = (tallies: ReadonlyArray<Tally>): Array<string> => {
  const groups = [...Map.groupBy(tallies, (tally) => tally.label)]
  const width = Math.min(28, Math.max(...groups.map(([label]) => label.length)))
  const rows = groups.slice(0, mostRows).map(([label, group]) => {
    const sum = (some: ReadonlyArray<Tally>): number => some.reduce((total, tally) => total + tally.count, 0)
    const [total, done] = [sum(group), sum(group.filter((tally) => tally.category === "succeeded"))]
    const filled = Math.floor((done / total) * barWidth)
    const others = group
      .filter((tally) => tally.category !== "succeeded" && tally.status !== "pending")
      .map((tally) => inColourOf(tally.category, `${tally.count} ${tally.status}`, screen))
    const bar = paint("green", "█".repeat(filled), screen) + paint("dim", "░".repeat(barWidth - filled), screen)
    return `${oneLine(label, width).padEnd(width)}  ${bar}  ${done}/${total}  ${others.join(", ")}`
  })
  return groups.length > mostRows ? [...rows, `and ${groups.length - mostRows} more kinds of task`] : rows
}

/** After this many milliseconds with nothing to report, the run says what it is waiting for. */
const quietTime = 1500

/** Why nothing of a run is running, unless its own retries and agent steps have said so already. */
const holdUps = Effect.fnUntraced(function* (runId: string) {
  if ((yield* activeTasksOfRun(runId, 1)).length > 0) return []
  const explain = yield* makeExplainer
  const lines: Array<string> = []
  for (const task of yield* stalledTasksOfRun(runId)) {
    const why = (yield* explain(task))?.replace(/, in [^,]*$/, "")
    lines.push(oneLine(`#${task.num} ${taskLabel(task)}: ${why}`, 400))
  }
  return lines
})

/** Starts showing progress, and shows the last of it when the scope closes. */
export const showProgress = Effect.fnUntraced(function* (runId: string) {
  const live = screen.isTTY === true && process.env.TERM !== "dumb"
  const readEvents = makeEventReader(yield* lastEventId)
  const announced = new Set<number>()
  const began = performance.now()
  const explained = new Set<string>()
  let lastNews = began
  let drawn = 0

  const table = Effect.gen(function* () {
    const time = yield* now
    const active = (yield* activeTasksOfRun(runId, mostActive)).map((task) => summarize(task, time))
    const cost = yield* costOfRun(runId)
    return [
      ...tallyRows(yield* tallyOfRun(runId)),
      ...active.flatMap(({ number, name, progress }) =>
        progress ? `  #${number} ${oneLine(name)}: ${progressText(progress)}` : [],
      ),
      paint("dim", `${formatDuration(performance.now() - began)}${cost > 0 ? `, ${formatUsd(cost)}` : ""}`, screen),
    ].slice(0, Math.max(1, (screen.rows || 24) - 1))
  })

  const refresh = Effect.fnUntraced(
    function* (last: boolean) {
      const lines: Array<string> = []
      for (let events = yield* readEvents; events.length > 0; events = yield* readEvents) {
        const own = events.filter((event) => event.runId === runId && event.status !== null)
        for (const event of own.filter(
          live ? isTrouble : (each) => each.status !== "pending" || each.reason !== null,
        )) {
          lines.push(eventLine(event))
        }
      }
      for (const task of yield* waitingAgentTasksOfRun(runId)) {
        if (!announced.has(task.num) && announced.add(task.num)) lines.push(agentNotice(task))
      }
      if (lines.length > 0) lastNews = performance.now()
      else if (performance.now() - lastNews > quietTime) {
        lastNews = performance.now()
        for (const line of yield* holdUps(runId)) if (!explained.has(line) && explained.add(line)) lines.push(line)
      }
      const rows = live ? (yield* table).slice(0, last ? -1 : undefined) : []
      const erase = drawn > 0 ? `\r\u001b[${drawn}A\u001b[J` : ""
      // Wrapping is off for the table, so that each row is one line and can be erased.
      const unwrapped = rows.length > 0 ? `\u001b[?7l${rows.join("\n")}\n\u001b[?7h` : ""
      drawn = rows.length
      const text = erase + lines.map((line) => `${line}\n`).join("") + unwrapped
      if (text !== "") yield* Effect.promise(() => write(screen, text))
    },
    // The engine reports a database that is down.
    (shown) => Effect.uninterruptible(Effect.ignore(shown)),
  )

  const database = yield* Effect.context<Database>()
  yield* Effect.addFinalizer(() => Effect.provideContext(refresh(true), database))
  yield* Effect.forkScoped(
    Effect.forever(
      // A large run is counted less often, so that watching does not slow it.
      Effect.flatMap(Effect.timed(refresh(false)), ([took]) =>
        Effect.sleep(Math.max(100, Duration.toMillis(took) * 20)),
      ),
    ),
  )
})
