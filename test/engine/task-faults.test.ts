/** Tasks that misbehave, in real processes. */
import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { keptAtEachEnd } from "../../src/engine/attempt/output-log.ts"
import { Engine } from "../../src/index.ts"
import * as faults from "../fixtures/faults.ts"
import { dialects } from "../support/database.ts"
import { newEngine, writeProject } from "../support/engine.ts"
import { fixture, isAlive, journal, startWorker, until, untilGone } from "../support/processes.ts"

const tasks = fixture("faults.ts")

test("a task that blocks its event loop for many leases is not reclaimed, and runs once", async () => {
  await using snap = await newEngine(tasks, { heartbeatTimeout: 1000 })
  await using rival = new Engine({ db: snap.db, tasks, heartbeatTimeout: 1000 })
  await rival.start()
  const id = await faults.blocking.delay({ log: snap.log })
  await snap.entry()
  await until(async () => (await snap.query("SELECT 1 FROM snap.tasks WHERE lease_until - claimed_at > 4500")).length)
  writeFileSync(`${snap.log}.go`, "")
  expect(await snap.ended(id)).toMatchObject({ status: "completed", attempts: 1 })
  expect(snap.entries()).toHaveLength(1)
})

test("only its timeout stops a task that spins", async () => {
  await using snap = await newEngine(tasks)
  expect(await snap.ended(await faults.spinning.delay())).toMatchObject({
    status: "failed",
    error: { name: "TimeoutError" },
    history: [{ outcome: "timed_out", signal: "SIGTERM" }],
  })
})

test("a crash is a lost attempt with its reason, and other work goes on", async () => {
  await using snap = await newEngine(tasks)
  const ids = [...(await faults.crashing.delayMany(["exit", "segfault", "stray"])), await faults.hungry.delay()]
  const [exited, segfault, stray, hungry] = await Promise.all(ids.map(snap.ended))
  expect(exited).toMatchObject({
    status: "dead",
    error: { message: "The process exited with code 0 before the task returned." },
  })
  expect(segfault).toMatchObject({
    status: "dead",
    history: [{ outcome: "lost", signal: expect.stringMatching(/^SIG(SEGV|ILL|TRAP)$/) }],
  })
  expect(stray).toMatchObject({ status: "failed", error: { message: "nobody caught me" } })
  expect(hungry).toMatchObject({
    status: "dead",
    error: { name: "OutOfMemory", message: expect.stringContaining("limit is 150 MB") },
  })
  expect(await snap.output(exited.number)).toBe("last words\n")
  expect(await snap.engine.result(await faults.fine.delay({ log: snap.log, label: "after" }))).toBe("after")
})

test("a time-out, a cancel and a plain return each end the grandchild that holds the pipes", async () => {
  await using snap = await newEngine(tasks)
  const logs = ["timed", "cancelled", "returned"].map((name) => `${snap.log}.${name}`)
  writeFileSync(`${logs[2]}.go`, "")
  const ids = [
    await faults.timedParent.delay({ log: logs[0] }),
    ...(await faults.parent.delayMany([{ log: logs[1] }, { log: logs[2] }])),
  ]
  const entries = await Promise.all(logs.map((log) => until(() => journal(log)[0])))
  await snap.engine.cancel(ids[1])
  expect((await Promise.all(ids.map(snap.ended))).map((task) => task.status)).toEqual([
    "failed",
    "cancelled",
    "completed",
  ])
  await untilGone(entries.flatMap(({ pid, grandchild }) => [pid, grandchild]))
})

test("the last drain is bounded when something outside the group holds the pipes", async () => {
  await using snap = await newEngine(tasks)
  const id = await faults.timedParent.delay({ log: snap.log, escape: true, spin: true })
  const { grandchild } = await snap.entry()
  try {
    expect((await snap.ended(id)).status).toBe("failed")
  } finally {
    if (isAlive(grandchild)) process.kill(grandchild, "SIGKILL")
  }
})

