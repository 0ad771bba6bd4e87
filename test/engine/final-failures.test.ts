import { expect, test } from "bun:test"
import { join } from "node:path"
import { Client, Engine, settled, workflow } from "../../src/index.ts"
import { newDashboard } from "../dashboard/support.ts"
import reviewed, {
  broken,
  caller,
  echo,
  halfDone,
  item,
  killed,
  late,
  poor,
  twice,
} from "../fixtures/final-failures.ts"
import { root, snap } from "../support/cli.ts"
import { newDatabase } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { newProject } from "../support/mcp.ts"
import { until } from "../support/processes.ts"

const file = join(root, "test/fixtures/final-failures.ts")
const tasks = [broken, caller, echo, item, killed, late, poor, twice]
const failureOf = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  )
const resultsOf = async (on, name) => {
  const rows = await on.query(`SELECT id FROM snap.tasks WHERE name = '${name}' ORDER BY added_by`)
  return Promise.all(rows.map(({ id }) => on.engine.result(id)))
}

test("onFailure follows a kill and a time-out, and reads a secret that is never stored in the clear", async () => {
  await using on = await newEngine(tasks)
  const apiKey = "hunter2-hunter2"
  await on.engine.run(workflow((flow) => [flow.add(killed), flow.add(late), flow.add(broken, { apiKey })].map(settled)))
  expect(await resultsOf(on, "undo")).toEqual([
    { status: "dead", error: "ProcessCrashed" },
    { status: "failed", error: "TimeoutError" },
    { status: "failed", error: "Error", keyLength: apiKey.length },
  ])
  expect(JSON.stringify(await on.query("SELECT * FROM snap.tasks"))).not.toContain("hunter2")
})

test("an onFailure task that fails has its own, and fails a run that tolerates the first failure", async () => {
  await using on = await newEngine(tasks)
  const { report } = await failureOf(on.engine.run(workflow((flow) => settled(flow.add(twice, { apiKey: "hunter2" })))))
  expect(report).toMatchObject({ status: "failed", tolerated: [1] })
  expect(report.tasks.map(({ name, status }) => `${name} ${status}`)).toEqual([
    "twice failed",
    "bad-undo failed",
    "echo completed",
  ])
  expect(report.tasks[2].result).toMatchObject({ error: { message: "refused [secret]" }, input: { name: "twice" } })
  expect(JSON.stringify([report, await on.query("SELECT * FROM snap.tasks")])).not.toContain("hunter2")
})

test("an onFailure task is held to the run's budget, and goes on when that is raised", async () => {
  await using on = await newEngine(tasks)
  const flow = workflow((flow) => settled(flow.add(poor)))
  expect((await failureOf(on.engine.run(flow, { id: "r", budgetUsd: 0.5 }))).report.status).toBe("paused")
  await on.engine.run(flow, { id: "r", budgetUsd: 2 })
  expect(await resultsOf(on, "paid-undo")).toEqual(["undone"])
})

test.each(["sqlite", "postgres"])(
  "a called task's failure is tolerated only if its caller goes on, on %s",
  async (dialect) => {
    await using on = await newEngine(tasks, { dialect })
    const flow = workflow((flow) => [true, false].map((catches) => flow.add(caller, { catches })))
    const { report } = await failureOf(on.engine.run(flow))
    const caught = await on.query("SELECT num FROM snap.tasks WHERE name = 'broken' AND added_by = 1")
    expect(report.tolerated).toEqual([caught[0].num])
    expect(await resultsOf(on, "undo")).toHaveLength(2)
  },
)

test("two engines on PostgreSQL run onFailure once for each failure, before the run ends", async () => {
  await using on = await newEngine(tasks, { dialect: "postgres", maxWorkers: 3 })
  await using other = new Engine({ db: on.db, tasks, maxWorkers: 3 })
  await other.start()
  await on.engine.run(
    workflow((flow) =>
      flow.add(
        echo,
        Array.from({ length: 100 }, () => settled(flow.add(broken))),
      ),
    ),
  )
  const undone = await on.query(
    "SELECT added_by, status, attempt FROM snap.tasks WHERE name = 'undo' ORDER BY added_by",
  )
  expect(undone).toEqual(Array.from({ length: 100 }, (_, i) => ({ added_by: i + 1, status: "completed", attempt: 1 })))
  expect(await on.query("SELECT DISTINCT worker_id FROM snap.attempts")).toHaveLength(2)
})

