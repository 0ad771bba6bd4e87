/** What the guides say differs from the replaced tools is what snap does. */
import { expect, test } from "bun:test"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { calculate } from "../../src/pricing.ts"
import { root } from "../support/cli.ts"
import { newStore } from "./support.ts"

const page = (name) => readFileSync(join(root, "docs", name), "utf8")

test("the guide for task-specialist lists the output that differs", async () => {
  const guide = page("moving-from-task-specialist.md")
  await using store = await newStore()
  const task = async (...args) => (await store.snap("task", ...args)).stdout
  await task("create", "Parent")
  await task("break", "1", "Child")
  const [refusal, board, json] = await Promise.all([task("complete", "1"), task("board"), task("export", "--json")])
  expect(guide).toContain(`\`${/Cannot complete.*/.exec(refusal)[0]}\``)
  expect(board).toStartWith("┌─")
  expect(guide).toMatch(/`board` .*box-drawing/)
  const [first, second] = Object.keys(JSON.parse(json)[0]).slice(-2)
  expect(guide).toContain(`with \`${first}\` and \`${second}\` last`)
})

test("the guide for gridctl gives the cost of cache tokens that have no rate", () => {
  const { total } = calculate("gpt-4", { inputTokens: 200, cacheReadTokens: 800 })
  expect(page("pricing.md")).toContain(`200 fresh and 800 cached tokens cost $${total},`)
})
