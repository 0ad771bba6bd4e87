import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { z } from "zod"
import { agentDraft } from "../../src/define/drafts.ts"
import { field, settled, workflow } from "../../src/index.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { charge, hang, order } from "../fixtures/charging.ts"
import { apart, declined, echo, fanOut, item, slow, strictFanOut, sweep } from "../fixtures/failures.ts"
import { cleanEnv, cliPath, root, snap } from "../support/cli.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { newProject, startMcp } from "../support/mcp.ts"
import { journal, until } from "../support/processes.ts"

const [file, charging] = ["failures", "charging"].map((name) => join(root, `test/fixtures/${name}.ts`))
const tasks = [item, echo, declined, fanOut, strictFanOut, slow, sweep]
const failureOf = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  )
const named = (on, name, condition = "TRUE") =>
  on.query(
    `SELECT id, num, status, run_id, added_by FROM snap.tasks WHERE COALESCE(name, title) = '${name}' AND ${condition} ORDER BY num`,
  )
const first = (on, name, condition) => until(async () => (await named(on, name, condition))[0], `a task "${name}"`)

describe.each(dialects)("settled on %s", (dialect) => {
  test("gives each kind of outcome, and parts of it", async () => {
    await using on = await newEngine(tasks, { dialect })
    const result = on.engine.run(
      workflow((flow) => {
        const [good, bad] = [flow.add(item, { n: 1 }), flow.add(item, { n: -1 })]
        return flow.add(echo, {
          good: settled(good),
          part: settled(field(good, "n")),
          bad: settled(bad),
          status: field(settled(bad), "status"),
          skipped: settled(flow.add(echo, flow.add(echo, bad))),
          step: settled(flow.agent({ title: "never", dependsOn: bad })),
          typed: settled(flow.add(declined)),
          cancelled: settled(flow.add(sweep, {}, { delay: "1h" })),
          inner: flow.add(fanOut, [3, -3]),
          whole: settled(flow.add(strictFanOut, [4, -4])),
        })
      }),
    )
    await on.engine.cancel((await first(on, "sweep")).id)
    const thrown = (n) => ({ name: "RangeError", message: `${n} is negative` })
    expect(await result).toMatchObject({
      good: { ok: true, status: "completed", id: (await first(on, "item")).id, value: { n: 1 } },
      part: { ok: true, value: 1 },
      bad: { ok: false, status: "failed", error: thrown(-1) },
      status: "failed",
      skipped: { status: "skipped", error: { message: "It needs #2 item, which is failed.", cause: thrown(-1) } },
      step: { status: "skipped", error: { cause: thrown(-1) } },
      typed: { error: { tag: "Declined" }, failure: { _tag: "Declined", at: new Date(5) } },
      cancelled: { ok: false, status: "cancelled", error: { name: "Cancelled" } },
      inner: [{ value: 3 }, { status: "skipped", error: { cause: thrown(-3) } }],
      whole: { status: "skipped", error: { cause: thrown(-4) } },
    })
  })

  test("does not excuse a failure that something else cannot do without", async () => {
    await using on = await newEngine(tasks, { dialect })
    const builds = [
      (_, bad) => [settled(bad), bad],
      (flow, bad) => [settled(flow.add(echo, bad)), bad],
      (flow, bad) => flow.add(echo, 1, { dependsOn: "bad" }) && settled(bad),
      (flow, bad) => flow.add(echo, 1, { after: bad }),
    ]
    for (const build of builds) {
      const run = on.engine.run(workflow((flow) => build(flow, flow.add(item, { n: -1 }, { key: "bad" }))))
      expect((await failureOf(run)).report.status).toBe("failed")
    }
  })
})

test("snap run succeeds, names what it tolerated, and a retry says what is not run again", async () => {
  await using project = await newProject()
  const { code, stderr } = await project.snap("run", file, "--id", "r")
  expect(code).toBe(0)
  expect(stderr).toMatch(
    /Run r completed .*: 2 completed, 1 failed.\nTolerated:\n {2}#2 item \(failed\) RangeError: -2/,
  )
  expect((await project.snap("run", file, "--id", "r", "--json")).json().tolerated).toEqual([2])
  expect((await project.snap("retry", "r")).stderr).toContain("does not run again: #3 echo")
})

test("an outcome holds no secret, and a returned one follows a retry", async () => {
  await using on = await newEngine(tasks)
  const mended = join(on.folder, "mended")
  const flow = workflow((flow) => settled(flow.add(item, { n: -1, mended, apiKey: "hunter2-hunter2" })))
  const outcome = await on.engine.run(flow, { id: "r" })
  expect(outcome.error.message).toBe("-1 is negative [secret]")
  expect(JSON.stringify(outcome)).not.toContain("hunter2")
  writeFileSync(mended, "")
  await on.engine.retry("r")
  expect(await on.engine.run(flow, { id: "r" })).toMatchObject({ ok: true, value: { n: -1 } })
})

