/** Engines that die, freeze or lose their database, as real processes. */
import { Database } from "bun:sqlite"
import { describe, expect, test } from "bun:test"
import { readdirSync, statSync, writeFileSync } from "node:fs"
import { connect as connectTo, createServer } from "node:net"
import { Engine } from "../../src/index.ts"
import * as faults from "../fixtures/faults.ts"
import { counted, pooled } from "../fixtures/isolation.ts"
import { cliPath } from "../support/cli.ts"
import { connect, dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { postgresPassword, startPostgres } from "../support/postgres.ts"
import { descendantsOf, fixture, journal, startSnap, startWorker, until, untilGone } from "../support/processes.ts"

const tasks = fixture("faults.ts")
const shortLease = ["--heartbeat-timeout", "1500"]
const onLinux = test.skipIf(process.platform !== "linux")

describe.each(dialects)("on %s", (dialect) => {
  test("four engines run 1,000 tasks, each exactly once", async () => {
    await using snap = await newEngine(tasks, { dialect, start: false })
    const workers = await Promise.all([1, 2, 3, 4].map(() => startWorker(snap.db, tasks, { args: ["--workers", "2"] })))
    await using _ = { [Symbol.asyncDispose]: () => Promise.all(workers.map((worker) => worker[Symbol.asyncDispose]())) }
    const labels = [...Array(1000).keys()]
    const ids = await faults.fine.delayMany(labels.map((label) => ({ log: snap.log, label })))
    await Promise.all(ids.map((id) => snap.engine.waitForCompletion(id)))

    expect(
      snap
        .entries()
        .map((entry) => entry.label)
        .sort((a, b) => a - b),
    ).toEqual(labels)
    expect(
      await snap.query(
        "SELECT outcome, COUNT(*) AS attempts, COUNT(DISTINCT worker_id) AS engines FROM snap.attempts GROUP BY outcome",
      ),
    ).toEqual([{ outcome: "completed", attempts: 1000, engines: 4 }])
  }, 180_000)

  test("after SIGKILL no process is left, and the same command finishes the run without repeating a task", async () => {
    await using snap = await newEngine(tasks, { dialect, start: false })
    const command = ["run", tasks, "--id", "killed", "--param", `log=${snap.log}`, "--db", snap.db, "--json"]
    await using first = startSnap(command)
    const { pid, grandchild } = await snap.entry(4)
    const family = descendantsOf(first.pid)
    expect(family).toEqual(expect.arrayContaining([pid, grandchild]))
    first.kill("SIGKILL")
    await untilGone(family)

    writeFileSync(`${snap.log}.go`, "")
    const second = await startSnap(command).ended()
    expect(second.json()).toMatchObject({ run: "killed", status: "completed", result: [["a", "b", "c"], "done"] })
    expect(second.json().tasks.map((task) => task.attempts)).toEqual([1, 1, 1, 2, 1])
    expect(
      snap
        .entries()
        .flatMap((entry) => entry.label ?? [])
        .sort(),
    ).toEqual(["a", "b", "c", "done"])
    // Known to be dead, so nobody waited for its lease.
    expect((await snap.engine.describe(4)).history[0].error.message).toEndWith("is gone.")
  })

  test("a frozen engine is reclaimed; awake again, it changes nothing and goes on working", async () => {
    await using snap = await newEngine(tasks, { dialect, start: false })
    await using frozen = await startWorker(snap.db, tasks, { args: shortLease })
    const id = await faults.lateWriter.delay({ log: snap.log })
    const { pid } = await snap.entry()
    // Holding the write lock makes sure that the engine is not frozen with it, which would stop all writers.
    await snap.whileLocked(() => frozen.kill("SIGSTOP"))
    await snap.engine.start()
    expect(await snap.engine.result(id)).toBe("second")
    await until(async () => (await snap.query("SELECT id FROM snap.workers")).length === 1)
    await snap.engine.stop()

    writeFileSync(`${snap.log}.go`, "")
    await snap.entry(3)
    frozen.kill("SIGCONT")
    await untilGone([pid])
    expect(await snap.engine.result(await faults.fine.delay({ log: snap.log, label: "awake" }))).toBe("awake")
    expect(await snap.engine.describe(id)).toMatchObject({
      result: "second",
      checkpoints: [],
      history: [{ outcome: "lost" }, { outcome: "completed" }],
    })
    expect(await snap.query("SELECT pid FROM snap.workers")).toEqual([{ pid: frozen.pid }])
  })

  test("a host whose clock is hours ahead takes nobody's task and starts nothing early", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const running = await faults.blocking.delay({ log: snap.log })
    await snap.entry()
    const later = await faults.fine.delay({ log: snap.log }, { delay: "1 hour" })
    const command = [process.execPath, "--preload", fixture("fast-clock.ts"), cliPath]
    await using ahead = await startWorker(snap.db, tasks, { command, args: shortLease })
    await until(
      async () =>
        (
          await snap.query(
            `SELECT 1 FROM snap.workers WHERE pid = ${ahead.pid} AND heartbeat_at - registered_at > 3000`,
          )
        ).length,
    )
    writeFileSync(`${snap.log}.go`, "")
    expect(await snap.ended(running)).toMatchObject({ status: "completed", attempts: 1 })
    expect((await snap.engine.describe(later)).attempts).toBe(0)
  })
})

