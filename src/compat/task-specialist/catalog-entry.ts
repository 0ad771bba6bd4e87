import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"

/** Mostly here for the help text: `main.ts` hands `snap task` over before any of this loads. */
export const command = Command.make(
  "task",
  { args: Argument.String("command").pipe(Argument.variadic()) },
  ({ args }) => Effect.promise(async () => (await import("./main.ts")).runTaskCli(args)),
).pipe(
  Command.withDescription("Plan, claim and finish agent tasks from a shell"),
  Command.withExamples([{ command: "snap task help", description: "List its commands" }]),
)
