import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { formatUsd, parseUsd } from "../../input/money.ts"
import { isPeriod } from "../../spend/budget-scope.ts"
import { type Budget, Budgets, scopeLabel } from "../../spend/budgets.ts"
import { counted } from "../../values/counted.ts"
import { withDatabase, withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { countFlag, dbFlag, jsonFlag, strictFlag } from "../flags.ts"
import { note, oneLine, print, printJson, table } from "../output.ts"

const budgetTable = (budgets: ReadonlyArray<Budget>): string =>
  table(
    ["BUDGET OF", "LIMIT", "SPENT", "RESERVED", "LEFT"],
    budgets.map(({ scope, limitUsd, spentUsd, reservedUsd, leftUsd, strict }) => [
      `${oneLine(scopeLabel(scope), 60)}${strict ? " (strict)" : ""}`,
      ...[limitUsd, spentUsd, reservedUsd, leftUsd].map(formatUsd),
    ]),
    { alignRight: [1, 2, 3, 4] },
  )

const printBudgets = Effect.fnUntraced(function* (budgets: ReadonlyArray<Budget>) {
  yield* print(budgetTable(budgets))
  for (const { scope, costCaveat } of budgets)
    if (costCaveat) yield* note(`The total of ${oneLine(scopeLabel(scope))} is not exact: ${costCaveat.text}.`)
})

const reference = Argument.String("scope").pipe(
  Argument.withDescription("day or month (of UTC, for the whole database), a run, or a task with all below it"),
)

class UnknownScope extends Data.TaggedError("UnknownScope")<{ readonly given: string }> {
  override get message(): string {
    return `"${this.given}" names nothing that can have a budget. Give day, month, a run's id, or a task's id or number.`
  }
}

const change = Effect.fnUntraced(function* (given: string, usd: number | null, json: boolean, strict?: boolean) {
  const budgets = yield* Budgets
  const { scope, budget, resumed } = yield* Effect.catchTag(
    usd === null ? budgets.remove(given) : budgets.set(given, usd, { strict }),
    "NothingFound",
    () => new UnknownScope({ given }),
  )
  if (json) return yield* printJson({ budget, resumed })
  yield* budget === null
    ? print(`There is no budget for ${oneLine(scopeLabel(scope))} any more.`)
    : printBudgets([budget])
  if (resumed.length > 0) yield* note(`${counted(resumed.length, "paused task")} will try again.`)
}, Effect.provide(Budgets.layer))

const set = Command.make(
  "set",
  {
    reference,
    amount: Argument.String("usd").pipe(Argument.withDescription("Such as 5 or 0.25")),
    strict: strictFlag,
    json: jsonFlag,
    db: dbFlag,
  },
  ({ reference, amount, strict, json, db }) =>
    Effect.gen(function* () {
      const { usd, problem } = parseUsd(amount)
      if (usd === undefined) return yield* new UsageError({ message: problem })
      // A run or a task can only be in a database that exists.
      const onDatabase = isPeriod(reference) ? withDatabase(db) : withExistingDatabase(db)
      yield* onDatabase(change(reference, usd, json, strict))
    }),
).pipe(
  Command.withDescription("Set a budget; work that it had paused tries again"),
  Command.withExamples([{ command: "snap budget set day 20", description: "Cap all spending in a day" }]),
)

const remove = Command.make("remove", { reference, json: jsonFlag, db: dbFlag }, ({ reference, json, db }) =>
  withExistingDatabase(db)(change(reference, null, json)),
).pipe(
  Command.withDescription("Remove a budget"),
  Command.withExamples([{ command: "snap budget remove day", description: "Lift the daily cap" }]),
)

/** `snap budget`. */
export const command = Command.make(
  "budget",
  { limit: countFlag("limit", "The most budgets to show (default: 50)"), json: jsonFlag, db: dbFlag },
  ({ limit, json, db }) =>
    Effect.gen(function* () {
      const budgets = yield* (yield* Budgets).list({ limit })
      if (json) yield* printJson(budgets)
      else
        yield* budgets.length === 0
          ? note('No budgets. "snap budget set day 5" caps each day at $5.')
          : printBudgets(budgets)
    }).pipe(Effect.provide(Budgets.layer), withExistingDatabase(db)),
).pipe(
  Command.withDescription("Show, set and remove budgets"),
  Command.withSubcommands([set, remove]),
  Command.withExamples([
    { command: "snap budget set month 200", description: "Cap all spending in a month" },
    { command: "snap budget set nightly-42 10", description: "Raise a run's budget, which resumes it" },
  ]),
)
