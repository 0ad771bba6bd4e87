import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { formatUsd } from "../../input/money.ts"
import { Admin } from "../../tasks/admin.ts"
import { Runs } from "../../tasks/runs.ts"
import { Tasks } from "../../tasks/tasks.ts"
import { withExistingDatabase } from "../database.ts"
import { dbFlag, jsonFlag } from "../flags.ts"
import { oneLine, paint, print, printJson, table } from "../output.ts"
import { resultText, warningLines } from "../views/run-report.ts"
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
    `${paint("bold", `Run ${oneLine(runId)}`)}  ${report.status}${report.costUsd > 0 ? `, ${formatUsd(report.costUsd)}` : ""}`,
  )
  yield* print(table(["TASK", "STATUS", "COUNT", "FIRST"], rows, { alignRight: [2] }))
  for (const line of warningLines(report)) yield* print(line)
  if (report.result !== null) yield* print(`\n${resultText(report)}`)
})

export const command = Command.make(
  "show",
  {
    reference: Argument.String("task").pipe(Argument.withDescription("A task's number or id, or a run's id")),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ reference, json, db }) =>
    Effect.gen(function* () {
      const admin = yield* Admin
      const selection = yield* admin.resolve(reference)
      if ("runId" in selection) return yield* showRun(selection.runId, json)
      const task = yield* (yield* Tasks).describe(reference)
      yield* json ? printJson(task) : print(detailsText(task, yield* admin.now))
    }).pipe(Effect.provide([Tasks.layer, Runs.layer, Admin.layer]), withExistingDatabase(db)),
).pipe(
  Command.withDescription("Show a task with its input, result and attempts, or a run"),
  Command.withExamples([{ command: "snap show 12", description: "Task number 12" }]),
)
