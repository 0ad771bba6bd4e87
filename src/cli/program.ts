import * as Cause from "effect/Cause"
import * as CliConfig from "effect/cli/CliConfig"
import * as CliError from "effect/cli/CliError"
import * as CliOutput from "effect/cli/CliOutput"
import * as Command from "effect/cli/Command"
import * as GlobalFlag from "effect/cli/GlobalFlag"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { platformServices } from "../platform/services.ts"
import { version } from "../version.ts"
import { catalog, type SnapCommand } from "./catalog.ts"
import { completions } from "./completions.ts"
import { ExitWith, UsageError } from "./failure.ts"
import { loggerLayer } from "./logging.ts"
import { endWhenReaderLeaves, exitWhenFlushed, note, plainText, showingWarnings } from "./output.ts"

const builtIns = [GlobalFlag.Help, GlobalFlag.Version, completions, GlobalFlag.LogLevel]

/** snap's own parsers explain themselves in whole sentences. */
const describeUsageError = (error: CliError.NonShowHelpErrors): string =>
  error._tag === "InvalidValue" && error.expected.startsWith(`"${error.value}"`)
    ? `--${error.option}: ${error.expected}`
    : error.message

/** Wrong usage gets its cause on stderr, not a page of help on stdout. */
const briefUsageErrors = CliOutput.layerPresenter({
  present: (event) =>
    event._tag === "InvalidInvocation"
      ? note(
          plainText(
            `snap: ${event.errors.map(describeUsageError).join("\n")}\nSee: ${event.commandPath.join(" ")} --help`,
          ),
        )
      : CliOutput.defaultPresenter.present(event),
})

/** Only help, completions and "did you mean" need every command. */
const loadCommands = async (name: string | undefined): Promise<Array<SnapCommand>> => {
  const named = name !== undefined && Object.hasOwn(catalog, name) ? catalog[name] : undefined
  const modules = await Promise.all((named ? [named] : Object.values(catalog)).map((load) => load()))
  return modules.map((module) => module.command)
}

/** Prints what went wrong, unless that was done already, and gives the exit code. */
const reportFailure = (cause: Cause.Cause<{ readonly message: string }>): number => {
  const error = cause.reasons.find(Cause.isFailReason)?.error
  if (error === undefined) {
    if (Cause.hasInterruptsOnly(cause)) return 130
    console.error(`snap hit a bug. Please report it with this trace:\n${Cause.pretty(cause)}`)
    return 1
  }
  if (error instanceof ExitWith) return error.code
  if (error instanceof CliError.ShowHelp) return error.errors.length === 0 ? 0 : 2
  console.error(`snap: ${plainText(error.message)}`)
  return error instanceof UsageError ? 2 : 1
}

/** `snap` with the subcommand of that name, or else with all of them. */
export const loadProgram = async (name?: string) =>
  Command.make("snap").pipe(
    Command.withDescription("One durable task graph for scripts and AI agents, that knows what the work costs."),
    Command.withExamples([
      { command: "snap run workflows/nightly.ts", description: "Run a workflow to its end" },
      { command: "snap ui", description: "Watch the tasks in a browser" },
      { command: 'eval "$(snap --completions bash)"', description: "Complete commands and flags in this shell" },
    ]),
    Command.withSubcommands(await loadCommands(name)),
  )

/** Runs one command line to its end, then exits the process. */
export const runCli = async (args: ReadonlyArray<string>): Promise<never> => {
  endWhenReaderLeaves()
  const snap = await loadProgram(args[0])
  const exit = await Command.runWith(snap, { version })(args).pipe(
    Effect.provide(Layer.mergeAll(platformServices, loggerLayer(), briefUsageErrors, CliConfig.layer({ builtIns }))),
    showingWarnings,
    Effect.runPromiseExit,
  )
  return exitWhenFlushed(Exit.isSuccess(exit) ? 0 : reportFailure(exit.cause))
}
