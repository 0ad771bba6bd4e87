/** Shows a run as it goes: a table that redraws on a terminal, one line for each change in a pipe. */

import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { formatDuration } from "../../input/duration.ts"
import { Admin, type Tally } from "../../tasks/admin.ts"
import type { StatusChange } from "../../tasks/run-progress.ts"
import { oneLine, paint, write } from "../output.ts"
import { runMoneyText } from "./run-money.ts"
import { inColourOf, progressText } from "./status-text.ts"

const screen = process.stderr
const [mostRows, mostActive, barWidth] = [12, 5, 20]

const changeLine = ({ number, name, status, reason }: StatusChange): string =>
  oneLine(`#${number} ${name}: ${status}${reason ? ` (${reason})` : ""}`, 400)

/** On a terminal the table shows ordinary progress, and only trouble gets a line. */
const isTrouble = ({ status }: StatusChange): boolean => ["recovering", "failed", "dead", "paused"].includes(status)

const agentNotice = (number: number, name: string): string =>
  [
    `Waiting for an agent or a person to do #${number} "${oneLine(name, 200)}".`,
    `  An agent: the claim_next tool of "snap mcp", or claim with task "${number}".`,
    `  A person: snap task show ${number}, then snap task complete ${number} [--result=JSON]`,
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

/** Milliseconds between two readings of the money on a terminal, and between two lines about it in a pipe. */
const [moneyRedrawn, moneyLogged] = [500, 5000]

/** Starts showing progress, and shows the last of it when the scope closes. */
export const showProgress = Effect.fnUntraced(function* (runId: string) {
  const live = screen.isTTY === true && process.env.TERM !== "dumb"
  const run = yield* (yield* Admin).watchRun(runId)
  const announced = new Set<number>()
  const began = performance.now()
  const explained = new Set<string>()
  let lastNews = began
  let drawn = 0
  let money = { text: "", readAt: began }

  /** Gives the text if it is news. */
  const readMoney = Effect.gen(function* () {
    if (performance.now() - money.readAt < (live ? moneyRedrawn : moneyLogged)) return undefined
    const before = money.text
    money = { text: runMoneyText(yield* run.money), readAt: performance.now() }
    return money.text === before || money.text === "" ? undefined : money.text
  })

  const table = Effect.gen(function* () {
    const { active, tallies } = yield* run.figures(mostActive)
    return [
      ...tallyRows(tallies),
      ...active.flatMap(({ number, name, progress }) =>
        progress ? `  #${number} ${oneLine(name)}: ${progressText(progress)}` : [],
      ),
      paint("dim", [formatDuration(performance.now() - began), money.text].filter(Boolean).join(", "), screen),
    ].slice(0, Math.max(1, (screen.rows || 24) - 1))
  })

  const refresh = Effect.fnUntraced(
    function* (last: boolean) {
      const lines = (yield* run.changes)
        .filter(live ? isTrouble : (each) => each.status !== "pending" || each.reason !== null)
        .map(changeLine)
      for (const { number, name } of yield* run.awaited) {
        if (!announced.has(number) && announced.add(number)) lines.push(agentNotice(number, name))
      }
      if (lines.length > 0) lastNews = performance.now()
      else if (performance.now() - lastNews > quietTime) {
        lastNews = performance.now()
        for (const { number, name, why } of yield* run.holdUps) {
          const line = oneLine(`#${number} ${name}: ${why?.replace(/, in [^,]*$/, "")}`, 400)
          if (!explained.has(line) && explained.add(line)) lines.push(line)
        }
      }
      const news = last ? undefined : yield* readMoney
      if (news !== undefined && !live) lines.push(`So far: ${news}.`)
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

  yield* Effect.addFinalizer(() => refresh(true))
  yield* Effect.forkScoped(
    Effect.forever(
      // A large run is counted less often, so that watching does not slow it.
      Effect.flatMap(Effect.timed(refresh(false)), ([took]) =>
        Effect.sleep(Math.max(100, Duration.toMillis(took) * 20)),
      ),
    ),
  )
})
