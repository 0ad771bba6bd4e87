/** When a task starts, and what a lost or rejected attempt costs it. */
import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { brief, child, flaky, hourly, patient, single, writer } from "../fixtures/claims.ts"
import { snap as cli } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine, writeProject } from "../support/engine.ts"
import { fixture, startSnap, startWorker, until } from "../support/processes.ts"

const tasks = fixture("claims.ts")

describe.each(dialects)("on %s", (dialect) => {
  test("collecting the results of added tasks is no start under a limit", async () => {
    await using snap = await newEngine(tasks, { dialect, start: false })
    const [first, second] = await hourly.delayMany([{}, {}])
    const [adding] = await single.delayMany([{}, { log: snap.log }])
    await snap.engine.start()
    expect([await snap.engine.result(first), await snap.engine.result(adding)]).toEqual(["done", "done"])
    expect((await snap.engine.describe(second)).attempts).toBe(0)
    expect(await snap.query("SELECT COUNT(*) AS starts FROM snap.rate_starts")).toEqual([{ starts: 1 }])
  })

  test("with concurrency 1, a cron task's next occurrence waits for all that the last one added", async () => {
    await using snap = await newEngine([], { dialect, start: false })
    const file = writeProject(snap.folder, {
      "cron.ts": `IMPORTS
        import { existsSync } from "node:fs"
        const part = task({ name: "part", isolation: "inline", maxRetries: 0 }, async (fails) => {
          if (fails) throw new Error("no")
          while (!existsSync(${JSON.stringify(`${snap.log}.go`)})) await Bun.sleep(10)
        })
        task({ name: "tick", isolation: "inline", cron: "* * * * * *", concurrency: 1 }, (byHand, ctx) =>
          byHand ? "by hand" : [ctx.add(part, false), ctx.add(part, true)])`,
    })
    await using _worker = await startWorker(snap.db, file)
    const started = async () =>
      (await snap.query("SELECT attempt FROM snap.tasks WHERE key LIKE 'cron %' ORDER BY num")).map(
        (row) => row.attempt,
      )
    await until(async () => (await started()).length >= 3)
    // A task of the same name that is no occurrence passes them.
    const byHand = await cli(["enqueue", "tick", "true", "--json", "--db", snap.db], { cwd: snap.folder })
    expect(await snap.engine.result(byHand.json().id)).toBe("by hand")
    expect((await started()).slice(0, 3)).toEqual([1, 0, 0])
    writeFileSync(`${snap.log}.go`, "")
    await until(async () => (await started())[2] === 1)
  })

  test("a start time outlasts being skipped, cancelled and paused; a backoff does not outlast a retry", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const needed = await flaky.delay()
    const later = await child.delay({}, { runAt: new Date("2035-01-01"), dependsOn: needed })
    await snap.reaches(later, "skipped")
    await snap.engine.retry(needed)
    await snap.ended(needed)
    await cli(["pause", later, "--db", snap.db])
    await snap.engine.cancel(later)
    await snap.engine.retry(later)
    expect(await snap.engine.describe(later)).toMatchObject({ attempts: 0, waiting: expect.stringContaining("2035") })
  })

  test("a task whose engine is killed waits out its own backoff", async () => {
    await using snap = await newEngine([], { dialect, start: false })
    await using worker = await startWorker(snap.db, tasks)
    const id = await patient.delay({ log: snap.log })
    await snap.entry()
    worker.kill("SIGKILL")
    // The engine that takes it back does not know the task.
    await snap.engine.start()
    await snap.reaches(id, "recovering")
    const [{ wait }] = await snap.query("SELECT due_at - updated_at AS wait FROM snap.tasks")
    expect(wait).toBeWithin(0.8 * 3_600_000, 3_600_001)

    await snap.engine.cancel(id)
    await snap.engine.retry(id)
    expect((await snap.engine.describe(id)).waiting).toStartWith("no worker knows this task")
  })

  test("an outcome or a step that the database rejects fails that attempt with the cause, and no other", async () => {
    await using snap = await newEngine([], { dialect, start: false })
    for (const [table, column, change] of [
      ["tasks", "result", "UPDATE"],
      ["checkpoints", "state", "INSERT"],
    ]) {
      await snap.query(
        dialect === "postgres"
          ? `ALTER TABLE snap.${table} ADD CONSTRAINT no_poison CHECK (${column} <> '"poison"')`
          : `CREATE TRIGGER ${table} BEFORE ${change} ON snap.${table} WHEN NEW.${column} = '"poison"'
             BEGIN SELECT RAISE(ABORT, 'no_poison'); END`,
      )
    }
    const ids = await writer.delayMany([{ result: 1 }, { result: "poison" }, { step: "poison" }, { result: 4 }])
    await using worker = await startWorker(snap.db, tasks)
    const ended = await Promise.all(ids.map(snap.ended))
    expect(ended.map(({ status, attempts }) => `${status} ${attempts}`)).toEqual([
      "completed 1",
      "failed 1",
      "failed 1",
      "completed 1",
    ])
    for (const { error } of ended.slice(1, 3)) expect(error.message).toContain("no_poison")
    await worker.says(/could not be stored/)
  })
})

test("tasks that were claimed ahead lose no retry when their engine is killed", async () => {
  await using snap = await newEngine([], { start: false })
  await brief.delayMany([...Array(3000).fill({}), { fatal: true }, ...Array(300).fill({})])
  await startSnap(["worker", tasks, "--workers", "1", "--db", snap.db]).ended()
  const [{ held }] = await snap.query("SELECT COUNT(*) AS held FROM snap.tasks WHERE status = 'running'")
  expect(held).toBeGreaterThan(1)
  await cli(["worker", tasks, "--until-idle", "--db", snap.db])
  const [{ spent, left }] = await snap.query(
    "SELECT SUM(failures) AS spent, SUM(status <> 'completed') AS left FROM snap.tasks",
  )
  expect([spent <= 1, left]).toEqual([true, 0])
  const [{ error }] = await snap.query("SELECT error FROM snap.attempts WHERE outcome = 'interrupted'")
  expect(error).toContain("claimed ahead and may not have started")
})
