import { expect, test } from "bun:test"
import { join } from "node:path"
import { Client, workflow } from "../../src/index.ts"
import { newDashboard } from "../dashboard/support.ts"
import { double, script } from "../fixtures/waiting.ts"
import { snap } from "../support/cli.ts"
import { newEngine } from "../support/engine.ts"
import { until } from "../support/processes.ts"

const suspended = (reader, id) =>
  until(async () => {
    const task = await reader.describe(id)
    return task.status === "pending" && task.waits.some(({ state }) => state === "waiting")
  }, "the task to wait")

test("every face shows what a task waits for, and can signal it", async () => {
  await using ui = await newDashboard()
  await using client = new Client({ db: ui.db })
  ui.start(["worker", join(import.meta.dir, "../fixtures/waiting.ts")])
  const inbox = workflow((flow) => flow.add(script, { play: "inbox" }, { key: "inbox" }))
  const run = await client.submit(inbox, { id: "mail" })
  await suspended(client, 1)

  const call = await ui.mcp()
  const [list, shown, got, page] = await Promise.all([
    ui.snap("list"),
    ui.snap("show", "1"),
    call("get", { task: 1 }),
    ui.read("task", { task: "1" }),
  ])
  expect(list.stdout).toContain('the signal "m"')
  expect(shown.stdout).toContain('waits for the signal "m"')
  expect(JSON.stringify(got)).toContain('waits for the signal \\"m\\"')
  expect(page.waits).toMatchObject([{ name: "message 0", signal: "m", state: "waiting" }])

  const [misspelt, broken, nobody] = await Promise.all([
    ui.snap("signal", "inbox", "n"),
    ui.snap("signal", "inbox", "m", "{ from"),
    ui.snap("signal", "outbox", "m"),
  ])
  expect(misspelt.stderr).toContain('#1 waits for "m" now, so "n" is kept for a later wait.')
  expect([broken.code, nobody.code]).not.toContain(0)
  expect(nobody.stderr).toContain('No task has the number, id or key "outbox".')

  const sent = await ui.snap("signal", "inbox", "m", '"command"', "--key", "event", "--json")
  expect(JSON.parse(sent.stdout)).toMatchObject({ number: 1, status: "delivered" })
  expect(await client.signal(1, "m", "again", { key: "event" })).toMatchObject({ status: "repeat" })
  await call("signal", { task: "script:inbox", name: "m", value: { from: "agent" } })
  await call("signal", { task: "inbox", run, name: "m", value_json: "[1]" })
  await ui.act("signal", { task: page.id, name: "m", value: '"page"' })
  await client.signal({ run, key: "inbox" }, "m", "end")
  expect(await client.runResult(run)).toEqual(["command", { from: "agent" }, [1], "page", "end"])

  await expect(call("signal", { task: 1, name: "m" })).rejects.toThrow("is completed")
  await expect(client.signal("inbox", "m")).rejects.toMatchObject({ _tag: "SignalRefused", reason: "ended" })
})

test("waits, their children and kept signals go on in the database that they are imported into", async () => {
  await using from = await newEngine([script])
  const nested = await script.delay({ play: "nested", inner: { play: "inbox" } })
  const calling = await script.delay({ play: "calls", numbers: [4] })
  const early = await script.delay({ play: "early" }, { delay: "1h" })
  const napping = await script.delay({ play: "nap", time: "3 days" })
  await Promise.all([nested, calling, napping].map((id) => suspended(from.engine, id)))
  const inner = (await from.engine.describe(nested)).waits[0].child.id
  await suspended(from.engine, inner)
  await from.engine.signal(inner, "m", "before", { key: "event" })
  await from.engine.signal(early, "go", "kept")
  const nap = (await from.engine.describe(napping)).waits
  await from.engine.stop()

  await using to = await newEngine([script, double], { start: false })
  // The numbers of the imported tasks change.
  await double.delay({ n: 0 })
  const file = join(from.folder, "tasks.json")
  await snap(["export", "--db", from.db, "-o", file])
  expect(await snap(["import", file, "--db", to.db, "--merge"])).toMatchObject({ code: 0 })
  await to.engine.start()

  expect(await to.engine.signal(inner, "m", "before", { key: "event" })).toMatchObject({ status: "repeat" })
  await to.engine.signal(inner, "m", "end")
  expect(await to.engine.result(nested)).toEqual(["before", "end"])
  expect(await to.engine.result(calling)).toEqual([8])
  expect((await to.engine.describe(early)).signals).toMatchObject([{ name: "go", value: "kept", takenBy: null }])
  expect((await to.engine.describe(napping)).waits).toEqual(nap)
})
