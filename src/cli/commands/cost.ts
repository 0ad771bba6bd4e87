import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { type SpendFilter, Spending } from "../../spend/spending.ts"
import { withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { countFlag, dbFlag, jsonFlag, optional, textFlag, toggle } from "../flags.ts"
import { note, print, printJson } from "../output.ts"
import { type DayOf, dayFlags, readDays } from "../pricing/days.ts"
import { costCsv, costTable } from "../spend/cost-text.ts"

const groupings = ["run", "task", "name", "agent", "model", "origin", "day", "month"] as const
const tableRows = 50

const reportBy = (by: (typeof groupings)[number], filter: SpendFilter, dayOf: DayOf) =>
  Spending.use((spending) => {
    if (by === "day" || by === "month") return spending.byPeriod(by, { ...filter, dayOf })
    return by === "task" ? spending.byTask(filter) : spending.by(by, filter)
  })

/** The first quarter of an hour, from the eve of `day` on, whose day passes the test. */
const firstMoment = (day: string, dayOf: DayOf, passes: (day: string) => boolean): number => {
  let time = Date.parse(day) - 86_400_000
  while (!passes(dayOf(time)) && time < Date.parse(day) + 2 * 86_400_000) time += 900_000
  return time
}

/** `snap cost`. */
export const command = Command.make(
  "cost",
  {
    by: Flag.Literals("by", groupings).pipe(
      Flag.withDescription("What to total by (default: run; name with --run; task with --task)"),
      optional,
    ),
    run: textFlag("run", "Only this run"),
    task: textFlag("task", "Only this task and those below it, by id or number"),
    ...dayFlags,
    timezone: textFlag("timezone", "The zone in which days begin, such as Europe/Paris (default: UTC, as for budgets)"),
    limit: countFlag(
      "limit",
      `The most rows (default: ${tableRows} in a table, else all); the total counts the rest too`,
    ),
    csv: toggle("csv", "Print CSV"),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(
    function* (flags) {
      if (flags.csv && flags.json) return yield* new UsageError({ message: "Choose one of --csv and --json." })
      const by = flags.by ?? (flags.task !== undefined ? "task" : flags.run !== undefined ? "name" : "run")
      const { dayOf, since, until } = yield* readDays(flags, flags.timezone ?? "UTC")
      const filter: SpendFilter = {
        since: since === undefined ? undefined : firstMoment(since, dayOf, (day) => day >= since),
        until: until === undefined ? undefined : firstMoment(until, dayOf, (day) => day > until),
        run: flags.run,
        task: flags.task,
      }
      const { rows: all, total } = yield* reportBy(by, filter, dayOf)
      const limit = flags.limit ?? (flags.csv || flags.json ? all.length : tableRows)
      const rows = by === "day" || by === "month" ? all.slice(-limit) : all.slice(0, limit)
      if (flags.json) return yield* printJson({ by, currency: "USD", rows, total })
      if (flags.csv) return yield* print(costCsv(by, { rows, total }))
      if (all.length === 0) return yield* note("No spending is recorded.")
      yield* print(costTable(by, { rows, total }))
      if (rows.length < all.length) yield* note(`Showing ${rows.length} of ${all.length} rows. See more with --limit.`)
      if (total.costCaveat) yield* note(`The total is not exact: ${total.costCaveat.text}.`)
      if (total.unpriced > 0) yield* note("Unpriced entries are not in the cost. See their models with --by model.")
    },
    Effect.provide(Spending.layer),
    (body, { db }) => withExistingDatabase(db)(body),
  ),
).pipe(
  Command.withDescription("Show what was spent, by run, task, agent, model or day"),
  Command.withExamples([
    { command: "snap cost --by day --since 7d", description: "The last seven days" },
    { command: "snap cost --task 12", description: "A task and all below it, rolled up" },
    { command: "snap cost --by model --csv", description: "For a spreadsheet" },
  ]),
)
