import { describe, expect, test } from "bun:test"
import { existsSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { spendBy, spendByTask } from "../../src/spend/report.ts"
import { root, snap, tempFolder } from "../support/cli.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { seed } from "./support.ts"

describe.each(dialects)("spending on %s", (dialect) => {
  test("is grouped and rolled up, with unknown prices and reserved money marked", async () => {
    await using database = await newDatabase(dialect)
    const at = Date.parse("2026-03-01T23:30Z")
    await seed(database, [
      { title: '=SUM(A1), "release"' },
      { title: "write", parent: 1, costs: [1], entry: { workerId: "ada", model: "m", at } },
      { name: "split", parent: 1, run: "r", costs: [2], entry: { origin: "reserved", at } },
      { name: "ask", addedBy: 3, run: "r", costs: [4, null], entry: { model: "m", at: at + 3_600_000 } },
      { name: "ask", costs: [null], entry: { model: "acme", at } },
    ])
    const pairs = ({ rows }) => rows.map((row) => [row.key, row.costUsd])
    expect(pairs(await database.run(spendBy("model")))).toEqual([
      ["m", 5],
      [null, 2],
      ["acme", null],
    ])
    expect(pairs(await database.run(spendBy("agent")))).toEqual([
      [null, 6],
      ["ada", 1],
    ])
    expect(pairs(await database.run(spendBy("name", { runId: "r" })))).toEqual([
      ["ask", 4],
      ["split", 2],
    ])
    const tree = await database.run(spendByTask())
    expect(tree.rows.map((row) => [row.number, row.depth, row.costUsd, row.ownCostUsd])).toEqual([
      [1, 0, 7, 0],
      [3, 1, 6, 2],
      [4, 2, 4, 4],
      [2, 1, 1, 1],
      [5, 0, null, null],
    ])
    expect(tree.total).toMatchObject({ costUsd: 7, reservedUsd: 2, entries: 5, unpriced: 2, inputTokens: 50 })

    const cost = (...args) => snap(["cost", "--db", database.db, ...args])
    const [table, csv, days, paris, subtree, unknown] = await Promise.all([
      cost(),
      cost("--by", "task", "--csv"),
      cost("--by", "day", "--json"),
      cost("--by", "day", "--json", "--timezone", "Europe/Paris", "--since", "2026-03-02", "--until", "2026-03-02"),
      cost("--task", "3", "--json"),
      cost("--run", "nope"),
    ])
    expect(table.stdout).toMatch(/RESERVED.*UNPRICED.*\nr +\$6\.00 +\$2\.00 +3 +1 /)
    expect(table.stderr).toContain("2 calls of unknown cost; includes $2.00 that was reserved")
    expect(csv.stdout).toContain(`t1,1,"'=SUM(A1), ""release""",,0,0,7,2,4,1,40,`)
    expect(csv.stdout).toContain("t5,5,ask,,0,,,0,1,1,")
    expect(pairs(days.json())).toEqual([
      ["2026-03-01", 3],
      ["2026-03-02", 4],
    ])
    expect(pairs(paris.json())).toEqual([["2026-03-02", 7]])
    expect(pairs(subtree.json())).toEqual([
      ["t3", 6],
      ["t4", 4],
    ])
    expect(unknown).toMatchObject({ code: 1, stderr: expect.stringContaining('No run has the id "nope"') })
  })

  test("counts once a task that became the parent of the one that added it", async () => {
    await using database = await newDatabase(dialect)
    await seed(database, [
      { name: "a", parent: 2, costs: [1] },
      { title: "b", addedBy: 1, costs: [2] },
    ])
    expect((await database.run(spendByTask())).rows.map((row) => row.depth === 0 && row.costUsd)).toEqual([3, false])
  })
})

test("a workflow's run teaches its forecast, and a short budget is warned of before the work starts", async () => {
  using folder = tempFolder()
  writeFileSync(
    join(folder.path, "flow.ts"),
    `import { task, workflow } from ${JSON.stringify(join(root, "src/index.ts"))}
     export const ask = task({ name: "ask", concurrency: 1 }, async (_, ctx) => {
       await ctx.spend(1, () => ctx.meter({ model: "m", usage: { prompt_tokens: 1e6, completion_tokens: 0 } }))
     })
     export default workflow((flow, { n }) => { for (let i = 0; i < Number(n); i++) flow.add(ask, { i }) })`,
  )
  writeFileSync(join(folder.path, "rates.json"), '{"m": {"inputCostPer1M": 1, "outputCostPer1M": 1}}')
  const cli = (...args) => snap(args, { cwd: folder.path, env: { SNAP_PRICES: "rates.json" } })
  expect((await cli("estimate", "flow.ts", "-p", "n=3")).stdout).toContain("There is no history")
  expect(existsSync(join(folder.path, ".snap"))).toBe(false)

  expect((await cli("run", "flow.ts", "-p", "n=2", "--budget", "2")).stderr).not.toContain("fall short")
  expect((await cli("estimate", "flow.ts", "-p", "n=30", "--json")).json().total).toMatchObject({
    samples: 2,
    cost: { p50: 30 },
  })
  const run = (budget) => cli("run", "flow.ts", "-p", "n=3", "--id", "r", "--budget", budget)
  expect((await run("2")).stderr).toContain(
    "likely to fall short. It has $2.00 left, and the work should cost about $3.00",
  )
  expect((await cli("estimate", "flow.ts", "-p", "n=3", "--id", "r", "--json")).json().total).toMatchObject({
    count: 1,
    cost: { mean: 1 },
  })
  expect(await run("3")).toMatchObject({ code: 0, stderr: expect.not.stringContaining("fall short") })
})

test("a plan is estimated, reported, excluded and forgotten from the command line", async () => {
  using folder = tempFolder()
  const cli = (...args) => snap(args, { cwd: folder.path })
  const refusals = await Promise.all([
    cli("estimate", "--size", "M", "--files", "many"),
    cli("estimate", "--size", "M", "--files", "1", "--complexity", "low", "--id", "mine"),
    cli("cost", "--since", "2026-03-02", "--until", "2026-03-01"),
    cli("budget", "set", "week", "5"),
  ])
  expect(refusals).toMatchObject([
    { code: 2, stderr: expect.stringContaining("--files must be") },
    { code: 2, stderr: expect.stringContaining("go with a workflow file") },
    { code: 2, stderr: expect.stringContaining("is after --until") },
    { code: 1, stderr: expect.stringContaining("day, month") },
  ])
  expect(existsSync(join(folder.path, ".snap"))).toBe(false)
  await cli("calibration", "alias", "Coder", "implement")
  const { estimate_id, step_costs } = (
    await cli("estimate", "--size", "s", "--files", "2", "--complexity", "low", "--steps", "coder, qa", "--json")
  ).json()
  expect(Object.keys(step_costs)).toEqual(["Implementation", "QA"])
  expect((await cli("calibration", "report", "$1.50")).stdout).toBe(`Recorded $1.50 as ${estimate_id}.\n`)
  expect((await cli("calibration", "report", "1.50")).stderr).toContain("No estimate is open")
  expect((await cli("calibration", "status")).stdout).toContain("1 of 3")
  expect((await cli("calibration", "exclude", estimate_id, "nope")).code).toBe(1)
  expect((await cli("calibration", "exclude", estimate_id)).code).toBe(0)
  expect((await cli("calibration", "history")).stdout).toContain("not learned: excluded")
  expect((await cli("calibration", "reset")).code).toBe(2)
  expect((await cli("calibration", "reset", "--yes", "--json")).json()).toEqual({ deleted: 1 })
  expect((await cli("cost", "--json")).json().total.costUsd).toBe(1.5)
})
