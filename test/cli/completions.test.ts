import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { snap, tempFolder } from "../support/cli.ts"

const fish = Bun.which("fish")

test("zsh's script offers files for a path, and no negated toggles", async () => {
  const { stdout } = await snap(["--completions", "zsh"])
  expect(stdout).toMatch(/default export is a workflow:_files'/)
  expect(stdout).toMatch(/--db\[.*:_files'/)
  expect(stdout).not.toContain("--no-json")
})

test.skipIf(fish === null)("fish completes files, and each command's own flags (needs fish on PATH)", async () => {
  using folder = tempFolder()
  writeFileSync(join(folder.path, "nightly.ts"), "")
  writeFileSync(join(folder.path, "script"), (await snap(["--completions", "fish"])).stdout)
  const complete = (line) =>
    Bun.spawnSync([fish, "--no-config", "-c", "source script; complete -C $argv[1]", line], { cwd: folder.path })
      .stdout.toString()
      .match(/^[^\t\n]+/gm)
  expect(["snap run nigh", "snap list --db nigh", "snap budget se", "snap cost --by run --wor"].map(complete)).toEqual([
    ["nightly.ts"],
    ["nightly.ts"],
    ["set"],
    null,
  ])
})
