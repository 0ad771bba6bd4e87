import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import { Tasks } from "../../tasks/tasks.ts"
import { withExistingDatabase } from "../database.ts"
import { countFlag, dbFlag, jsonFlag, textFlag } from "../flags.ts"
import { note, oneLine, print, printJson, table } from "../output.ts"
import { elapsedText, progressText, statusText } from "../views/status-text.ts"

export const command = Command.make(
  "list",
  {
    status: textFlag("status", "Only these statuses, separated by commas; ready is one"),
    name: textFlag("name", "Only code tasks of this name"),
    run: textFlag("run", "Only this run's tasks"),
    limit: countFlag("limit", "The most tasks to show (default: 50)"),
    before: countFlag("before", "Only tasks with a lower number: the next page"),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ status, name, run, limit = 50, before, json, db }) =>
    Effect.gen(function* () {
      const statuses = status?.split(",").map((each) => each.trim())
      const rows = yield* (yield* Tasks).list({ statuses, name, run, before, limit: limit + 1 })
      const tasks = rows.slice(0, limit)
      if (json) yield* printJson(tasks)
      else if (tasks.length === 0)
        yield* note(
          (status ?? name ?? run ?? before) !== undefined
            ? 'No task matches. "snap status" counts the tasks by status.'
            : 'No tasks. "snap run FILE" and "snap enqueue NAME" add some.',
        )
      else {
        const time = yield* (yield* Admin).now
        const waits = tasks.some((task) => task.waitsFor) ? ["WAITS FOR"] : []
        const cells = tasks.map((task) => [
          String(task.number),
          oneLine(task.name, 48),
          statusText(task) + (task.progress ? ` ${progressText(task.progress)}` : ""),
          String(task.attempts),
          elapsedText(task, time),
          oneLine(task.run ?? "", 40),
          ...(waits.length > 0 ? [oneLine(task.waitsFor?.replace(/^waits for /, "") ?? "", 90)] : []),
        ])
        yield* print(
          table(["#", "TASK", "STATUS", "ATTEMPTS", "TIME", "RUN", ...waits], cells, { alignRight: [0, 3, 4] }),
        )
      }
      if (rows.length > limit) yield* note(`There are more: add --before ${tasks.at(-1)?.number}, or raise --limit.`)
    }).pipe(Effect.provide([Tasks.layer, Admin.layer]), withExistingDatabase(db)),
).pipe(
  Command.withDescription("List tasks, newest first"),
  Command.withExamples([{ command: "snap list --status failed,dead", description: "What went wrong" }]),
)