describe.each(dialects)("onFailure on %s", (dialect) => {
  test("runs once for each final failure, in the same run and family, before any retry", async () => {
    await using on = await newEngine([charge, item], { dialect })
    const flow = workflow((flow) => flow.add(charge, { cart: flow.add(item, { n: 7 }), at: new Date(1) }))
    expect((await failureOf(on.engine.run(flow, { id: "r" }))).report.status).toBe("failed")
    const [[failed], [undo, ...more]] = [await named(on, "charge"), await named(on, "refund")]
    expect([undo, more]).toMatchObject([{ status: "completed", run_id: "r", added_by: failed.num }, []])
    expect(await on.engine.result(undo.id)).toMatchObject({
      id: failed.id,
      name: "charge",
      status: "failed",
      input: { cart: { n: 7 }, at: new Date(1) },
      error: { message: "no funds" },
    })
    expect(await on.query("SELECT task_num FROM snap.budgets")).toEqual([{ task_num: undo.num }])

    await on.query("INSERT INTO snap.pauses (name, paused_at) VALUES ('refund', 0)")
    await on.engine.retry("r")
    const second = await first(on, "refund", "status = 'pending'")
    expect(await on.engine.cancel("r")).toBe(0)
    await on.engine.retry("r")
    expect((await on.engine.describe(failed.id)).waiting).toBe(`waits for #${second.num} refund (pending)`)
    expect(await on.engine.cancel("r", { force: true })).toBe(2)
    expect(await named(on, "refund")).toHaveLength(2)
  })

  test("is enqueued by an engine that knows neither task, after the first was killed", async () => {
    await using on = await newEngine([item], { dialect, heartbeatTimeout: 400 })
    const worker = Bun.spawn([process.execPath, cliPath, "worker", charging, "--db", on.db], {
      env: cleanEnv(),
      stderr: "ignore",
      stdout: "ignore",
    })
    try {
      await hang.delay({ log: on.log })
      await on.entry()
    } finally {
      worker.kill("SIGKILL")
      await worker.exited
    }
    expect((await on.engine.describe((await first(on, "refund")).id)).input).toMatchObject({
      status: "dead",
      input: { log: on.log },
      error: { name: "LeaseLost" },
    })
  })

  test("follows the failure of an added task once the others have ended, and never a cancel", async () => {
    await using on = await newEngine([order, hang, item], { dialect })
    await order.delay("o-1")
    const [undo, pack] = [await first(on, "refund"), await first(on, "pack")]
    expect((await on.engine.describe(undo.id)).waiting).toBe(`waits for #${pack.num} pack (pending)`)
    await on.engine.cancel(pack.id)
    expect(await on.engine.result(undo.id)).toMatchObject({
      status: "skipped",
      input: "o-1",
      error: { cause: { name: "RangeError" } },
    })

    await on.query("INSERT INTO snap.pauses (name, paused_at) VALUES ('item', 0)")
    const [second, running] = [await order.delay("o-2"), await hang.delay({ log: on.log })]
    await on.engine.cancel((await first(on, "item", "status = 'pending'")).id)
    await on.entry()
    await on.engine.cancel(running)
    expect((await on.ended(second)).status).toBe("skipped")
    expect(await named(on, "refund")).toHaveLength(1)
  })
})

describe.each(dialects)("a clean-up step on %s", (dialect) => {
  test("runs after a cancel once the process before it has stopped, and snap run waits for it", async () => {
    await using project = await newProject(dialect)
    const log = join(project.folder, "journal")
    const run = project.snap("run", file, "--id", "r", "-p", `log=${log}`, "--json")
    await until(() => journal(log)[0])
    expect((await project.snap("cancel", "r")).stderr).toContain("Clean-up is not cancelled: #3 sweep")
    const { code, json } = await run
    expect(journal(log).map(({ event }) => event)).toEqual(["started", "stopped", "swept"])
    expect([code, json().status]).toEqual([1, "cancelled"])
  })

  test("is freed when the cancelled task's engine is gone, and is cancelled by force", async () => {
    await using on = await newEngine([sweep], { dialect, heartbeatTimeout: 400 })
    await on.query("INSERT INTO snap.pauses (name, paused_at) VALUES ('sweep', 0)")
    const args = [process.execPath, cliPath, "run", file, "--id", "r", "-p", `log=${on.log}`, "--db", on.db]
    const runner = Bun.spawn(args, { env: cleanEnv(), stderr: "ignore", stdout: "ignore" })
    try {
      await on.entry()
      runner.kill("SIGSTOP")
      await on.engine.cancel("r")
      expect((await on.engine.describe(3)).waiting).toBe("waits for #1 slow, which is cancelled, to stop")
    } finally {
      runner.kill("SIGKILL")
      await runner.exited
    }
    await first(on, "sweep", "blocked = 0")
    await snap(["cancel", "r", "--force", "--db", on.db])
    expect((await on.engine.describe(3)).status).toBe("cancelled")
  })
})

