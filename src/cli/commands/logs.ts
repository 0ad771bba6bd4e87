import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import type { TaskOutput } from "../../tasks/tasks.ts"
import { counted } from "../../values/counted.ts"
import { withExistingDatabase } from "../database.ts"
import { countFlag, dbFlag, toggle } from "../flags.ts"
import { note, paint, plainText, print, write } from "../output.ts"

export const command = Command.make(
  "logs",
  {
    reference: Argument.String("task").pipe(Argument.withDescription("The task's number or id")),
    follow: toggle("follow", "Keep printing until the task has ended").pipe(Flag.withAlias("f")),
    attempt: countFlag("attempt", "Only this attempt"),
    json: toggle("json", "Print one JSON object for each piece of output"),
    db: dbFlag,
  },
  ({ reference, follow, attempt, json, db }) => {
    let last: TaskOutput | undefined

    const show = Effect.fnUntraced(function* (chunk: TaskOutput, attempts: number) {
      if (attempt !== undefined && chunk.attempt !== attempt) return
      const previous = last
      last = chunk
      if (json) return yield* print(JSON.stringify({ attempt: chunk.attempt, stream: chunk.stream, text: chunk.text }))
      if (chunk.attempt !== previous?.attempt && attempts > 1) {
        if (previous?.text.endsWith("\n") === false) yield* print("")
        yield* note(paint("dim", `── attempt ${chunk.attempt} ──`, process.stderr))
      }
      yield* Effect.promise(() =>
        write(process.stdout, plainText(chunk.text.replace(/\r(?!\n|$)/g, "\n").replace(/\r$/, ""))),
      )
    })

    return Effect.gen(function* () {
      const task = yield* (yield* Admin).readOutput(reference, follow, show)
      if (last !== undefined || json) return
      if (attempt === undefined) yield* note(`#${task.number} has printed nothing.`)
      else if (attempt <= task.attempts) yield* note(`Attempt ${attempt} of #${task.number} has printed nothing.`)
      else yield* note(`#${task.number} has had ${counted(task.attempts, "attempt")}.`)
    }).pipe(Effect.provide(Admin.layer), withExistingDatabase(db))
  },
).pipe(
  Command.withDescription("Print what a task has written to stdout and stderr"),
  Command.withExamples([{ command: "snap logs 12 --follow", description: "Watch a running task" }]),
)
