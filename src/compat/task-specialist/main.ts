/** `snap task`: the graph's agent tasks from a shell. It has its own option syntax and exit codes, and loads no effect/cli. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { legalFrom } from "../../agents/by-hand.ts"
import { loadProject, warnOfProject } from "../../agents/config/load.ts"
import { Project } from "../../agents/project.ts"
import { Refusal } from "../../agents/refusal.ts"
import { Tracker } from "../../agents/tracker.ts"
import { loggerLayer } from "../../cli/logging.ts"
import { exitWhenFlushed, oneLine, plainText, printAll, showingWarnings, write } from "../../cli/output.ts"
import { DependencyCycle, TaskNotFound } from "../../graph/errors.ts"
import type { Category } from "../../graph/status.ts"
import { warn } from "../../graph/warnings.ts"
import { databaseLayer } from "../../tasks/database.ts"
import { entryOf } from "../../values/maps.ts"
import { type Given, indexOfDb, parseArguments, refuse, synopsis } from "./arguments.ts"
import { changes } from "./changes.ts"
import { type TaskCommand, warning } from "./command.ts"
import { asInvoked, type Invocation } from "./invocation.ts"
import { reports } from "./reports.ts"
import { taskCommandNames } from "./statuses.ts"

/** The commands of `snap task`, by name. */
export const commands: Readonly<Record<string, TaskCommand>> = { ...changes, ...reports }

const describe = (name: string, command: TaskCommand): string =>
  `  ${synopsis(name, command)}\n      ${command.summary}`

const usage = ({ program }: Invocation): Array<string> => [
  `Usage: ${program} COMMAND [--db=FILE_OR_URL]`,
  "",
  ...Object.entries(commands).map(([name, command]) => describe(name, command)),
  "",
  "Options are written --name=value. Statuses: pending, in_progress, blocked, done.",
  "",
  "Examples:",
  `  ${program} create "Write the changelog" --priority=8`,
  `  ${program} claim --agent=ann`,
]

const isHelp = (arg: string | undefined): boolean => arg === "--help" || arg === "-h"

/** People here know tasks by their numbers, and statuses by four words, so refusals are put in those. */
const inNumbers = Effect.fnUntraced(function* (
  error: { readonly message: string },
  name: string,
  id: string | undefined,
) {
  if (error instanceof DependencyCycle) {
    const tasks = yield* (yield* Tracker).names(error.path)
    return yield* new DependencyCycle({ path: error.path.map((step) => `#${tasks.get(step)?.number ?? step}`) })
  }
  const legal = entryOf<ReadonlyArray<Category>>(legalFrom, name)
  if (error instanceof Refusal && error.field === "task" && legal !== undefined && id !== undefined) {
    const { number, category } = yield* (yield* Tracker).get(id)
    const status = `${category === "succeeded" ? "already " : ""}${taskCommandNames[category]}`
    const names = legal.map((each) => taskCommandNames[each]).join(" or ")
    return yield* refuse(`Task #${number} is ${status}; ${name} takes a task that is ${names}`)
  }
  if (!(error instanceof Refusal) || error.blockedBy === undefined || error.field === "parent")
    return yield* Effect.fail(error)
  const tasks = [...(yield* (yield* Tracker).names(error.blockedBy)).values()].sort((a, b) => a.number - b.number)
  const what = error.field === "children" ? "subtasks" : "dependencies"
  const lines = tasks.map((task) => `  → ${task.number}: ${oneLine(task.title)}`)
  return {
    lines: [warning(`Cannot ${name} task #${id?.replace("#", "")}: it has unfinished ${what}`), ...lines],
    code: 1,
  }
})

