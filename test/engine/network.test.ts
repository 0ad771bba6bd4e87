/** Real workers on PostgreSQL, across a network that misbehaves. */
import { expect, test } from "bun:test"
import { join } from "node:path"
import { SQL } from "bun"
import { Engine } from "../../src/index.ts"
import { runQuery } from "../../src/store/agents/query.ts"
import { inlineSpender } from "../fixtures/spending.ts"
import { snap as cli } from "../support/cli.ts"
import { connect, newDatabase } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { chatCost, startLlm } from "../support/llm.ts"
import { outcomes, setBudget, spent } from "../support/outcomes.ts"
import { hasPgBouncer, startPgBouncer } from "../support/pgbouncer.ts"
import { fixture, startSnap, startWorker, until } from "../support/processes.ts"
import { startProxy } from "../support/proxy.ts"

const tasks = fixture("spending.ts")
const env = { SNAP_DB_TIMEOUT: "300ms" }

test("heartbeats get through while tasks fill the pool and wait there", async () => {
  using llm = startLlm()
  await using snap = await newEngine([], { dialect: "postgres" })
  await setBudget(snap, 10)
  await using worker = await startWorker(snap.db, tasks, { args: ["--workers", "30"] })
  const leasedUntil = async () => (await snap.query("SELECT MIN(lease_until) AS time FROM snap.tasks"))[0].time
  await using blocker = new SQL(snap.db, { max: 1 })
  await blocker.begin(async (sql) => {
    await sql`LOCK TABLE snap.reservations IN EXCLUSIVE MODE`
    await inlineSpender.delayMany(Array(30).fill({ url: llm.url, max: 0.001 }))
    const waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
    await until(async () => (await snap.query(waiting)).length >= 10)
    const before = await leasedUntil()
    await until(async () => (await leasedUntil()) > before + 900, "two more heartbeats")
  })
  expect(await outcomes(snap)).toEqual([{ status: "completed", attempt: 1, count: 30 }])
  expect(worker.printed.stderr).not.toContain("failed")
})

test("a claim whose answer is lost keeps its lease until snap has found out, and its tasks run", async () => {
  await using snap = await newEngine([], { dialect: "postgres" })
  await using proxy = await startProxy(snap.db)
  const options = { args: ["--heartbeat-timeout", "2s"], env: { SNAP_DB_TIMEOUT: "2500ms" } }
  const dropped = proxy.dropReply(/SET status = 'running'.*COMMIT/s, "silence")
  await inlineSpender.delayMany(Array(3).fill({ calls: 0 }))
  await using _ = await startWorker(proxy.url, tasks, options)
  await dropped
  expect(await outcomes(snap)).toEqual([{ status: "completed", attempt: 1, count: 3 }])
})

test("when a third of all commits lose their answer, each task runs once and each call is booked once", async () => {
  using llm = startLlm()
  await using snap = await newEngine([], { dialect: "postgres" })
  await setBudget(snap, 10)
  await using proxy = await startProxy(snap.db)
  await using _ = await startWorker(proxy.url, tasks, { env })
  const client = new Engine({ db: proxy.url, tasks: [] })
  await using _stop = { [Symbol.asyncDispose]: () => client.stop(0) }
  // A commit that wrote nothing is run again, a few times only, and this rhythm could hit each of those.
  await client.start()
  let commits = 0
  proxy.dropRandomly(0.5, { pattern: /\bCOMMIT\b/, random: () => commits++ % 3 })
  for (let count = 0; count < 12; count++) await inlineSpender.delay({ url: llm.url, max: 0.001 })
  expect(await outcomes(snap)).toEqual([{ status: "completed", attempt: 1, count: 12 }])
  expect([llm.served.length, await snap.query("SELECT 1 FROM snap.reservations")]).toEqual([12, []])
  expect(await spent(snap)).toBeCloseTo(12 * chatCost, 9)
})

test("a worker whose connections go silent says so, reports ill health, recovers, and stops in time", async () => {
  await using snap = await newEngine([], { dialect: "postgres" })
  await using proxy = await startProxy(snap.db)
  await using worker = await startWorker(proxy.url, tasks, {
    args: ["--metrics-port", "0", "--stop-timeout", "0"],
    env,
  })
  const [, address] = await worker.says(/Metrics are at (\S+)\/metrics/)
  const statuses = () =>
    Promise.all(["health", "metrics"].map(async (path) => (await fetch(`${address}/${path}`)).status))
  const isHealthy = async () => String(await statuses()) === "200,200"
  await until(isHealthy)

  proxy.silence()
  const id = await inlineSpender.delay({ calls: 0 })
  expect((await snap.ended(id)).status).toBe("completed")
  await worker.says(/has not answered for.*answers again/s)
  await until(isHealthy)

  proxy.silence("all")
  expect(await statuses()).toEqual([503, 503])
  const asked = performance.now()
  worker.kill("SIGTERM")
  expect((await worker.ended()).code).toBe(0)
  expect(performance.now() - asked).toBeLessThan(5000)
})

test("the dashboard reports ill health while its database is silent", async () => {
  await using snap = await newDatabase("postgres")
  await using proxy = await startProxy(snap.db)
  await using ui = startSnap(["ui", "--port", "0", "--db", proxy.url], { cwd: snap.folder, env })
  const [, url] = await ui.says(/dashboard is at (\S+)/)
  const status = async (path) => (await fetch(url + path)).status
  expect(await status("/api/health")).toBe(200)
  proxy.silence("all")
  expect(await Promise.all(["/api/health", "/metrics"].map(status))).toEqual([503, 503])
})

test.skipIf(!hasPgBouncer)(
  "behind PgBouncer in transaction mode, tasks are enqueued, run, queried and backed up",
  async () => {
    using llm = startLlm()
    await using snap = await newDatabase("postgres")
    await using pooler = await startPgBouncer(snap.db)
    const engine = new Engine({ db: pooler.url, tasks: [] })
    await using _stop = { [Symbol.asyncDispose]: () => engine.stop(0) }
    await engine.start()
    await setBudget({ db: pooler.url }, 10)
    await using worker = await startWorker(pooler.url, tasks)
    await Promise.all(Array.from({ length: 100 }, () => inlineSpender.delay({ url: llm.url, max: 0.001 })))
    expect(await outcomes(snap)).toEqual([{ status: "completed", attempt: 1, count: 100 }])
    expect(worker.printed.stderr).not.toContain("WARN")
    const backup = await cli(["backup", join(snap.folder, "copy.db"), "--db", pooler.url])
    expect([backup.code, backup.stderr]).toEqual([0, ""])
    await using pooled = connect(pooler.url)
    const { rows } = await pooled.run(runQuery({ select: "SELECT COUNT(*) AS count FROM tasks", params: [], limit: 1 }))
    expect(rows).toEqual([{ count: 100 }])
  },
)
