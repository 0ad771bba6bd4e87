import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import { everyName, orNone, Tasks } from "../../tasks/tasks.ts"
import { counted } from "../../values/counted.ts"
import { withExistingDatabase } from "../database.ts"
import { dbFlag, jsonFlag, optionalArgument } from "../flags.ts"
import { note, oneLine, print, printJson } from "../output.ts"

export const command = Command.make(
  "resume",
  {
    reference: optionalArgument("target", "A task, a run, or a task name (default: all that is paused)"),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ reference, json, db }) =>
    Effect.gen(function* () {
      const [tasks, target] = [yield* Tasks, yield* (yield* Admin).resolveOrName(reference)]
      const by = { reason: "snap resume" }
      const { names: resumedNames, tasks: resumed } =
        "name" in target
          ? yield* tasks.resumeName(target.name, by)
          : { names: [], tasks: yield* orNone(tasks.resume(reference ?? [], by)) }
      const what = [
        ...resumedNames.map((name) => (name === everyName ? "all names" : `"${oneLine(name)}"`)),
        ...(resumed.length > 0 ? [counted(resumed.length, "task")] : []),
      ]
      yield* json
        ? printJson({ resumed, resumedNames })
        : print(what.length > 0 ? `Resumed ${what.join(", ")}.` : "Nothing to resume.")
      if ((yield* tasks.pausedNames).includes(everyName))
        yield* note('All names are still paused; "snap resume" alone lifts that.')
    }).pipe(Effect.provide([Tasks.layer, Admin.layer]), withExistingDatabase(db)),
).pipe(
  Command.withDescription("Let paused tasks be started again"),
  Command.withExamples([{ command: "snap resume resize", description: "Tasks of one name" }]),
)
