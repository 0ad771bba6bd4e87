/** Mistakes in a handler or a workflow: snap does what was meant, or says that it did not. */
import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { maxValueBytes } from "../../src/values/codec.ts"
import graph, * as slips from "../fixtures/slips.ts"
import { snap as cli } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { fixture } from "../support/processes.ts"

const tasks = fixture("slips.ts")
const containing = (...texts) => texts.map((text) => expect.stringContaining(text))

test.each(dialects)("a step name that is used again is reported with its attempt, on %s", async (dialect) => {
  await using snap = await newEngine(tasks, { dialect })
  const repeated = await snap.ended(await slips.mailer.delay({ names: ["send", "send", "log", "send"] }))
  const warnings = containing('The step "send" was called 3 times, and 2 of the calls did not run')
  expect(repeated).toMatchObject({ status: "completed", warnings, history: [{ warnings }, { warnings }] })
  expect((await cli(["show", "1", "--db", snap.db])).stdout).toContain('The step "send"')
  // A retry that passes its finished steps is what steps are for.
  expect((await snap.ended(await slips.mailer.delay({ names: ["a", "b"] }))).warnings).toEqual([])
})

describe("a call without await", () => {
  test.each([0, 1, 2])("is done before the outcome is stored (isolation %d)", async (index) => {
    await using snap = await newEngine(tasks)
    const task = await snap.ended(await slips.forgetful[index].delay())
    expect(task).toMatchObject({ status: "completed", costUsd: 0.15, warnings: [] })
    expect(task.checkpoints.map(({ step }) => step)).toEqual(["saved", "slow"])
    expect(await snap.query("SELECT input FROM snap.tasks WHERE name = 'echo' ORDER BY num")).toEqual([
      { input: '{"n":1}' },
      { input: '{"n":3}' },
    ])
  })

  test("fails the attempt if it fails, unless the handler catches that", async () => {
    await using snap = await newEngine(tasks)
    for (const careless of slips.careless) {
      expect(await snap.ended(await careless.delay({}))).toMatchObject({ error: { name: "ValidationError" } })
      expect((await snap.ended(await careless.delay({ catches: true }))).status).toBe("completed")
    }
  })

  test("is not what the loser of a race is: that is left behind, and named", async () => {
    await using snap = await newEngine(tasks)
    expect(await snap.ended(await slips.racing.delay())).toMatchObject({
      result: "won",
      warnings: containing('while the step "never" was still running'),
    })
  })
})

test.each(dialects)(
  "a delay before a checkpoint is not repeated by a retry, or snap says so, on %s",
  async (dialect) => {
    await using snap = await newEngine(tasks, { dialect })
    const enqueuedBy = async ({ number }) =>
      (await snap.query(`SELECT 1 FROM snap.tasks WHERE added_by = ${number}`)).length
    const once = await snap.ended(await slips.notifier.delay({}))
    expect([await enqueuedBy(once), once.warnings]).toEqual([1, []])
    const twice = await snap.ended(await slips.notifier.delay({ readsFirst: true }))
    expect([await enqueuedBy(twice), twice.warnings]).toEqual([2, containing('It enqueued "echo" again')])
  },
)

test("a delay after the signal, and a start time in seconds, are reported", async () => {
  await using snap = await newEngine(tasks)
  expect((await snap.ended(await slips.hasty.delay())).warnings).toEqual(containing("after ctx.signal had fired"))
  const early = await slips.echo.delay(1, { runAt: 2_000_000_000 })
  expect((await snap.ended(early)).warnings).toEqual(containing("is a time in 1970"))
})

