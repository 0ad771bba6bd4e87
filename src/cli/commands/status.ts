import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import { type OverallStatus, Tasks } from "../../tasks/tasks.ts"
import { withExistingDatabase } from "../database.ts"
import { dbFlag, jsonFlag, optionalArgument } from "../flags.ts"
import { oneLine, paint, print, printJson, table } from "../output.ts"
import { statusText } from "../views/status-text.ts"

const overallText = ({ database, counts, paused, workers, waiting, runs }: OverallStatus): string => {
  const tasks = Object.entries(counts).map(([status, count]) => `${count} ${oneLine(status)}`)
  const facts = [
    ["Database", oneLine(database)],
    ["Tasks", tasks.join(", ") || "none"],
    ...(paused.length > 0 ? [["Paused", oneLine(paused.join(", ").replace("*", "everything"))]] : []),
    ...(workers.length === 0 ? [["Workers", "none running"]] : []),
    ...workers.map(({ id, tasks: names, run }) => [
      "Worker",
      oneLine(`${id}${run ? ` (run ${run})` : ""}: ${names.join(", ")}`, 160),
    ]),
    ...runs.map(({ id, status }) => ["Run", oneLine(`${id}: ${status === "running" ? "unfinished" : status}`)]),
  ].map(([label = "", text]) => `${paint("dim", label.padEnd(9))} ${text}`)
  if (waiting.length === 0) return facts.join("\n")

  const rows = waiting.map(({ name, count, oldest, reason }) => [
    oneLine(name ?? "(agent tasks)", 40),
    String(count),
    `#${oldest}`,
    oneLine(reason ?? "", 240),
  ])
  return `${facts.join("\n")}\n\n${table(["WAITING", "COUNT", "OLDEST", "WHY"], rows, { alignRight: [1] })}`
}

/** A task, or one task for each name and status of a run. */
const statusOf = Effect.fnUntraced(function* (reference: string, json: boolean) {
  const { run, groups } = yield* (yield* Admin).standing(reference)
  const lines = groups.map(({ count, oldest: task }) => {
    const more = count > 1 ? ` and ${count - 1} more` : ""
    return `#${task.number} ${oneLine(task.name, 60)}${more}: ${statusText(task)}${task.waiting ? `, ${oneLine(task.waiting)}` : ""}`
  })
  if (run === undefined) return yield* json ? printJson(groups[0]?.oldest) : print(lines.join("\n"))
  yield* json ? printJson({ ...run, groups }) : print([`Run ${oneLine(run.run)}: ${run.status}`, ...lines].join("\n"))
})

export const command = Command.make(
  "status",
  {
    reference: optionalArgument("task", "Only this task or run"),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ reference, json, db }) =>
    Effect.gen(function* () {
      if (reference !== undefined) return yield* statusOf(reference, json)
      const status = yield* (yield* Tasks).overview
      yield* json ? printJson(status) : print(overallText(status))
    }).pipe(Effect.provide([Tasks.layer, Admin.layer]), withExistingDatabase(db)),
).pipe(
  Command.withDescription("Show counts and workers, and why tasks are waiting"),
  Command.withExamples([{ command: "snap status 12", description: "Why task 12 is not running" }]),
)