test("SIGTERM lets tasks finish or return to pending, and a second signal stops at once", async () => {
  await using snap = await newEngine(tasks, { start: false })
  const id = await faults.parent.delay({ log: snap.log })
  await using worker = await startWorker(snap.db, tasks, { args: ["--stop-timeout", "10 minutes"] })
  const { pid, grandchild } = await snap.entry()
  worker.kill("SIGTERM")
  await worker.says(/stopping/)
  const unclaimed = await faults.fine.delay({ log: snap.log })
  await until(() => worker.kill("SIGINT") ?? /pending after/.test(worker.printed.stderr))
  await worker.ended()
  await untilGone([pid, grandchild])
  expect(await snap.engine.describe(id)).toMatchObject({ status: "pending", history: [{ outcome: "interrupted" }] })
  expect((await snap.engine.describe(unclaimed)).attempts).toBe(0)
  expect(await snap.query("SELECT * FROM snap.workers")).toEqual([])
})

test("a writer that holds the lock for several leases fails no task and shows no lock error", async () => {
  await using snap = await newEngine(tasks, { start: false })
  await using one = await startWorker(snap.db, tasks, { args: shortLease })
  await using two = await startWorker(snap.db, tasks, { args: shortLease })
  const ids = [await faults.saving.delay({ log: snap.log }), await faults.blocking.delay({ log: `${snap.log}.long` })]
  await snap.entry()
  await until(() => journal(`${snap.log}.long`).length)

  const writer = new Database(snap.db)
  writer.run("PRAGMA busy_timeout = 30000; BEGIN IMMEDIATE")
  writeFileSync(`${snap.log}.go`, "")
  await using enqueuer = startSnap(["enqueue", "fine", JSON.stringify({ log: snap.log }), "--db", snap.db], {
    cwd: snap.folder,
  })
  await enqueuer.says(/Waiting for another process/)
  const released = Date.now()
  writer.run("COMMIT")
  writer.close()

  expect((await enqueuer.ended()).code).toBe(0)
  await until(
    async () => (await snap.query(`SELECT 1 FROM snap.workers WHERE heartbeat_at > ${released + 3000}`)).length === 2,
  )
  writeFileSync(`${snap.log}.long.go`, "")
  for (const id of ids) expect(await snap.ended(id)).toMatchObject({ status: "completed", attempts: 1 })
  expect(one.printed.stderr + two.printed.stderr + enqueuer.printed.stderr).not.toContain("locked")
})

onLinux("when the disk is full nothing is acknowledged or lost, and work goes on once there is room", async () => {
  await using snap = await newEngine(tasks, { start: false })
  const id = await faults.saving.delay({ log: snap.log, size: 3_000_000 })
  // Past its file size limit a process's writes fail as they do on a full disk.
  const command = ["/bin/sh", "-c", `trap '' XFSZ; exec "$@"`, "sh", process.execPath, cliPath]
  await using worker = await startWorker(snap.db, tasks, { command, args: shortLease })
  const limitFiles = (size) =>
    expect(Bun.spawnSync(["prlimit", "--pid", String(worker.pid), `--fsize=${size}:`]).exitCode).toBe(0)
  await snap.entry()
  limitFiles(1)
  writeFileSync(`${snap.log}.go`, "")
  await snap.entry(2)
  await worker.says(/heartbeat loop failed/)
  expect(await snap.engine.describe(id)).toMatchObject({ status: "running", checkpoints: [] })

  limitFiles("unlimited")
  expect(await snap.ended(id)).toMatchObject({ status: "completed", attempts: 1, result: 3_000_000 })
  await worker.says(/heartbeat loop works again/)
})

test("a restart of PostgreSQL loses nothing, and its password reaches no log", async () => {
  await using server = await startPostgres()
  const db = await server.newDatabase()
  await using snap = await newEngine(tasks, { start: false })
  await using client = new Engine({ db })
  await using worker = await startWorker(db, tasks, { args: shortLease })
  const id = await faults.saving.delay({ log: snap.log })
  await snap.entry()
  const result = client.result(id)
  // An idle client connects anew. This call shares the wait's connection, so afterwards that one is open.
  await client.describe(id)

  await server.restart(async () => {
    writeFileSync(`${snap.log}.go`, "")
    await snap.entry(2)
    await worker.says(/heartbeat loop failed/)
    const refused = await startSnap(["status", "--db", db]).ended()
    expect(refused).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("Cannot use the database postgres://127.0.0.1"),
    })
    expect(refused.stderr).not.toContain(postgresPassword)
  })
  expect(await result).toBe(1)
  expect((await client.describe(id)).attempts).toBe(1)
  expect(await client.result(await faults.fine.delay({ log: snap.log, label: "after" }))).toBe("after")
  expect(worker.printed.stderr).not.toContain(postgresPassword)
})