describe.each(dialects)("an agent step on %s", (dialect) => {
  test("shows its schema, and no face completes it with a result that does not fit", async () => {
    await using on = await newEngine(tasks, { dialect })
    const output = z.strictObject({ verdict: z.enum(["yes", "no"]), notes: z.array(z.string()) })
    const result = on.engine.run(workflow((flow) => flow.agent({ title: "review", output, timeout: "1h" })))
    await using server = await startMcp({ cwd: on.folder, env: { SNAP_DB: on.db } })
    const { call, refused } = server
    const byHand = (...args) => snap(["task", ...args], { cwd: on.folder, env: { SNAP_DB: on.db } })
    await call("connect", { worker_id: "ann" })
    const { task } = await call("claim_next", { worker_id: "ann", wait: 50 })
    expect(task).toMatchObject({
      output_schema: { required: ["verdict", "notes"] },
      deadline: task.created_at + 3_600_000,
    })
    const finish = { worker_id: "ann", task: task.id, status: "completed", force: true }
    const giving = (content) => ({ ...finish, attachments: [{ type: "result", content }] })

    expect((await refused("update", finish)).message).toContain("without a result")
    const { message, suggestion } = await refused("update", giving('{"verdict":"maybe","notes":["a",2],"extra":1}'))
    expect(message).toMatch(/result\.verdict: .*"yes","no".*result\.notes\.1: .*"string".*"extra"/)
    expect(message).not.toMatch(/"(verdict|notes)" does not match additional/)
    expect(suggestion).toContain('"required":["verdict","notes"]')
    expect(
      (await refused("attach", { agent: "ann", task: task.id, type: "result", content: "yes" })).message,
    ).toContain("read as text")
    const [shown, wrong] = await Promise.all([byHand("show", "1"), byHand("complete", "1", '--result={"notes":[]}')])
    expect(shown.stdout).toMatch(/Result Must Fit.*"verdict".*Times Out/s)
    expect(wrong.stderr).toContain('required property "verdict"')

    await call("update", giving('{"verdict":"yes","notes":[]}'))
    expect(await result).toEqual({ verdict: "yes", notes: [] })
  })

  test("fails when its time runs out, counted from when it could start", async () => {
    await using on = await newEngine(tasks, { dialect })
    const outcome = await on.engine.run(
      workflow((flow) =>
        settled(flow.agent({ title: "approve", timeout: 900, after: flow.add(echo, 1, { delay: 300 }) })),
      ),
    )
    expect(outcome).toMatchObject({ ok: false, status: "failed", error: { name: "TimeoutError" } })
    const [before, step] = await on.query("SELECT ended_at FROM snap.tasks ORDER BY num")
    expect(step.ended_at - before.ended_at).toBeGreaterThanOrEqual(900)
  })
})

test("what a handler adds from its own process keeps every option", async () => {
  await using on = await newEngine([apart, ...tasks])
  const id = await apart.delay({ log: on.log })
  await first(on, "item", "status = 'failed'")
  expect((await on.engine.describe(id)).status).toBe("pending")
  expect(await on.query("SELECT timeout, output_schema FROM snap.tasks WHERE title = 'check'")).toEqual([
    { timeout: 3_600_000, output_schema: expect.stringContaining('"fine"') },
  ])
  const [debounced, ...others] = await named(on, "sweep")
  expect([await on.engine.describe(debounced.id), others]).toMatchObject([{ ready: false, input: { n: 2 } }, []])
  await on.engine.cancel(id)
  expect(await on.engine.result((await first(on, "echo")).id)).toBe("clean-up")
})

test("an overdue step cannot be completed, even if no process has failed it yet", async () => {
  await using on = await newDatabase("sqlite")
  await on.run(enqueueGraph([agentDraft({ title: "approve", timeout: 1 })]))
  const { code, stderr } = await snap(["task", "complete", "1"], { cwd: on.folder, env: { SNAP_DB: on.db } })
  expect([code, stderr]).toEqual([1, expect.stringMatching(/ran out of time|is failed/)])
})

test("options that cannot work are refused with the remedy", async () => {
  await using on = await newEngine(tasks, { start: false })
  const builds = [
    [(flow) => flow.agent({ title: "t", output: z.date() }), "must describe JSON"],
    [(flow) => flow.agent({ title: "t", output: { type: "string" } }), "Standard JSON Schema"],
    [(flow) => flow.agent({ title: "t", timeout: 0 }), "above 0"],
    [(flow) => settled([flow.add(echo, 1)]), "nodes.map(settled)"],
    [(flow) => flow.add(echo, 1, { evenIfCancelled: "yes" }), "true or false"],
  ]
  for (const [build, text] of builds) expect((await failureOf(on.engine.run(workflow(build)))).message).toContain(text)
})
