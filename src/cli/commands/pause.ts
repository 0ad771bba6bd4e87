import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import { everyName, orNone, Tasks } from "../../tasks/tasks.ts"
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
      const [tasks, target] = [yield* Tasks, yield* (yield* Admin).resolveOrName(reference)]
      if (!("name" in target)) {
        return yield* reportChanged(
          "paused",
          yield* orNone(tasks.pause(reference ?? [], { reason: "snap pause" })),
          json,
        )
      }
      yield* tasks.pauseName(target.name)
      const what = target.name === undefined ? "all code tasks" : `tasks named "${oneLine(target.name)}"`
      yield* json
        ? printJson({ pausedNames: [target.name ?? everyName] })
        : print(`Paused ${what}. Running attempts go on.`)
    }).pipe(Effect.provide([Tasks.layer, Admin.layer]), withDatabase(db)),
).pipe(
  Command.withDescription("Keep tasks from being started, on every engine"),
  Command.withExamples([
    { command: "snap pause", description: "Everything" },
    { command: "snap pause resize", description: "Tasks of one name, those enqueued later included" },
  ]),
)