test.each(["completed", "running"])(
  "when PostgreSQL stores a backlog's outcomes beside its claims, failing to write %s costs no attempt",
  async (status) => {
    await using snap = await newEngine(fixture("isolation.ts"), { dialect: "postgres", start: false, maxWorkers: 200 })
    // A sequence is not rolled back, so it counts the failures too.
    await snap.query("CREATE SEQUENCE writes")
    await snap.query(`
      CREATE FUNCTION fail_some() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF (SELECT array_agg(DISTINCT status) FROM added) = '{${status}}' THEN
          IF nextval('writes') IN (3, 6) THEN RAISE 'out of order'; END IF;
        END IF;
        RETURN NULL;
      END $$`)
    await snap.query(`
      CREATE TRIGGER fail_some AFTER INSERT ON snap.events REFERENCING NEW TABLE AS added
      FOR EACH STATEMENT EXECUTE FUNCTION fail_some()`)
    const ids = await counted.delayMany(Array(4000).fill({ log: snap.log }))
    await snap.engine.start()
    await until(async () => (await snap.query("SELECT 1 FROM snap.tasks WHERE ended_at IS NULL LIMIT 1")).length === 0)

    expect(await snap.query("SELECT last_value > 6 AS failed FROM writes")).toEqual([{ failed: true }])
    const alone = await snap.query(`
      SELECT 1 FROM snap.events GROUP BY CAST(xmin AS TEXT) HAVING bool_and(status = 'running')`)
    expect(alone.length, "Beyond the first, some claims had a transaction of their own.").toBeGreaterThan(2)
    expect(
      snap
        .entries()
        .map((entry) => entry.id)
        .sort(),
    ).toEqual(ids.toSorted())
    expect(await snap.query("SELECT outcome, attempt, COUNT(*) AS count FROM snap.attempts GROUP BY 1, 2")).toEqual([
      { outcome: "completed", attempt: 1, count: 4000 },
    ])
  },
)

test("with every notification lost, polling finds new work and a cancel", async () => {
  await using snap = await newEngine(tasks, { dialect: "postgres", start: false })
  const url = new URL(snap.db)
  const serverPort = Number(url.port)
  let silenced = 0
  // A connection that listens goes half-open: what the server sends on it no longer arrives.
  const proxy = createServer((client) => {
    const server = connectTo(serverPort, "127.0.0.1")
    client.on("data", (bytes) => {
      if (bytes.includes("LISTEN")) silenced += Number(Boolean(server.unpipe(client).resume()))
    })
    for (const [from, to] of [
      [client, server],
      [server, client],
    ])
      from
        .on("error", () => {})
        .on("close", () => to.destroy())
        .pipe(to)
  })
  await new Promise((resolve) => proxy.listen(0, "127.0.0.1", resolve))
  using _ = { [Symbol.dispose]: () => proxy.close() }
  url.port = String(proxy.address().port)

  await using _worker = await startWorker(url.href, tasks)
  await until(() => silenced)
  const id = await faults.blocking.delay({ log: snap.log })
  const { pid } = await snap.entry()
  await snap.engine.cancel(id)
  await untilGone([pid])
  expect((await snap.engine.describe(id)).status).toBe("cancelled")
})

onLinux(
  "under steady load, descriptors, processes and the log file stay bounded",
  async () => {
    await using snap = await newEngine([], { start: false })
    await using worker = await startWorker(snap.db, [tasks, fixture("isolation.ts")], { args: ["--workers", "4"] })
    await using reader = connect(snap.db)
    const wave = async () => {
      await counted.delayMany(Array(3000).fill({ log: "/dev/null" }))
      await pooled.delayMany(Array(500).fill({ action: "print" }))
      await faults.fine.delayMany(Array(40).fill({ log: "/dev/null" }))
      await until(
        async () => (await reader.query("SELECT 1 FROM snap.tasks WHERE status <> 'completed' LIMIT 1")).length === 0,
      )
      return {
        descriptors: readdirSync(`/proc/${worker.pid}/fd`).length,
        processes: descendantsOf(worker.pid).length,
      }
    }
    const first = await wave()
    let last = first
    for (let count = 0; count < 4; count++) last = await wave()
    // Four pooled processes, four spares and the two of the reaper, each with at most four descriptors.
    expect(last.processes).toBeLessThanOrEqual(10)
    expect(last.descriptors).toBeLessThanOrEqual(first.descriptors + 4 * (10 - first.processes) + 4)
    expect(statSync(`${snap.db}-wal`).size).toBeLessThan(48 * 2 ** 20)
  },
  180_000,
)
