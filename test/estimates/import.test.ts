import { describe, expect, test } from "bun:test"
import { readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { importTokencast } from "../../src/compat/tokencast/import.ts"
import { tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEstimator, smallPlan } from "./support.ts"

describe.each(dialects)("importing tokencast on %s", (dialect) => {
  test("relearns against the raw estimate, keeps what it cannot learn from, and adds nothing twice", async () => {
    await using snap = await newEstimator(dialect, {})
    using source = tempFolder()
    const plan = { ...smallPlan, review_cycles: 1, avg_file_lines: 10 }
    const raw = (await snap.estimate(plan)).estimate.expected
    const line = (day, more) => ({
      ...plan,
      timestamp: `2026-01-0${day}T09:00:00Z`,
      steps: ["Implementation", "QA", "PR Review Loop"],
      review_cycles_estimated: 1,
      file_brackets: { small: 3, medium: 0, large: 0 },
      expected_cost: raw * Math.SQRT2,
      actual_cost: raw * 2,
      ...more,
    })
    const ignored = [{ excluded: true }, { continuation: true }, { expected_cost: 0 }]
    const lines = [
      line(1),
      line(2),
      line(2),
      ...ignored.map((more, index) => line(4 + index, { actual_cost: 50, ...more })),
      [1],
    ]
    const text = `\ufeff${lines.map((value) => JSON.stringify(value)).join("\r\n")}\n{broken\n`
    writeFileSync(join(source.path, "history.jsonl"), text)
    writeFileSync(join(source.path, "agent-map.json"), '{" Coder ": "Implementation"}')

    const first = await snap.run(importTokencast(source.path))
    expect(first).toMatchObject({ imported: 6, learned: 3, badLines: 2, aliases: 1, alreadyPresent: 0 })
    expect(first.warnings.join("\n")).toMatch(/line 7.*line 8.*twice too high/s)
    expect(await snap.run(importTokencast(source.path))).toMatchObject({ imported: 0, aliases: 0, alreadyPresent: 6 })
    expect((await snap.estimate({ ...plan, steps: ["CODER", "qa"] })).estimate.expected).toBeCloseTo(raw * 2, 6)
    expect(await snap.ledger()).toBe(0)
    expect(readdirSync(source.path).sort()).toEqual(["agent-map.json", "history.jsonl"])
  })
})

test("a folder that is not tokencast's, or a broken alias file, is refused and nothing is stored", async () => {
  await using snap = await newEstimator()
  await expect(snap.run(importTokencast(snap.folder))).rejects.toThrow("neither history.jsonl nor agent-map.json")
  writeFileSync(join(snap.folder, "history.jsonl"), '{"expected_cost": 1, "actual_cost": 2}\n')
  writeFileSync(join(snap.folder, "agent-map.json"), "[1]")
  await expect(snap.run(importTokencast(snap.folder))).rejects.toThrow("must map names to steps")
  expect((await snap.history()).records).toEqual([])
})
