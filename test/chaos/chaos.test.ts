import { expect, test } from "bun:test"
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { root, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { chaos, short } from "./run.ts"

test.each(dialects)(
  "on %s, a short chaos run breaks no promise",
  async (dialect) => {
    const { violations, attempts, tasks } = await chaos({ dialect, seed: 1, ...short })
    expect(violations).toEqual([])
    expect(attempts.lost).toBeGreaterThan(0)
    expect(tasks.paused).toBeGreaterThan(0)
  },
  180_000,
)

test("the checker fails a snap whose attempt-token check is removed", async () => {
  using copy = tempFolder()
  for (const name of ["src", "package.json"]) cpSync(join(root, name), join(copy.path, name), { recursive: true })
  symlinkSync(join(root, "node_modules"), join(copy.path, "node_modules"))
  const file = join(copy.path, "src/store/tasks/settle.ts")
  const source = readFileSync(file, "utf8")
  const mutated = source.replace(/(export const holdsClaim = sql)`[^`]+`/, "$1`TRUE`")
  expect(mutated).not.toBe(source)
  writeFileSync(file, mutated)

  const cli = join(copy.path, "src/cli/main.ts")
  const { violations } = await chaos({
    dialect: "sqlite",
    seed: 1,
    graphs: 1,
    graphSize: 5,
    cli,
    only: ["freeze an engine until it is overtaken"],
  })
  expect(violations).toContainEqual(expect.stringMatching(/^second outcome: slow/))
}, 180_000)