test("endless output stalls nothing, and is capped with its head, its tail and a note", async () => {
  await using snap = await newEngine(tasks)
  const ids = [await faults.flooding.delay(), await faults.verbose.delay()]
  const [flooding, verbose] = await Promise.all(ids.map(snap.ended))
  expect([flooding.error.name, verbose.result]).toEqual(["TimeoutError", "returned"])
  for (const { number } of [flooding, verbose]) {
    const output = await snap.output(number)
    expect(output).toStartWith("the head\n")
    expect(output).toMatch(/\[snap: \d+ characters of output were left out here\]/)
    expect(output.length).toBeWithin(2 * keptAtEachEnd, 2.5 * keptAtEachEnd)
  }
  expect(await snap.output(verbose.number)).toEndWith("éé\nthe tail\n")
  expect(await snap.output(verbose.number)).not.toContain("\ufffd")
})

test("a result and a checkpoint sent at the last moment are not lost, large or small", async () => {
  await using snap = await newEngine(tasks, { maxWorkers: 4 })
  const sizes = [...Array(30).keys(), 5_000_000]
  const ids = await faults.hasty.delayMany(sizes)
  expect(await Promise.all(ids.map(async (id) => (await snap.engine.result(id)).length))).toEqual(sizes)
  expect(
    (await snap.query("SELECT state FROM snap.checkpoints ORDER BY task_num")).map((row) => Number(row.state)),
  ).toEqual(sizes)
})

describe.each(dialects)("on %s", (dialect) => {
  test("binary output is stored, and nothing printed passes for a message", async () => {
    await using snap = await newEngine(tasks, { dialect })
    expect(await snap.engine.result(await faults.binary.delay())).toBe("genuine")
    expect(await snap.output(1)).toMatch(/ABCDEF.*forged/s)
  })

  test("whatever is thrown is recorded", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const ids = await faults.throwing.delayMany(["nul", "surrogate", "loop", "text", "nothing", "object", "hostile"])
    const ended = await Promise.all(ids.map(snap.ended))
    expect(new Set(ended.map((task) => task.status))).toEqual(new Set(["failed"]))
    expect(ended.map((task) => task.error.message)).toEqual([
      "a\0b",
      "a\ud800b",
      "a loop",
      "only text",
      "undefined",
      '{"code":"42"}',
      "",
    ])
    expect(ended[2].error.fields).toEqual({ self: { loop: "[circular]" } })
  })
})

test("a file that stops loading is reported and backed off from, and burns through no task", async () => {
  await using snap = await newEngine([], { start: false })
  const broken = `${snap.folder}/broken`
  const file = writeProject(snap.folder, {
    "fragile.ts": `IMPORTS
      import { appendFileSync, existsSync } from "node:fs"
      if (process.send && existsSync(${JSON.stringify(broken)})) {
        appendFileSync(${JSON.stringify(snap.log)}, JSON.stringify({ at: Date.now() }) + "\\n")
        throw new Error("the config is missing")
      }
      export const fragile = task({ name: "fragile", maxRetries: 0 }, (n) => n)`,
  })
  writeFileSync(broken, "")
  const ids = await (await import(file)).fragile.delayMany([...Array(20).keys()])
  await using worker = await startWorker(snap.db, file, { args: ["--workers", "2"] })
  await worker.says(/(warn: .*?the config is missing.*?){4}/s)

  const [tried] = await snap.query(
    "SELECT COUNT(*) AS tasks, SUM(failures) AS failures FROM snap.tasks WHERE attempt > 0",
  )
  expect(tried.tasks).toBeLessThanOrEqual(2)
  expect(tried.failures ?? 0).toBe(0)
  const [before, last] = snap.entries().slice(-2)
  expect(last.at - before.at).toBeGreaterThan(700)

  await Bun.file(broken).delete()
  expect(await Promise.all(ids.map((id) => snap.engine.result(id)))).toEqual([...Array(20).keys()])
})