describe("nodes", () => {
  test("field passes one part of a result, and a part of a secret stays one", async () => {
    await using snap = await newEngine(tasks)
    expect(await snap.engine.run(graph, { id: "parts" })).toEqual(["cus_1", "4242", ["cus_1", "4242", "ada-l"]])
    expect(await snap.engine.describe(2)).toMatchObject({ input: ["cus_1", "4242", "[secret]"], warnings: [] })
    expect(JSON.stringify(await snap.query("SELECT * FROM snap.tasks"))).not.toContain("ada-l")
  })

  test.each([
    ["id", 'Its input holds node.id of "echo"'],
    ["result", 'The returned value holds node.id of "echo"'],
    ["key", 'Its key "same" was given again with another input'],
    ["absent", "has no name, so undefined stands for it"],
  ])("snap run reports a slip with the %s", async (slip, warning) => {
    await using snap = await newEngine(tasks, { start: false })
    const run = await cli(["run", tasks, "--param", `slip=${slip}`, "--json", "--db", snap.db])
    expect(run.json()).toMatchObject({ status: "completed", warnings: containing(warning) })
    expect(run.stderr).toContain(warning)
  })
})

test("a program's whole output is its result, and beyond the limit the result says that it was cut", async () => {
  await using snap = await newEngine(tasks)
  const whole = await snap.engine.result(await slips.shell.delay("seq 1 300000"))
  expect(whole).toEqual({ stdout: `${Array.from({ length: 300_000 }, (_, index) => index + 1).join("\n")}\n` })

  const cut = await snap.ended(await slips.shell.delay("yes ééé | head -c 35000000; echo end"))
  expect(cut).toMatchObject({ result: { truncated: true }, warnings: containing("printed 35000004 bytes") })
  expect(cut.result.stdout.endsWith("ééé\nend\n")).toBe(true)
  expect(Buffer.byteLength(JSON.stringify(cut.result))).toBeWithin(maxValueBytes * 0.99, maxValueBytes + 1)

  expect((await snap.ended(await slips.shell.delay("printf 'a\\377'"))).warnings).toEqual(containing("not UTF-8"))
})

test("what an input schema fills in is the same on every attempt, after a crash too", async () => {
  await using snap = await newEngine(tasks)
  const task = await snap.ended(await slips.defaulted.delay({ log: snap.log, lines: [{}, { id: 2 }], site: "a=b" }))
  expect(task).toMatchObject({ status: "completed", attempts: 3, checkpoints: [], warnings: [] })
  const [first, ...later] = snap.entries().map(({ seen }) => seen)
  expect(first).toMatchObject({ key: expect.any(String), lines: [{ id: expect.any(Number) }, { id: 2 }], site: "b" })
  expect(later).toEqual([first, first])
  expect(JSON.stringify(await snap.query("SELECT state FROM snap.checkpoints"))).not.toContain(first.clientToken)
})

test("a limit's key function that throws, or gives no key, is reported", async () => {
  await using snap = await newEngine(tasks)
  expect(await snap.ended(await slips.keyed.delay({ at: "2030-01-01" }))).toMatchObject({
    status: "completed",
    warnings: containing('concurrency limit of "keyed" threw TypeError', 'rate limit of "keyed" gave undefined'),
  })
})

test.each(["exit", "kill"])("a process.%s that a pooled task left behind costs the next task no retry", async (how) => {
  await using snap = await newEngine(tasks, { maxWorkers: 1 })
  const [, next] = await slips.leaving.delayMany([{ log: snap.log, how }, { log: snap.log }])
  await snap.entry()
  writeFileSync(`${snap.log}.go`, "")
  expect((await snap.ended(next)).history.map(({ outcome }) => outcome)).toEqual(["interrupted", "completed"])
})

test("after a budget's refusal, only the refusal pauses a task, and no error is lost", async () => {
  await using snap = await newEngine(tasks)
  const warnings = containing("A call was refused, and the handler went on")
  expect(await snap.ended(await slips.refused.delay("slip"))).toMatchObject({
    status: "failed",
    error: { name: "TypeError" },
    warnings,
  })
  expect(await snap.ended(await slips.refused.delay("ignore"))).toMatchObject({ status: "completed", warnings })
  expect(await snap.reaches(await slips.refused.delay("wrap"), "paused")).toMatchObject({
    error: { name: "BudgetExceeded", cause: { message: "The summary failed." } },
    warnings: [],
  })
})
