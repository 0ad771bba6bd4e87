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
    expect(attempts.suspended).toBeGreaterThan(0)
    expect(tasks.paused).toBeGreaterThan(0)
  },
  180_000,
)

/** The violations of a run whose engines have one piece of their source replaced. */
const violationsWithout = async (path, piece, replacement, options) => {
  using copy = tempFolder()
  for (const name of ["src", "package.json"]) cpSync(join(root, name), join(copy.path, name), { recursive: true })
  symlinkSync(join(root, "node_modules"), join(copy.path, "node_modules"))
  const source = readFileSync(join(copy.path, path), "utf8")
  expect(source).toMatch(piece)
  writeFileSync(join(copy.path, path), source.replace(piece, replacement))
  return (await chaos({ seed: 1, cli: join(copy.path, "src/cli/main.ts"), ...options })).violations
}

test("the checker fails a snap whose attempt-token check is removed", async () => {
  const run = { dialect: "sqlite", graphs: 1, graphSize: 5, only: ["freeze an engine until it is overtaken"] }
  const violations = await violationsWithout(
    "src/store/tasks/settle.ts",
    /(export const holdsClaim = sql)`[^`]+`/,
    "$1`TRUE`",
    run,
  )
  expect(violations).toContainEqual(expect.stringMatching(/^second outcome: slow/))
}, 180_000)

test("the checker fails a snap whose engines do not take turns at a limit", async () => {
  const run = { dialect: "postgres", graphs: 3, graphSize: 40, only: ["slow the network"], mix: { limited: 1 } }
  const violations = await violationsWithout("src/store/tasks/claim.ts", /yield\* tryTurn\(.*?`\)/, "true", run)
  expect(violations).toContainEqual(expect.stringMatching(/^limit: /))
}, 180_000)

test("the checker fails a snap whose calls reserve nothing", async () => {
  const run = { dialect: "sqlite", graphs: 2, graphSize: 30, only: ["kill an agent"], mix: { spending: 1 } }
  const violations = await violationsWithout(
    "src/engine/metering/account.ts",
    /Math\.ceil\(worst\.usd \* 1e9\)/,
    "1",
    run,
  )
  expect(violations).toContainEqual(expect.stringMatching(/^budget: .* spent/))
}, 180_000)

test("the checker fails a snap that gives a signal to more than one wait", async () => {
  const run = { dialect: "sqlite", graphs: 1, graphSize: 2, only: ["kill an agent"], mix: { waiting: 1 } }
  const violations = await violationsWithout("src/store/tasks/wake.ts", /AND s\.taken_by IS NULL/, "", run)
  expect(violations).toContainEqual(expect.stringMatching(/^waits: /))
}, 180_000)