/** Lists here show numbers, so a number means that task even where another has the same digits as its id. */
const byNumber = Effect.fnUntraced(function* (reference: string) {
  if (!/^\d+$/.test(reference)) return reference
  const found = yield* (yield* Tracker).names([reference, `#${reference}`])
  const [named, numbered] = [found.get(reference), found.get(`#${reference}`)]
  if (named === undefined || named.number === numbered?.number) return reference
  // With #4 deleted, a repeated command must not go on to the task whose id is "4".
  yield* warn(`${reference} is read as a task's number. The task whose id is "${reference}" is #${named.number}.`)
  return `#${reference}`
})

const withNumbers = Effect.fnUntraced(function* (command: TaskCommand, { operands, options }: Given) {
  const slots = command.operands.split(" ")
  return {
    operands: yield* Effect.forEach(operands, (operand, index) =>
      /ID\]?$/.test(slots[index] ?? "") ? byNumber(operand) : Effect.succeed(operand),
    ),
    options: options.parent === undefined ? options : { ...options, parent: yield* byNumber(options.parent) },
  }
})

const run = Effect.fnUntraced(function* ([name, ...args]: ReadonlyArray<string>, invocation: Invocation) {
  const { db } = invocation
  if (name === undefined || name === "help" || isHelp(name)) return usage(invocation)
  const command = entryOf(commands, name)
  if (command === undefined) return yield* refuse(`Unknown command: ${name}. See "snap task help"`)
  if (isHelp(args[0])) return [describe(name, command)]
  const given = yield* parseArguments(name, command, args)
  const project = yield* Effect.flatMap(loadProject({ db: given.options.db ?? db }), warnOfProject)
  const by = { kind: "person", id: given.options.agent || "cli" } as const
  return yield* Tracker.use((tracker) => tracker.begin(by)).pipe(
    Effect.andThen(withNumbers(command, given)),
    Effect.flatMap((given) =>
      Effect.catch(
        command.run(given, by, (message) => asInvoked(invocation, message)),
        (error) => inNumbers(error, name, given.operands[0]),
      ),
    ),
    Effect.provideService(Project, project),
    Effect.provide(Tracker.layer),
    Effect.provide(databaseLayer({ db: given.options.db ?? db })),
  )
})

const explain = (cause: Cause.Cause<{ readonly message: string }>): string => {
  const error = cause.reasons.find(Cause.isFailReason)?.error
  if (error === undefined) return `snap hit a bug. Please report it with this trace:\n${Cause.pretty(cause)}`
  if (error instanceof TaskNotFound) return `Task #${error.task.replace(/^#/, "")} not found`
  return error instanceof Refusal
    ? [error.message, error.details, error.suggestion].filter(Boolean).join(" ")
    : error.message
}

/**
 * Runs `snap task ARGS` to its end, then exits the process with 0 or 1. `db` is the database unless `--db=` is given.
 * `task-heartbeat ARGS` is `["heartbeat", ...ARGS]`.
 */
export const runTaskCli = async (
  args: ReadonlyArray<string>,
  options: { readonly db?: string | undefined; readonly program?: string } = {},
): Promise<never> => {
  // Every other snap command takes `--db FILE`, and a wrapper may put it first.
  const at = indexOfDb(args)
  const isApart = args[at] === "--db" && at + 1 < args.length
  const db = isApart ? args[at + 1] : args[at]?.startsWith("--db=") ? args[at].slice("--db=".length) : options.db
  const rest = isApart ? args.toSpliced(at, 2) : args.slice(at === 0 ? 1 : 0)
  const invocation = { program: options.program ?? "snap task", db, isFlag: at !== -1 }

  const exit = await Effect.runPromiseExit(Effect.provide(showingWarnings(run(rest, invocation)), loggerLayer()))
  if (Exit.isFailure(exit)) {
    void write(process.stderr, `Error: ${plainText(asInvoked(invocation, explain(exit.cause)))}\n`)
    return exitWhenFlushed(1)
  }
  const { lines, code } = "code" in exit.value ? exit.value : { lines: exit.value, code: 0 }
  if (lines.length > 0) printAll(`${lines.join("\n")}\n`)
  return exitWhenFlushed(code)
}
