import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import { Runs } from "../../tasks/runs.ts"
import { Tasks } from "../../tasks/tasks.ts"
import { withExistingDatabase } from "../database.ts"
import { countFlag, dbFlag, jsonFlag } from "../flags.ts"
import { oneLine, paint, print, printJson, table } from "../output.ts"
import { runMoneyText } from "../views/run-money.ts"
import { resultText, toleratedLines, warningLines } from "../views/run-report.ts"
import { inColourOf } from "../views/status-text.ts"
import { detailsText } from "../views/task-details.ts"

const showRun = Effect.fnUntraced(function* (runId: string, json: boolean) {
  const report = yield* (yield* Runs).report(runId)
  if (json) return yield* printJson(report)
  const rows = (yield* (yield* Admin).tally(runId)).map(({ label, status, category, count, first }) => [
    oneLine(label, 48),
    inColourOf(category, status),
    String(count),
    `#${first}`,
  ])
  yield* print(
    `${paint("bold", `Run ${oneLine(runId)}`)}  ${[report.status, runMoneyText(report)].filter(Boolean).join(", ")}`,
  )
  yield* print(table(["TASK", "STATUS", "COUNT", "FIRST"], rows, { alignRight: [2] }))
  for (const line of [...warningLines(report), ...toleratedLines(report)]) yield* print(line)
  if (report.result !== null) yield* print(`\n${resultText(report)}`)
})

const latestCalls = Effect.fnUntraced(function* (task: number, limit: number) {
  const { Spending } = yield* Effect.promise(() => import("../../spend/spending.ts"))
  return yield* Effect.provide(
    Spending.use((spending) => spending.calls(task, { limit })),
    Spending.layer,
  )
})

export const command = Command.make(
  "show",
  {
    reference: Argument.String("task").pipe(Argument.withDescription("A task's number or id, or a run's id")),
    calls: countFlag("calls", "How many of a task's latest calls to list (default: 20, or 100 with --json)"),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ reference, calls, json, db }) =>
    Effect.gen(function* () {
      const admin = yield* Admin
      const selection = yield* admin.resolve(reference)
      if ("runId" in selection) return yield* showRun(selection.runId, json)
      const details = yield* (yield* Tasks).describe(reference)
      const task = calls === undefined ? details : { ...details, ...(yield* latestCalls(details.number, calls)) }
      yield* json ? printJson(task) : print(detailsText(task, yield* admin.now, calls))
    }).pipe(Effect.provide([Tasks.layer, Runs.layer, Admin.layer]), withExistingDatabase(db)),
).pipe(
  Command.withDescription("Show a task with its input, result, attempts and calls, or a run"),
  Command.withExamples([{ command: "snap show 12", description: "Task number 12" }]),
)
