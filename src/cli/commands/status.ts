import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { now } from "../../store/connection/database.ts"
import { tasksByNum } from "../../store/tasks/rows.ts"
import { statusOfRun, tallyOfRun } from "../../store/tasks/runs.ts"
import { summarize } from "../../tasks/describe.ts"
import { makeExplainer } from "../../tasks/explain.ts"
import { selectionOf } from "../../tasks/selection.ts"
import { type OverallStatus, overallStatus } from "../../tasks/status.ts"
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
  const selection = yield* selectionOf(reference)
  const tallies = "runId" in selection ? yield* tallyOfRun(selection.runId) : [{ first: selection.nums[0], count: 1 }]
  const [explain, time] = [yield* makeExplainer, yield* now]
  const tasks = yield* Effect.forEach(yield* tasksByNum(tallies.map((tally) => tally.first)), (task) =>
    Effect.map(explain(task), (waiting) => ({ ...summarize(task, time), waiting })),
  )
  const alike = (number: number): number => tallies.find((tally) => tally.first === number)?.count ?? 1
  const lines = tasks.map((task) => {
    const more = alike(task.number) > 1 ? ` and ${alike(task.number) - 1} more` : ""
    return `#${task.number} ${oneLine(task.name, 60)}${more}: ${statusText(task)}${task.waiting ? `, ${oneLine(task.waiting)}` : ""}`
  })
  if (!("runId" in selection)) return yield* json ? printJson(tasks[0]) : print(lines.join("\n"))
  const status = yield* statusOfRun(selection.runId)
  yield* json
    ? printJson({
        run: selection.runId,
        status,
        groups: tasks.map((oldest) => ({ count: alike(oldest.number), oldest })),
      })
    : print([`Run ${oneLine(selection.runId)}: ${status}`, ...lines].join("\n"))
})

export const command = Command.make(
  "status",
  {
    reference: optionalArgument("task", "Only this task or run"),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ reference, json, db }) =>
    withExistingDatabase(db)(
      reference !== undefined
        ? statusOf(reference, json)
        : Effect.flatMap(overallStatus, (status) => (json ? printJson(status) : print(overallText(status)))),
    ),
).pipe(
  Command.withDescription("Show counts and workers, and why tasks are waiting"),
  Command.withExamples([{ command: "snap status 12", description: "Why task 12 is not running" }]),
)
