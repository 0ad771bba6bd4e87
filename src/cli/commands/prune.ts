import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Tasks } from "../../tasks/tasks.ts"
import { counted } from "../../values/counted.ts"
import { withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, durationFlag, jsonFlag, toggle } from "../flags.ts"
import { print, printJson } from "../output.ts"

export const command = Command.make(
  "prune",
  {
    olderThan: durationFlag("older-than", "Delete what ended more than this long ago, such as 30d"),
    agentTasks: toggle("agent-tasks", "Also agent tasks that belong to no run"),
    dryRun: toggle("dry-run", "Only count"),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ olderThan, agentTasks, dryRun, json, db }) =>
    Effect.gen(function* () {
      if (olderThan === undefined)
        return yield* new UsageError({ message: "Say what to delete, as in: snap prune --older-than 30d" })
      const pruned = yield* (yield* Tasks).prune({ olderThan, agentTasks, dryRun })
      const what = `${counted(pruned.tasks, "task")} and ${counted(pruned.runs, "run")}`
      yield* json ? printJson({ ...pruned, dryRun }) : print(`${dryRun ? "Would delete" : "Deleted"} ${what}.`)
    }).pipe(Effect.provide(Tasks.layer), withExistingDatabase(db)),
).pipe(
  Command.withDescription("Delete finished tasks and runs that nothing needs any more; their costs stay"),
  Command.withExamples([
    { command: "snap prune --older-than 30d --dry-run", description: "See what a month's retention would delete" },
  ]),
)
