/** Sending a signal to a code task. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Tasks } from "../../tasks/tasks.ts"
import { ListedJson, optional, Ref, Text, valueOrText } from "../arguments.ts"
import { defineTool } from "../tool.ts"

export const signalTool = defineTool({
  name: "signal",
  description:
    "Send a value to a code task that waits for the signal name. task: number, id or key. A key counts once.",
  group: "graph",
  hint: "writes",
  input: {
    task: Ref,
    name: Text,
    value: optional(Schema.Unknown),
    value_json: optional(Text),
    key: optional(Text),
    run: optional(Text),
  },
  listedAs: { value: optional(ListedJson) },
  *run({ task, name, key, run, ...args }) {
    const value = yield* valueOrText("value", args.value, args.value_json)
    return yield* Tasks.use((tasks) => tasks.signal(task, name, value, { key, run })).pipe(Effect.provide(Tasks.layer))
  },
})
