import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Tasks } from "../../tasks/tasks.ts"
import { withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, referencesArgument, textFlag, toggle } from "../flags.ts"
import { reportChanged } from "../views/changed.ts"

const by = { reason: "snap cancel" }

export const command = Command.make(
  "cancel",
  {
    references: referencesArgument,
    name: textFlag("name", "Every unfinished task of this name"),
    force: toggle("force", "Also cancel clean-up steps and onFailure tasks"),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* ({ references, name, force, json, db }) {
    if ((name !== undefined) === references.length > 0) {
      return yield* new UsageError({ message: "Name the tasks or runs to cancel, or give --name." })
    }
    const nums = yield* Tasks.use((tasks) =>
      name === undefined ? tasks.cancel(references, { ...by, force }) : tasks.cancelName(name, by),
    ).pipe(Effect.provide(Tasks.layer), withExistingDatabase(db))
    yield* reportChanged("cancelled", nums, json)
  }),
).pipe(
  Command.withDescription("Cancel tasks or runs, and stop their processes"),
  Command.withExamples([{ command: "snap cancel 12 13", description: "Two tasks, with any that they added" }]),
)
