import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { judge } from "../../src/spend/admission.ts"
import { setBudget } from "../../src/store/spend/budget-changes.ts"
import * as calling from "../fixtures/calling.ts"
import { snap as cli } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { fixture, startWorker, until } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"

const tasks = fixture("calling.ts")
const budget = { budgetUsd: 0.1 }
const strict = { ...budget, strictBudget: true }
const ledger = async (snap) => (await snap.query("SELECT origin FROM snap.costs ORDER BY id")).map((row) => row.origin)

describe.each(dialects)("on %s", (dialect) => {
  test("bursts on two engines exceed a budget by one call at most, and a strict one by nothing", async () => {
    using llm = startProvider({ latency: 30 })
    await using snap = await newEngine(tasks, { dialect, maxWorkers: 2 })
    await using _other = await startWorker(snap.db, tasks)
    await snap.run(setBudget("month", 0.2, true))
    const ids = await calling.burst.delayMany(Array(6).fill({ url: llm.url, count: 10 }))
    const allPaused = () => Promise.all(ids.map((id) => snap.reaches(id, "paused")))
    const [first] = await allPaused()
    expect(first.waiting).toMatch(/refused a call that may cost up to \$0\.04\d*\. Lower its output cap.*--no-strict/)
    expect(llm.calls).toHaveLength(5)

    await snap.run(setBudget("month", 0.4, false))
    await allPaused()
    expect(llm.calls).toHaveLength(12)
    expect(await snap.query("SELECT * FROM snap.reservations")).toEqual([])
    expect(await ledger(snap)).toEqual(Array(12).fill("metered"))
  })

  test("a call of unknown cost counts at its worst case, and one with no finite worst case goes alone", async () => {
    using llm = startProvider({ latency: 30 })
    await using snap = await newEngine(tasks, { dialect })
    const dropped = await snap.reaches(
      await calling.oneByOne.delay({ url: llm.url, words: "[drop]" }, budget),
      "paused",
    )
    expect(llm.calls).toHaveLength(3)
    expect(dropped.costUsd).toBeGreaterThan(llm.bill())
    expect(dropped.costUsd).toBeLessThan(0.13)

    const id = await calling.searching.delay({ url: llm.url, count: 3 }, { budgetUsd: 1000 })
    expect(await snap.engine.result(id)).toEqual([200, 200, 200])
    expect(llm.mostInFlight()).toBe(1)
    const refused = await calling.searching.delay({ url: llm.url, count: 1 }, { budgetUsd: 1000, strictBudget: true })
    expect((await snap.reaches(refused, "paused")).waiting).toContain("no finite worst case")
    expect(llm.calls).toHaveLength(6)
  })
})

test("a burst whose worst cases are more than the budget is slowed, and none of it is refused", async () => {
  using llm = startProvider({ latency: 30 })
  await using snap = await newEngine(tasks)
  const input = { url: llm.url, count: 12, more: { messages: [{ role: "user", content: "[output 10]" }] } }
  for (const options of [budget, strict])
    expect(await snap.engine.result(await calling.burst.delay(input, options))).toBe(12)
  expect(llm.mostInFlight()).toBe(2)
})

test("a swallowed refusal pauses the task in every isolation, unless the task asks to deal with it", async () => {
  using llm = startProvider()
  await using snap = await newEngine(tasks)
  const input = { url: llm.url, count: 50 }
  for (const task of [calling.burst, calling.pooledBurst, calling.freshBurst]) {
    const paused = await snap.reaches(await task.delay(input, budget), "paused")
    expect(paused.waiting).toMatch(/is used up: \$0\.105\d* of \$0\.10 is spent/)
  }
  expect(llm.calls).toHaveLength(9)
  const lenient = await snap.ended(await calling.lenientBurst.delay(input, budget))
  expect(lenient).toMatchObject({ status: "completed", result: 3 })
  expect(JSON.stringify(lenient)).toContain("A call was refused")
  const caught = await snap.ended(await calling.catchingSpend.delay(undefined, budget))
  expect(caught).toMatchObject({ status: "completed", result: "went on" })
  expect(JSON.stringify(caught)).toContain("A call was refused")
})

