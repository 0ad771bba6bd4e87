import { describe, expect, test } from "bun:test"
import { resumeForNewPeriod } from "../../src/spend/budgets.ts"
import { setBudget } from "../../src/store/spend/budget-changes.ts"
import { ask } from "../fixtures/sdk-clients.ts"
import { adder, parallel, pooledSpender, slowToGiveUp, spender } from "../fixtures/spending.ts"
import { snap as cli } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { chatCost, startLlm } from "../support/llm.ts"
import { fixture, startWorker, until } from "../support/processes.ts"

const tasks = fixture("spending.ts")
const ledger = (snap) => snap.query("SELECT origin, nano_usd FROM snap.costs ORDER BY id")

describe.each(dialects)("on %s", (dialect) => {
  test("three engines race 200 tasks against one budget, one is killed, and the server's own count stays within it", async () => {
    using llm = startLlm({ latency: 20 })
    await using snap = await newEngine([], { dialect, start: false })
    const [budget, max] = [0.05, 0.001]
    await cli(["budget", "set", "month", String(budget), "--db", snap.db])
    const start = () => startWorker(snap.db, tasks, { args: ["--workers", "3"] })
    await using doomed = await start()
    // Its calls are under way for certain when it dies.
    await pooledSpender.delayMany(Array(2).fill({ url: llm.url, max, body: { hold: true } }))
    await until(() => llm.served.length === 2)
    await using _second = await start()
    await using _third = await start()
    await pooledSpender.delayMany(Array(198).fill({ url: llm.url, max }))
    await until(() => llm.served.length >= 40)
    doomed.kill("SIGKILL")
    llm.release()

    await until(
      async () =>
        (await snap.query("SELECT 1 FROM snap.tasks WHERE status NOT IN ('completed', 'paused') LIMIT 1")).length === 0,
    )
    const [shown] = (await cli(["budget", "--json", "--db", snap.db])).json()
    expect(llm.served.length * chatCost).toBeLessThanOrEqual(shown.spentUsd)
    expect(shown.spentUsd).toBeLessThanOrEqual(budget)
    expect(shown.reservedUsd).toBe(0)
    expect(shown.leftUsd).toBeLessThan(max)
    expect((await ledger(snap)).filter((entry) => entry.origin === "reserved").length).toBeGreaterThanOrEqual(2)

    await cli(["budget", "set", "month", "1", "--db", snap.db])
    await until(async () => (await snap.query("SELECT 1 FROM snap.tasks WHERE status = 'completed'")).length === 200)
  }, 120_000)

  test("a task's budget covers the tasks that it adds", async () => {
    using llm = startLlm()
    await using snap = await newEngine(tasks, { dialect })
    const id = await adder.delay({ url: llm.url, max: 0.0004 }, { budgetUsd: 0.0005 })
    await until(async () => (await snap.query("SELECT 1 FROM snap.tasks WHERE status = 'paused'")).length)
    expect(llm.served).toHaveLength(1)
    await snap.run(setBudget("task:1", 0.001))
    expect(await snap.engine.result(id)).toEqual([1, 1])
  })
})

test("without spend, a used-up budget refuses the next call; the task is paused, keeps its steps and spends no retry", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const id = await spender.delay({ url: llm.url, calls: 5 }, { budgetUsd: 0.001 })
  expect((await snap.reaches(id, "paused")).waiting).toBe(
    'paused: The budget of task #1 is used up: $0.00117 of $0.001 is spent. Raise it with "snap budget set 1 USD".',
  )
  expect(llm.served).toHaveLength(3)
  expect((await cli(["budget", "remove", "1", "--db", snap.db])).stderr).toContain("1 paused task will try again")
  expect(await snap.ended(id)).toMatchObject({
    status: "completed",
    history: [{ outcome: "paused" }, { outcome: "completed" }],
  })
  expect(llm.served).toHaveLength(5)
})

test("a refusal that an SDK wraps in its own error still pauses the task", async () => {
  using llm = startLlm()
  await using snap = await newEngine(fixture("sdk-clients.ts"))
  await snap.reaches(await ask.delay({ url: llm.url, how: "chat" }, { budgetUsd: 0 }), "paused")
  expect(llm.served).toEqual([])
})

test("a reservation waits while others may still free enough, even the attempt's own", async () => {
  using llm = startLlm({ latency: 20 })
  await using snap = await newEngine(tasks)
  expect(await snap.engine.result(await parallel.delay({ url: llm.url, max: 0.01 }, { budgetUsd: 0.011 }))).toEqual([
    200, 200, 200,
  ])
  expect(await ledger(snap)).toEqual(Array(3).fill({ origin: "metered", nano_usd: 390_000 }))
})

test("a crashed attempt's open reservation counts as spent, and is marked so; a refused call's does not", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  await snap.engine.result(await spender.delay({ url: llm.url, max: 0.5, body: { fail: true } }))
  const id = await spender.delay({ url: llm.url, max: 0.25, body: { hold: true }, log: snap.log })
  await until(() => llm.served.length)
  process.kill((await snap.entry()).pid, "SIGKILL")
  expect(await snap.ended(id)).toMatchObject({ status: "dead", costUsd: 0.25 })
  expect(await ledger(snap)).toEqual([
    { origin: "metered", nano_usd: null },
    { origin: "reserved", nano_usd: 250_000_000 },
  ])
  expect(await snap.query("SELECT * FROM snap.reservations")).toEqual([])
})

test("a day's budget counts today only, and a new day resumes what it paused", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  await snap.run(setBudget("day", 0.0003))
  const id = await spender.delay({ url: llm.url, calls: 2 })
  await snap.reaches(id, "paused")
  await snap.run(resumeForNewPeriod)
  expect((await snap.engine.describe(id)).attempts).toBe(1)
  await snap.query("UPDATE snap.costs SET at = at - 86400000")
  await snap.query("UPDATE snap.tasks SET updated_at = updated_at - 86400000")
  await snap.run(resumeForNewPeriod)
  expect(await snap.engine.result(id)).toBe(2)
})

test("a budget for nothing, or of no amount, is refused", async () => {
  await using snap = await newEngine([], { start: false })
  const set = (...args) => cli(["budget", "set", ...args, "--db", snap.db])
  const runs = await Promise.all([set("week", "5"), set("day", "5,5"), set("day", "9999999999")])
  expect(runs.map((run) => run.code)).toEqual([1, 2, 1])
  expect(await snap.query("SELECT * FROM snap.budgets")).toEqual([])
})

test("a reservation for a request that snap cannot price counts as spent", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const input = { url: llm.url, calls: 9, max: 0.17, path: "images/generations", body: { model: null } }
  expect((await snap.reaches(await spender.delay(input, { budgetUsd: 0.4 }), "paused")).costUsd).toBe(0.34)
})

test("a budget that is raised while the refused handler gives up leaves no task paused", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const id = await slowToGiveUp.delay({ url: llm.url, log: snap.log }, { budgetUsd: 0 })
  await snap.entry()
  await snap.run(setBudget("task:1", 1))
  await Bun.write(`${snap.log}.go`, "")
  expect(await snap.engine.result(id)).toBe(200)
})
