import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { type SignalReceipt, Tasks } from "../../tasks/tasks.ts"
import { withExistingDatabase } from "../database.ts"
import { dbFlag, jsonFlag, optionalArgument, textFlag } from "../flags.ts"
import { readJsonArgument } from "../json-argument.ts"
import { oneLine, print, printJson } from "../output.ts"

const receiptText = ({ number, status }: SignalReceipt, name: string): string =>
  ({
    delivered: `Sent "${name}" to #${number}, which waits for it.`,
    kept: `Sent "${name}" to #${number}. It is kept until the task waits for it.`,
    late: `Sent "${name}" to #${number}, too late for the wait of that name.`,
    repeat: `#${number} has had "${name}" with this key already.`,
  })[status]

export const command = Command.make(
  "signal",
  {
    task: Argument.String("task").pipe(Argument.withDescription("A task's number, id or key, or TASKNAME:KEY")),
    name: Argument.String("name").pipe(Argument.withDescription("The name that the task gives to ctx.waitFor")),
    value: optionalArgument("json", "The value as JSON, or - for standard input"),
    valueFile: textFlag("value-file", "Read the value from a JSON file"),
    key: textFlag("key", "Count signals with this name and key once"),
    run: textFlag("run", "The run in which the task has its key"),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* ({ task, name, key, run, json, db, ...flags }) {
    const value = yield* readJsonArgument("value", flags.value, flags.valueFile)
    const receipt = yield* Tasks.use((tasks) => tasks.signal(task, name, value, { key, run })).pipe(
      Effect.provide(Tasks.layer),
      withExistingDatabase(db),
    )
    yield* json ? printJson(receipt) : print(receiptText(receipt, oneLine(name)))
  }),
).pipe(
  Command.withDescription("Send a signal to a task that waits for it, or will"),
  Command.withExamples([
    {
      command: `snap signal order-17 paid '{"amount": 42}' --key evt_81`,
      description: "To the task with this key, once",
    },
  ]),
)
