import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { enqueueDue } from "../../src/engine/maintenance/scheduler.ts"
import { Engine } from "../../src/index.ts"
import { toHandler } from "../../src/tasks/files/handler.ts"
import { free, metered, onePerTenant, twoAtOnce } from "../fixtures/limits.ts"
import { snap as cli } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { fixture, until } from "../support/processes.ts"

const tasks = fixture("limits.ts")

/** Two more engines on the same database. */
const rivals = async (db, files = tasks) => {
  const engines = [1, 2].map(() => new Engine({ db, tasks: files }))
  await Promise.all(engines.map((engine) => engine.start()))
  return { [Symbol.asyncDispose]: () => Promise.all(engines.map((engine) => engine.stop())) }
}

const mostAtOnce = (entries) => {
  let running = 0
  return Math.max(...entries.map(({ change }) => (running += change)))
}

describe.each(dialects)("on %s", (dialect) => {
  test("a concurrency limit holds across engines", async () => {
    await using snap = await newEngine(tasks, { dialect })
    await using _ = await rivals(snap.db)
    const ids = await twoAtOnce.delayMany(Array(30).fill({ log: snap.log }))
    await Promise.all(ids.map((id) => snap.engine.result(id)))
    expect(mostAtOnce(snap.entries())).toBe(2)
  })

  test("a full key holds back its own tasks in order, and starves no others", async () => {
    await using snap = await newEngine(tasks, { dialect, maxWorkers: 3 })
    await using _ = await rivals(snap.db)
    const busy = await onePerTenant.delayMany(
      [{ log: snap.log, tenant: "busy", gated: true }, ...Array(40).fill({ log: snap.log, tenant: "busy" })],
      { priority: 9 },
    )
    const others = await onePerTenant.delayMany(["a", "b", "a", "b", "a"].map((tenant) => ({ log: snap.log, tenant })))
    await Promise.all([...others, await free.delay()].map((id) => snap.engine.result(id)))
    expect((await snap.engine.describe(busy[5])).waiting).toBe("held by its limit (1 at once per key)")

    writeFileSync(`${snap.log}.go`, "")
    await Promise.all(busy.map((id) => snap.engine.result(id)))
    for (const entries of Map.groupBy(snap.entries(), (entry) => entry.tenant).values())
      expect(mostAtOnce(entries)).toBe(1)
    const order = (
      await snap.query("SELECT task_num FROM snap.events WHERE status = 'running' AND task_num <= 41 ORDER BY id")
    ).map((row) => row.task_num)
    expect(order).toEqual(order.toSorted((a, b) => a - b))
  })

  test("a rate limit holds in every window, for each key, across engines", async () => {
    await using snap = await newEngine(tasks, { dialect })
    await using _ = await rivals(snap.db)
    const ids = await metered.delayMany(["a", "b"].flatMap((tenant) => Array(8).fill({ tenant })))
    await Promise.all(ids.map((id) => snap.engine.result(id)))
    const starts = (await snap.query("SELECT claimed_at FROM snap.tasks ORDER BY num")).map((row) => row.claimed_at)
    for (const times of [starts.slice(0, 8), starts.slice(8)]) {
      for (let index = 3; index < 8; index++) expect(times[index] - times[index - 3]).toBeGreaterThanOrEqual(400)
    }
    expect(starts[10]).toBeLessThan(starts[3])
  })

  test("the same key gives the same id, also in a race between processes", async () => {
    await using snap = await newEngine(tasks, { dialect, start: false })
    const racers = await Promise.all(
      Array.from({ length: 5 }, () => cli(["enqueue", "free", "--key", "once", "--db", snap.db], { cwd: snap.folder })),
    )
    const local = await Promise.all(Array.from({ length: 10 }, () => free.delay(undefined, { key: "once" })))
    expect(new Set([...racers.map((racer) => racer.stdout.trim()), ...local]).size).toBe(1)
    expect(await twoAtOnce.delay({}, { key: "once" })).not.toBe(local[0])
    const fresh = await Promise.all(Array.from({ length: 10 }, () => free.delay(undefined, { key: "other" })))
    expect(new Set(fresh).size).toBe(1)
    expect(await snap.query("SELECT num FROM snap.tasks")).toHaveLength(3)
  })

  test("pause holds a name or a task on every engine, until resume", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const run = (...args) => cli([...args, "--db", snap.db])
    await run("pause", "free")
    const [first, second] = await free.delayMany(Array(2))
    await run("pause", second)
    await snap.engine.result(await metered.delay({}))
    expect(await snap.engine.describe(first)).toMatchObject({
      attempts: 0,
      waiting: expect.stringContaining('"free" is paused'),
    })
    expect((await snap.engine.describe(second)).status).toBe("paused")
    expect((await run("resume")).stdout).toBe('Resumed "free", 1 task.\n')
    expect(await Promise.all([first, second].map((id) => snap.engine.result(id)))).toEqual(["free", "free"])
  })

  test("several engines enqueue each occurrence once, and catch up after downtime", async () => {
    await using snap = await newEngine(fixture("cron.ts"), { dialect })
    const keys = async () =>
      (await snap.query("SELECT key FROM snap.tasks WHERE result = '7' ORDER BY key")).map((row) =>
        Date.parse(row.key.slice(5)),
      )
    await until(async () => (await keys()).length)
    await snap.engine.stop()
    const [stopped] = (await keys()).slice(-1)
    await until(() => Date.now() > stopped + 2500)
    await using _ = await rivals(snap.db, fixture("cron.ts"))
    const times = await until(async () => {
      const found = await keys()
      return found.at(-1) >= stopped + 4000 && found
    })
    expect(times).toEqual(times.map((_, index) => times[0] + index * 1000))
  })
})

test("--until-idle runs what has become due while no worker ran", async () => {
  await using snap = await newEngine(tasks, { start: false })
  const work = () => cli(["worker", tasks, fixture("cron.ts"), "--until-idle", "--db", snap.db])
  await work()
  const due = Date.now() + 1100
  await free.delay(undefined, { runAt: due })
  await until(() => Date.now() > due)
  await work()
  expect(await snap.query("SELECT DISTINCT name FROM snap.tasks WHERE status = 'completed' ORDER BY name")).toEqual([
    { name: "free" },
    { name: "tick" },
  ])
})

test("two schedules of one name, as during a deploy, do not cancel each other", async () => {
  await using snap = await newEngine([], { start: false })
  const [old, current] = ["*/2 * * * * *", "*/3 * * * * *"].map((cron) =>
    toHandler({ options: { name: "tick", cron } }, ""),
  )
  for (let second = 0; second <= 6; second++)
    for (const handler of [old, current]) await snap.run(enqueueDue(handler, handler.schedule, second * 1000))
  expect(
    (await snap.query("SELECT key FROM snap.tasks ORDER BY key")).map(({ key }) => Date.parse(key.slice(5))),
  ).toEqual([2000, 3000, 4000, 6000])
})
