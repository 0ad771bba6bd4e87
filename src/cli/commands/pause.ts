import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { everyName, pauseName, pauseTasks } from "../../store/tasks/control.ts"
import { pauseTarget } from "../../tasks/selection.ts"
import { withDatabase } from "../database.ts"
import { dbFlag, jsonFlag, optionalArgument } from "../flags.ts"
import { oneLine, print, printJson } from "../output.ts"
import { reportChanged } from "../views/changed.ts"

export const command = Command.make(
  "pause",
  {
    reference: optionalArgument("target", "A task, a run, or a task name (default: every name)"),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ reference, json, db }) =>
    Effect.gen(function* () {
      const target = yield* pauseTarget(reference)
      if (!("name" in target))
        return yield* reportChanged("paused", yield* pauseTasks(target, { reason: "snap pause" }), json)
      yield* pauseName(target.name ?? everyName)
      const what = target.name === undefined ? "all code tasks" : `tasks named "${oneLine(target.name)}"`
      yield* json
        ? printJson({ pausedNames: [target.name ?? everyName] })
        : print(`Paused ${what}. Running attempts go on.`)
    }).pipe(withDatabase(db)),
).pipe(
  Command.withDescription("Keep tasks from being started, on every engine"),
  Command.withExamples([
    { command: "snap pause", description: "Everything" },
    { command: "snap pause resize", description: "Tasks of one name, those enqueued later included" },
  ]),
)
