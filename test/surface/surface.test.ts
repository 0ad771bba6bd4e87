import { beforeAll, expect, test } from "bun:test"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { root, snap } from "../support/cli.ts"
import { helpPages } from "./commands.ts"
import { publicNames } from "./exports.ts"
import { currentPromises, recordedPromises, without } from "./promises.ts"

const found = {}

beforeAll(async () => {
  ;[found.names, found.pages] = await Promise.all([publicNames(), helpPages()])
  found.promises = await currentPromises(found.names, found.pages)
}, 120_000)

test("every recorded export, command, flag, MCP schema and migration is still honoured", () => {
  const advice = "Users rely on these lines of test/surface/promises.txt. Keep the old form beside the new one."
  expect(without(recordedPromises(), found.promises), advice).toEqual([])
})

test("nothing has become public without being recorded", () => {
  const advice = "If these are meant to be kept for good, run `bun run snapshot` and commit the result."
  expect(without(found.promises, recordedPromises()), advice).toEqual([])
})

test("every public name has a doc comment", () => {
  expect(found.names.filter((each) => !each.documented).map(({ entry, name }) => `${entry} ${name}`)).toEqual([])
})

test("every command's help has a description and an example of that command", async () => {
  const lacking = found.pages.filter(
    ({ path, description, examples = [] }) => !description || !examples.some(({ command }) => command.includes(path)),
  )
  expect(lacking.map(({ path }) => path)).toEqual([])
  expect((await snap(["task", "--help"])).stdout).toMatch(/Examples:\n +snap task /)
})

test("examples use only flags that their command has", () => {
  const unknown = found.pages.flatMap(({ examples = [] }) =>
    examples.flatMap(({ command }) => {
      const page = found.pages.findLast(({ path }) => `${command} `.includes(`${path} `))
      const known = [...page.flags, ...page.globalFlags].flatMap(({ name, aliases }) => [`--${name}`, ...aliases])
      const used = command.slice(command.lastIndexOf(page.path)).match(/(?<= )--?[a-z][\w-]*/g) ?? []
      return without(used, known).map((flag) => `${flag} in ${command}`)
    }),
  )
  expect(unknown).toEqual([])
})

test("the reference lists every command and every SNAP_ variable", () => {
  const reference = readFileSync(join(root, "docs/cli.md"), "utf8")
  const source = [...new Bun.Glob("{src,plugin}/**/*.ts").scanSync(root)].map((file) => readFileSync(join(root, file)))
  const names = [
    ...found.pages[0].subcommands.flatMap((group) => group.commands).map(({ name }) => name),
    ...new Set(source.join("").match(/\bSNAP_[A-Z_]+/g)),
  ]
  expect(names.filter((name) => !new RegExp(`\`${name}[\` ]`).test(reference))).toEqual([])
})

test("bash completes commands, subcommands, flags and their values", async () => {
  const script = (await snap(["--completions", "bash"])).stdout
  const complete = (line) => {
    const ask = `
      COMP_LINE=$1 COMP_POINT=\${#1} COMP_WORDS=($1) COMP_CWORD=$((\${#COMP_WORDS[@]} - 1))
      [[ $(complete -p snap) =~ -F\\ ([^ ]+) ]] && "\${BASH_REMATCH[1]}" snap "\${COMP_WORDS[COMP_CWORD]}"
      echo "\${COMPREPLY[*]}"`
    return Bun.spawnSync(["bash", "-s", line], { stdin: new Blob([script, ask]) })
      .stdout.toString()
      .trim()
  }
  expect(["snap re", "snap budget s", "snap worker --unt", "snap mcp --tools co"].map(complete)).toEqual([
    "retry resume restore",
    "set",
    "--until-idle",
    "core cost",
  ])
  const registered = Bun.spawnSync(["bash"], { stdin: new Blob([script, "complete -p snap"]) }).stdout.toString()
  expect(registered, "File names are completed where nothing else is.").toContain("-o default")
})
