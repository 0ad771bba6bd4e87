import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Tasks } from "../../tasks/tasks.ts"
import { withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, referencesArgument, textFlag, toggle } from "../flags.ts"
import { reportChanged } from "../views/changed.ts"

const by = { reason: "snap retry" }

export const command = Command.make(
  "retry",
  {
    references: referencesArgument,
    failed: toggle("failed", "Every failed or dead task"),
    name: textFlag("name", "With --failed, only tasks of this name"),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* ({ references, failed, name, json, db }) {
    if (failed === references.length > 0 || (name !== undefined && !failed)) {
      return yield* new UsageError({ message: "Name the tasks or runs to retry, or give --failed." })
    }
    const nums = yield* Effect.gen(function* () {
      const tasks = yield* Tasks
      return yield* failed ? tasks.retryFailed({ name, ...by }) : tasks.retry(references, by)
    }).pipe(Effect.provide(Tasks.layer), withExistingDatabase(db))
    yield* reportChanged("retried", nums, json)
  }),
).pipe(
  Command.withDescription("Give failed, dead or cancelled tasks a new set of retries; those skipped for them follow"),
  Command.withExamples([
    { command: "snap retry 12", description: "One task" },
    { command: "snap retry --failed --name resize", description: "All that failed of one name" },
  ]),
)
