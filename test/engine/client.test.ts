import { describe, expect, test } from "bun:test"
import { join } from "node:path"
import * as z from "zod"
import * as api from "../../src/index.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { newEngine, writeProject } from "../support/engine.ts"
import { until } from "../support/processes.ts"

const { Client, secret, task, workflow } = api
const inline = (name, handler, options) => task({ name, isolation: "inline", ...options }, handler)
const echo = inline("echo", (input) => input)
const strict = inline("strict", (input) => input, { input: z.number() })
const asker = inline("asker", (_, ctx) => ctx.agent({ key: "ask", title: "Ask" }))

const approved = workflow((flow, params) => {
  const first = flow.add(echo, params, { key: "first" })
  return flow.add(echo, [first, flow.agent({ key: "approval", title: "Approve", dependsOn: first })])
})
const rejection = (call) =>
  call.then(
    () => "resolved",
    (error) => error,
  )

const withVariable = (name, value) => {
  process.env[name] = value
  return { [Symbol.dispose]: () => delete process.env[name] }
}

describe.each(dialects)("on %s", (dialect) => {
  test("a client starts runs that a worker runs later, and completes or cancels a step by its key", async () => {
    using _ = withVariable("SNAP_SECRET_KEY", "a key for the tests only")
    await using snap = await newEngine([echo], { dialect, start: false })
    await using client = new Client({ db: snap.db })
    const params = { at: new Date(0), pin: secret("hunter2") }
    const [run, again] = await Promise.all([1, 2].map(() => client.submit(approved, { id: "a", params })))
    await client.submit(approved, { id: "b" })
    const step = { run, key: "approval" }
    expect([run, again, (await client.report(run)).tasks.length]).toEqual(["a", "a", 3])
    expect(await rejection(client.complete(step))).toMatchObject({ code: "DEPENDENCY_NOT_SATISFIED" })
    const id = await client.enqueue(echo, 5n)
    expect(await client.waitForCompletion(id, { timeout: 0 })).toBe(false)

    await snap.engine.start()
    expect(await client.result(id)).toBe(5n)
    await client.result((await client.describe({ run, key: "first" })).id)
    const answers = await Promise.all(["ann", "bob"].map((by) => rejection(client.complete(step, { by, result: by }))))
    const winner = answers[0] === "resolved" ? "ann" : "bob"
    expect(answers.filter((answer) => answer instanceof api.Refusal)).toMatchObject([{ code: "INVALID_STATE" }])
    expect(await client.runResult(run)).toEqual([{ at: new Date(0), pin: "hunter2" }, winner])
    expect(JSON.stringify(await client.report(run))).not.toContain("hunter2")

    expect(await client.cancel({ run: "b", key: "approval" })).toBe(1)
    expect(await rejection(client.runResult("b"))).toBeInstanceOf(api.RunFailed)
  })

  test("a name that is wrong or fits several tasks changes nothing", async () => {
    await using snap = await newEngine([asker], { dialect })
    await using client = new Client({ db: snap.db })
    const run = await client.submit(workflow((flow) => [flow.add(asker), flow.add(asker)]))
    await until(async () => (await client.report(run)).tasks.length === 4)
    for (const [call, kind] of [
      [() => client.complete({ run, key: "ask" }), api.StepNotFound],
      [() => client.complete({ run, key: "other" }), api.StepNotFound],
      [() => client.complete(3, { reslt: 1 }), api.InvalidInput],
      [() => client.complete(1), api.Refusal],
      [() => client.cancel({ run: "1" }), api.RunNotFound],
      [() => client.cancel({ run, key: undefined }), api.InvalidInput],
      [() => client.cancel({ run, step: "ask" }), api.InvalidInput],
      [() => client.runResult("none"), api.RunNotFound],
      [() => client.enqueue(strict, "one"), api.InvalidInput],
    ])
      expect(await rejection(call())).toBeInstanceOf(kind)
    expect((await rejection(client.describe({ run, key: "ask" }))).matches).toEqual([3, 4])
    expect(await snap.query("SELECT num FROM snap.tasks WHERE category <> 'waiting' AND name IS NULL")).toEqual([])
  })

  test("closing lets changes finish and rejects waits, and delay goes to the client's database", async () => {
    await using store = await newDatabase(dialect)
    const client = new Client({ db: store.db })
    const waiting = rejection(client.result(await echo.delay(1)))
    const storing = client.enqueueMany(echo, [2, 3])
    await client.close()
    expect(await storing).toHaveLength(2)
    for (const call of [waiting, rejection(client.enqueue(echo, 4))])
      expect((await call).message).toBe("The client was closed.")
    expect(await store.query("SELECT num FROM snap.tasks")).toHaveLength(3)
  })
})

test("a client that could not open its database tries again, and an unknown option is refused", async () => {
  await using store = await newDatabase()
  const db = join(store.folder, "later.db")
  await using early = new Client({ db, autoInitialize: false })
  expect(await rejection(early.enqueue(echo, 1))).toBeInstanceOf(api.DatabaseRefused)
  await using maker = new Client({ db })
  const id = await maker.enqueue(echo, 1)
  expect((await early.describe(1)).id).toBe(id)
  await using misspelt = new Client({ database: db })
  expect((await rejection(misspelt.describe(1))).message).toContain("database")
})

test("completing obeys the project's gates", async () => {
  await using store = await newDatabase()
  const gates = 'gates:\n  "status:working":\n    - { type: gate/tests, enforcement: reject }\n'
  writeProject(store.folder, { "workflows.yaml": gates })
  using _ = withVariable("TASK_GRAPH_PROJECT_DIR", store.folder)
  await using client = new Client({ db: store.db })
  await client.submit(workflow((flow) => flow.agent({ title: "Check" })))
  expect(await rejection(client.complete(1))).toMatchObject({ code: "GATES_NOT_SATISFIED" })
})
