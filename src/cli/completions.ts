/** `--completions`: Effect's scripts, made to complete file names and to tell snap's commands apart. */
import * as Completions from "effect/cli/Completions"
import * as GlobalFlag from "effect/cli/GlobalFlag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { print } from "./output.ts"

const anyPath = { _tag: "Path", pathType: "either" } as const

/** Paths are taken as text, since `-`, a URL or a run's id may stand in their place. So any text may be a path. */
const withPaths = (command: Completions.CommandDescriptor): Completions.CommandDescriptor => ({
  ...command,
  flags: command.flags.map((flag) => (flag.type._tag === "String" ? { ...flag, type: anyPath } : flag)),
  arguments: command.arguments.map((each) => (each.type._tag === "String" ? { ...each, type: anyPath } : each)),
  subcommands: command.subcommands.map(withPaths),
})

/** Every toggle is off unless given, so `--no-json` and its like would only double each list. */
const withoutNegations = (command: Completions.CommandDescriptor): Completions.CommandDescriptor => ({
  ...command,
  flags: command.flags.map((flag) => ({ ...flag, negation: false })),
  subcommands: command.subcommands.map(withoutNegations),
})

/** Fish's own test looks at every word, and so takes `snap prices show` and `snap task list` for `show` and `list`. */
const byFirstWord = (script: string): string =>
  [
    "function __snap_command_is",
    "    set -l words (commandline -poc)",
    '    test "$words[2]" = $argv[1]',
    "end",
    script.replaceAll("-n '__fish_seen_subcommand_from ", "-n '__snap_command_is "),
  ].join("\n")

const scriptFor = (shell: Completions.Shell, snap: Completions.CommandDescriptor): string => {
  // Bash has a fallback on file names of its own, which quotes them better than a script can.
  if (shell === "bash") return `${Completions.generate("snap", shell, snap)}\ncomplete -o default -F _snap snap`
  const script = Completions.generate("snap", shell, withPaths(snap))
  return shell === "fish" ? byFirstWord(script) : script
}

/** Takes the place of Effect's own flag. */
export const completions: typeof GlobalFlag.Completions = {
  ...GlobalFlag.Completions,
  run: (shell, { command, builtIns }) =>
    Option.isNone(shell)
      ? Effect.void
      : print(scriptFor(shell.value, withoutNegations(Completions.fromCommand(command, { builtIns })))),
}
