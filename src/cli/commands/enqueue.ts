import { existsSync } from "node:fs"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { isTaskName } from "../../define/registry.ts"
import { otlpLayer } from "../../engine/otlp.ts"
import { Admin } from "../../tasks/admin.ts"
import { draftChecked } from "../../tasks/enqueue.ts"
import { type Catalog, defaultTaskFolder, loadCatalog } from "../../tasks/files/catalog.ts"
import { withDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import {
  dbFlag,
  durationFlag,
  jsonFlag,
  moneyFlag,
  optional,
  optionalArgument,
  repeatedFlag,
  strictFlag,
  textFlag,
  timeFlag,
} from "../flags.ts"
import { readJsonArgument } from "../json-argument.ts"
import { note, oneLine, plainText, print, printJson } from "../output.ts"
import { printingToStderr } from "../workflow-file.ts"

/** The definition supplies the priority, the budget and the input schema. A task may be enqueued without it. */
const knownTasks = (paths: ReadonlyArray<string>) => {
  const none: Catalog = new Map()
  if (paths.length > 0) return loadCatalog(paths)
  if (!existsSync(defaultTaskFolder)) return Effect.succeed(none)
  return Effect.catch(loadCatalog([defaultTaskFolder]), (error) => Effect.as(note(plainText(error.message)), none))
}

export const command = Command.make(
  "enqueue",
  {
    name: Argument.String("name").pipe(Argument.withDescription("The task's name")),
    input: optionalArgument("json", "Its input as JSON, or - for standard input"),
    inputFile: textFlag("input-file", "Read the input from a JSON file"),
    options: {
      dependsOn: repeatedFlag("depends-on", "TASK", "A task that must succeed first; may be repeated"),
      after: repeatedFlag("after", "TASK", "A task that must have ended first, in any way; may be repeated"),
      priority: Flag.Int("priority").pipe(Flag.withDescription("Higher runs first"), optional),
      runAt: timeFlag("run-at", "Not before this time, such as 2026-03-01T14:00Z"),
      delay: durationFlag("delay", "Not before this long from now, such as 90s"),
      key: textFlag("key", "Enqueue nothing if a task of this name has this key"),
      keyLasts: textFlag("key-lasts", "Free the key after this long, such as 1h, or with until-end when its task ends"),
      debounce: durationFlag(
        "debounce",
        "Start once no call with this key has come for this long, with the latest input",
      ),
      maxWait: durationFlag("max-wait", "With --debounce, start at most this long after the first call"),
      budgetUsd: moneyFlag("budget", "The most that the task may spend"),
      strictBudget: strictFlag,
    },
    tasks: repeatedFlag(
      "tasks",
      "PATH",
      `Where the task is defined, to check its input (default: ${defaultTaskFolder}/)`,
    ),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const { name } = flags
    if (!isTaskName(name)) return yield* new UsageError({ message: `No task can be named "${name}".` })
    const input = yield* readJsonArgument("input", flags.input, flags.inputFile)
    const handler = (yield* printingToStderr(knownTasks(flags.tasks))).get(name)
    const drafts = yield* draftChecked(handler?.task ?? { options: { name } }, [input], flags.options)

    yield* Effect.gen(function* () {
      const { id, number: num, existed, hasWorker } = yield* (yield* Admin).enqueueByName(name, drafts)
      const taken =
        flags.options.debounce === undefined ? "already has this key" : "has not started, and now has this input"
      yield* note(existed ? `#${num} ${taken}.` : `Enqueued #${num} ${oneLine(name)}.`)
      if (!existed && !hasWorker) {
        yield* note(
          handler
            ? 'It will run once "snap worker" is started.'
            : "No worker knows this task yet; it waits until one does.",
        )
      }
      yield* flags.json ? printJson({ id, number: num, existed }) : print(id)
    }).pipe(
      Effect.provide(Admin.layer),
      withDatabase(flags.db),
      Effect.withSpan("snap enqueue", { kind: "producer" }),
      Effect.provide(otlpLayer),
    )
  }),
).pipe(
  Command.withDescription("Add a code task to the queue, and print its id"),
  Command.withExamples([
    { command: `snap enqueue resize '{"path": "a.png"}'`, description: "Enqueue with an input" },
    { command: "snap enqueue digest --delay 2h --key 2026-03-01", description: "Later, and only once" },
    { command: "snap enqueue reindex --key docs --debounce 30s", description: "Once the calls have stopped" },
  ]),
)
