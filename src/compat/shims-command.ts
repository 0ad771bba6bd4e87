import { lstatSync, mkdirSync, readFileSync, realpathSync, renameSync, writeFileSync } from "node:fs"
import { delimiter, join, resolve } from "node:path"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { jsonFlag, toggle } from "../cli/flags.ts"
import { note, plainText, print, printJson, shellWord } from "../cli/output.ts"
import { variable } from "../input/environment.ts"
import { runtimeFlags } from "../platform/spawn.ts"
import { shims } from "./shims.ts"

class ShimsRefused extends Data.TaggedError("ShimsRefused")<{ readonly message: string }> {}

const opening = "#!/bin/sh\n# A snap shim."

/** Full paths, as an MCP client starts its servers with a PATH of its own. */
const scriptFor = (name: string): string => {
  const words = [process.execPath, ...runtimeFlags(), realpathSync(process.argv[1] ?? ""), "--as", name]
  return `${opening} After moving snap or its runtime, run "snap shims" again.\nexec ${words.map(shellWord).join(" ")} "$@"\n`
}

const isSomeoneElses = (file: string): boolean => {
  const stats = lstatSync(file, { throwIfNoEntry: false })
  return (
    stats !== undefined && !(stats.isFile() && stats.size < 65_536 && readFileSync(file, "utf8").startsWith(opening))
  )
}

const writeShims = (folder: string, names: ReadonlyArray<string>, force: boolean): Array<string> => {
  mkdirSync(folder, { recursive: true })
  const files = names.map((name) => ({ name, file: join(folder, name) }))
  const inTheWay = files.filter(({ file }) => isSomeoneElses(file)).map(({ name }) => name)
  if (inTheWay.length > 0 && !force) {
    throw new Error(`it has another ${inTheWay.join(" and ")}. Replace that with --force, or choose with --only`)
  }
  for (const { name, file } of files) {
    // Renaming replaces a link itself, where writing would ruin the program that it points to.
    writeFileSync(`${file}.${process.pid}.partial`, scriptFor(name), { mode: 0o755 })
    renameSync(`${file}.${process.pid}.partial`, file)
  }
  return files.map(({ file }) => file)
}

/** `snap shims`. */
export const command = Command.make(
  "shims",
  {
    folder: Argument.String("dir").pipe(Argument.withDescription("Where to write them, such as ~/.local/bin")),
    only: Flag.Literals("only", Object.keys(shims)).pipe(
      Flag.withDescription("Write only this one; may be repeated"),
      Flag.atLeast(0),
    ),
    force: toggle("force", "Also replace files that are not snap's shims"),
    json: jsonFlag,
  },
  Effect.fnUntraced(function* ({ only, force, json, ...given }) {
    const folder = resolve(given.folder)
    const files = yield* Effect.try({
      try: () => writeShims(folder, only.length > 0 ? [...new Set(only)] : Object.keys(shims), force),
      catch: (error) =>
        new ShimsRefused({ message: `Cannot write to ${folder}: ${error instanceof Error ? error.message : error}.` }),
    })
    const isOnPath = ((yield* variable("PATH")) ?? "").split(delimiter).some((entry) => resolve(entry) === folder)
    if (json) return yield* printJson({ folder, files, isOnPath })
    yield* print(plainText(files.join("\n")))
    if (!isOnPath) yield* note(plainText(`To call them by name: export PATH=${shellWord(folder)}:"$PATH"`))
  }),
).pipe(
  Command.withDescription("Write commands that stand in for the tools that snap replaces"),
  Command.withExamples([
    { command: "snap shims ~/.local/bin", description: "All five" },
    { command: "snap shims bin --only task-graph-mcp", description: "Just one" },
  ]),
)