test("of the steps around a refusal, only the one that was paid for is stored", async () => {
  using llm = startProvider()
  await using snap = await newEngine(tasks)
  const id = await calling.swallowing.delay({ url: llm.url, log: snap.log }, { budgetUsd: 0.03 })
  await snap.entry()
  writeFileSync(`${snap.log}.second.go`, "")
  await snap.reaches(id, "paused")
  expect(await snap.query("SELECT step FROM snap.checkpoints")).toEqual([{ step: "paid" }])
  await snap.run(setBudget("task:1", 1))
  expect(await snap.engine.result(id)).toEqual(["whole", "whole", "whole"])
  expect(llm.calls).toHaveLength(2)
})

test("a refusal does not wait for retries, and code that goes on retrying sends nothing", async () => {
  using llm = startProvider()
  await using snap = await newEngine(tasks)
  const input = { url: llm.url, log: snap.log }
  expect((await snap.reaches(await calling.retrying.delay(input, { budgetUsd: 0 }), "paused")).waiting).toContain(
    "used up",
  )
  await snap.reaches(await calling.stubborn.delay(input, { budgetUsd: 0 }), "paused")
  expect(await snap.entry(snap.entries().length + 2)).toMatchObject({ name: "BudgetExceeded" })
  writeFileSync(`${snap.log}.go`, "")
  expect(llm.calls).toEqual([])
})

test("a call that is given up while it waits for money is never sent, and holds nothing", async () => {
  using llm = startProvider({ routes: [[/^GET \/release/, () => ({ json: [llm.release()] })]] })
  await using snap = await newEngine(tasks)
  expect(await snap.engine.result(await calling.givingUp.delay({ url: llm.url }, budget))).toBe("TimeoutError")
  expect(await ledger(snap)).toEqual(["metered", "metered"])
})

test("no call waits for a reservation that waits for it", async () => {
  using llm = startProvider()
  await using snap = await newEngine(tasks)
  const input = { url: llm.url, log: snap.log, max: 0.1 }
  const ids = await Promise.all(
    [calling.holding, calling.awaitingOutside, calling.unread].map((task) => task.delay(input, budget)),
  )
  await until(
    async () => (await snap.query("SELECT 1 FROM snap.tasks WHERE name = 'burst' AND status = 'completed'")).length,
  )
  writeFileSync(`${snap.log}.go`, "")
  expect(await Promise.all(ids.map((id) => snap.engine.result(id)))).toEqual([undefined, undefined, [true, true]])
})

test("ctx.spend covers a call that a strict budget would refuse, but only until its maximum is spent", async () => {
  using llm = startProvider()
  await using snap = await newEngine(tasks)
  expect((await snap.ended(await calling.covered.delay({ url: llm.url, max: 0.04 }, strict))).status).toBe("completed")
  const over = await snap.reaches(await calling.covered.delay({ url: llm.url, max: 0.01, count: 9 }, budget), "paused")
  expect(JSON.stringify(over)).toContain("more than its maximum of $0.01")
  expect(llm.calls).toHaveLength(4)
})

test("a call that has long waited to be alone needs only to be the last", () => {
  const busy = { scope: "day", limit: 100, spent: 10, reserved: 20, strict: false }
  const need = { of: "call", nanoUsd: 500 }
  expect(judge(busy, need, 0, 29_000)).toEqual({ waitsFor: "day" })
  expect(judge(busy, need, 0, 30_000)).toEqual({ ceiling: 99 })
  expect(judge({ ...busy, reserved: 90 }, need, 0, 30_000)).toEqual({ waitsFor: "day" })
})

test("--strict stays with a budget that is raised, until --no-strict, and needs a budget", async () => {
  using llm = startProvider()
  await using snap = await newEngine([], { start: false })
  const run = (...flags) => cli(["run", tasks, "--id", "r", "--param", `url=${llm.url}`, "--db", snap.db, ...flags])
  const set = async (...words) => (await cli(["budget", "set", "r", ...words, "--json", "--db", snap.db])).json().budget
  expect(await run("--strict")).toMatchObject({ code: 1, stderr: expect.stringContaining("no budget to make strict") })
  expect((await run("--strict", "--budget", "0.1")).code).toBe(1)
  expect(llm.calls).toHaveLength(2)
  expect(await set("0.2")).toMatchObject({ limitUsd: 0.2, strict: true })
  expect(await set("0.2", "--no-strict")).toMatchObject({ strict: false })
  await expect(calling.burst.delay({}, { strictBudget: true })).rejects.toThrow("given with strictBudget")
})