test("a retry warns of finished steps that an onFailure task may have undone", async () => {
  await using on = await newEngine([broken, halfDone])
  const ids = [await broken.delay(), await halfDone.delay()]
  for (const id of ids) await on.ended(id)
  await on.engine.stop()
  const { stderr } = await snap(["retry", ...ids, "--db", on.db])
  expect(stderr).toMatch(/finished steps of #\d half-done do not run again/)
})

test("snap run tells a tolerated failure from the one that failed it, and its advice works", async () => {
  await using project = await newProject()
  const { code, stderr } = await project.snap("run", file, "--id", "r", "-p", "timeout=1ms", "--db", project.db)
  expect(code).toBe(1)
  expect(stderr).toMatch(
    /\n {2}#2 review \(failed\) TimeoutError.*\nTolerated:\n {2}#1 broken .*\nDetails: snap show 2,/,
  )
  const [, restart] = stderr.match(/To try again: snap (.*) && snap run /)
  expect(restart).toBe(`task restart 2 --db ${project.db}`)
  const shown = await Promise.all(["r", "1", "2", "3"].map(async (each) => (await project.snap("show", each)).stdout))
  expect(shown).toEqual([
    expect.stringContaining("Tolerated:\n  #1 broken (failed) Error: refused [secret]"),
    expect.stringContaining("If it fails  undo runs; its run can still complete"),
    expect.stringMatching(/Result must fit.*"fine"/s),
    expect.stringContaining("runs even if its run is cancelled"),
  ])
  await project.snap(...restart.split(" "))
  expect(await project.query("SELECT status FROM snap.tasks WHERE num = 4")).toEqual([{ status: "pending" }])
})

test("no face completes a step with a result that does not fit, or after its time", async () => {
  await using ui = await newDashboard()
  await using client = new Client({ db: ui.db })
  await client.submit(reviewed, { id: "r", params: {} })
  const step = { run: "r", key: "review" }
  const { id, deadline } = await client.describe(step)
  expect(await ui.read("task", { task: id })).toMatchObject({ deadline, outputSchema: { required: ["fine"] } })

  const byPage = async (result) => (await ui.act("change", { verb: "complete", targets: [id], result })).refused[0]
  const call = await ui.mcp()
  await call("connect", { worker_id: "ann" })
  await call("claim", { worker_id: "ann", task: id })
  const finish = { worker_id: "ann", task: id, status: "completed" }
  for (const result of [{ fine: "yes" }, null, "fine", []]) {
    const refusals = [
      await failureOf(client.complete(step, { result, force: true })),
      await byPage(JSON.stringify(result)),
      await failureOf(call("update", { ...finish, result })),
    ]
    for (const { message } of refusals) expect(message).toMatch(/does not fit its schema|without a result/)
  }
  await call("attach", { agent: "ann", task: id, type: "result", content: '{"fine":true}' })
  await call("detach", { agent: "ann", task: id, type: "result" })
  const lacking = [
    await failureOf(client.complete(step)),
    await byPage(),
    await failureOf(call("disconnect", { worker_id: "ann", final_status: "completed" })),
  ]
  for (const { message } of lacking) expect(message).toContain("without a result")

  await ui.query("UPDATE snap.tasks SET timeout = 1 WHERE num = 2")
  await until(async () => (await client.describe(step)).status === "failed")
  await call("connect", { worker_id: "bob" })
  for (const worker_id of ["ann", "bob"]) {
    const { message } = await failureOf(call("update", { ...finish, worker_id, result: { fine: true }, force: true }))
    expect(message).toContain("cannot go from failed to completed")
  }
  expect((await ui.read("run", { run: "r" })).tolerated).toBe(0)
  expect([await client.cancel({ run: "r" }), await client.cancel({ run: "r" }, { force: true })]).toEqual([1, 1])
})

test("a run that is exported, imported and backed up half-way keeps what was arranged for its failures", async () => {
  await using from = await newEngine(tasks)
  await from.query("INSERT INTO snap.pauses (name, paused_at) VALUES ('undo', 0)")
  await using sender = new Client({ db: from.db })
  await sender.submit(reviewed, { id: "r", params: {} })
  await from.reaches(1, "failed")
  await from.engine.stop()
  await from.query("DELETE FROM snap.pauses")

  await using to = await newDatabase("postgres")
  const snapshot = join(from.folder, "snapshot.json")
  expect((await snap(["export", "--output", snapshot, "--db", from.db])).code).toBe(0)
  expect((await snap(["import", snapshot, "--db", to.db])).code).toBe(0)
  const terms = `SELECT num, blocked, tolerated, even_if_cancelled, on_failure, output_schema, timeout, input
      FROM snap.tasks ORDER BY num`
  expect(await to.query(terms)).toEqual(await from.query(terms))
  const backup = join(from.folder, "backup.db")
  expect((await snap(["backup", backup, "--db", to.db])).code).toBe(0)
  await using client = new Client({ db: backup })
  expect(await client.describe(1)).toEqual(await sender.describe(1))
  expect((await client.report("r")).tolerated).toEqual([1])
  expect((await failureOf(client.complete(2, { result: 1 }))).message).toContain("does not fit")
  expect(await client.cancel("r")).toBe(2)
  expect((await client.report("r")).tasks.map(({ status }) => status).join()).toBe(
    "failed,cancelled,pending,cancelled,pending",
  )
})
