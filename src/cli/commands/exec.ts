import { isatty } from "node:tty"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import { startEngine } from "../../engine/engine.ts"
import { otlpLayer } from "../../engine/otlp.ts"
import { checkSettings } from "../../engine/settings.ts"
import { Foreground, type ProgramExit } from "../../platform/foreground.ts"
import { Budgets } from "../../spend/budgets.ts"
import { Admin } from "../../tasks/admin.ts"
import { catalogOf } from "../../tasks/files/catalog.ts"
import { newRunId } from "../../tasks/runs.ts"
import { Tasks } from "../../tasks/tasks.ts"
import { withDatabase } from "../database.ts"
import { exitCodeOf, ProgramTask } from "../exec/program-task.ts"
import { summaryLines } from "../exec/summary.ts"
import { ExitWith, UsageError } from "../failure.ts"
import { dbFlag, moneyFlag, strictFlag, textFlag, toggle } from "../flags.ts"
import { note, oneLine } from "../output.ts"

/** Ctrl-Z stops the heartbeats too, and the task must still be this process's after `fg`. */
const leaseOnTerminal = "24h"

/** A task that `snap pause` holds back would otherwise look like a program that hangs. */
const sayIfWaiting = Effect.fnUntraced(function* (id: string) {
  yield* Effect.sleep("1 second")
  const { attempts, waiting } = yield* (yield* Tasks).describe(id)
  if (attempts === 0 && waiting !== null) yield* note(`snap: The program has not started: ${oneLine(waiting)}`)
})

/** Runs an engine for this one task until it has ended, and gives the signal if one came before the program began. */
const work = Effect.fnUntraced(
  function* ({ task }: ProgramTask, foreground: Foreground, runId: string, taskId: string) {
    const tasks = yield* Tasks
    const heartbeatTimeout = isatty(0) ? leaseOnTerminal : undefined
    const settings = yield* checkSettings({ maxWorkers: 1, metering: true, heartbeatTimeout })
    const catalog = yield* catalogOf([{ path: "snap exec", tasks: new Set([task]) }])
    const engine = yield* startEngine(catalog, settings, { runId, taskId })
    yield* Effect.forkScoped(Effect.ignore(sayIfWaiting(taskId)))
    const signal = yield* Effect.raceAllFirst([
      Effect.as(tasks.waitForCompletion(taskId), undefined),
      Effect.promise(() => foreground.interrupted),
      engine.lost,
    ])
    if (signal !== undefined) yield* Effect.ignore(tasks.cancel(taskId))
    const exit = yield* Effect.promise(() => foreground.stop())
    return exit ?? (signal && { signal })
  },
  Effect.scoped,
  // The terminal is the program's.
  Effect.updateService(References.MinimumLogLevel, (level) => (level === "Info" ? "Warn" : level)),
)

/** A shell breaks out of a loop only for a command that the signal itself has ended. */
const endAs = ({ signal }: ProgramExit): void => {
  if (signal === "SIGINT" || signal === "SIGTERM" || signal === "SIGHUP")
    process.once("exit", () => process.kill(process.pid, signal))
}

export const command = Command.make(
  "exec",
  {
    argv: Argument.String("program").pipe(
      Argument.withDescription("The program and its arguments, after --"),
      Argument.variadic(),
    ),
    budget: moneyFlag("budget", "The most that the program may spend, with all earlier ones of the same --id"),
    strict: strictFlag,
    id: textFlag("id", "A name for the run; the same id goes on under the same budget"),
    relaySubscription: toggle(
      "relay-subscription",
      "Pass on the subscription login of Claude Code or Codex, and count its calls at API prices",
    ),
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const [name, ...args] = flags.argv
    if (!name) return yield* new UsageError({ message: "Name a program, as in: snap exec --budget 5 -- claude" })
    if (flags.id?.trim() === "") return yield* new UsageError({ message: "--id must not be empty." })
    const runId = flags.id ?? newRunId("exec")

    yield* Effect.gen(function* () {
      const [tasks, budgets] = [yield* Tasks, yield* Budgets]
      const foreground = yield* Effect.acquireRelease(
        Effect.sync(() => new Foreground()),
        (opened) => Effect.promise(() => opened.close()),
      )
      const program = new ProgramTask({ argv: [name, ...args], relaySubscription: flags.relaySubscription, foreground })
      const budget = { budgetUsd: flags.budget, strictBudget: flags.strict }
      const taskId = yield* (yield* Admin).addToExecRun(runId, budget, program.task, program.input)
      program.hasBudget = (yield* budgets.covering(taskId)).length > 0
      const stopped = yield* Effect.onError(work(program, foreground, runId, taskId), () =>
        // No other process could ever run it.
        Effect.ignore(tasks.cancel(taskId)),
      )

      const task = yield* tasks.describe(taskId)
      for (const line of summaryLines(program, task, yield* budgets.get(runId))) yield* note(`snap: ${line}`)
      if (task.status === "completed") return
      const exit = program.exit ?? stopped ?? { code: 1 }
      endAs(exit)
      return yield* new ExitWith({ code: exitCodeOf(exit) || 1 })
    }).pipe(
      Effect.scoped,
      Effect.provide([Tasks.layer, Budgets.layer, Admin.layer]),
      withDatabase(flags.db),
      Effect.withSpan("snap exec", { attributes: { "snap.run.id": runId } }),
      Effect.provide(otlpLayer),
    )
  }),
).pipe(
  Command.withDescription("Run any program, and meter and cap its calls to models"),
  Command.withExamples([
    { command: "snap exec --budget 5 -- claude", description: "Cap a coding agent" },
    { command: "snap exec --id nightly -- python job.py", description: "Meter a script, in the run of that id" },
  ]),
)
