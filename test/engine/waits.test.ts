import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { RetryAfterError, SignalRefused, workflow } from "../../src/index.ts"
import { declining, double, echo, effectful, isolated, rethrown, script } from "../fixtures/waiting.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { until } from "../support/processes.ts"

const tasks = [script, double, echo, rethrown, declining, effectful]
const play = (name, input = {}, options = {}) => script.delay({ play: name, ...input }, options)
const failureOf = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  )
const outcomes = ({ history }) => history.map(({ ending }) => ending)
const suspendedAt = (on, id, name) =>
  until(async () => {
    const task = await on.engine.describe(id)
    if (task.endedAt !== null) throw new Error(`It is ${task.status}: ${JSON.stringify(task.error ?? task.result)}`)
    const isThere = task.waits.some((wait) => wait.name === name && wait.state === "waiting")
    return isThere && task.status === "pending" && !task.ready && task
  }, `a task to wait for "${name}"`)

test.each(isolated.map((each) => [each.name, each]))("%s passes its steps and spends no retry", async (_, waiter) => {
  await using on = await newEngine([waiter, double], { maxWorkers: 1 })
  const id = await waiter.delay({ log: on.log })
  const waiting = await suspendedAt(on, id, "paid")
  expect(waiting.waiting).toBe('waits for the signal "paid"')
  expect(on.engine.activeWorkerCount).toBe(0)

  expect(await on.engine.signal(id, "paid", { amount: "none" })).toMatchObject({ status: "delivered" })
  await until(async () => (await on.engine.describe(id)).signals[0].refusal, "the signal to be set aside")
  expect(await on.engine.signal(id, "paid", { amount: "42" })).toMatchObject({ status: "delivered" })
  expect(await on.engine.result(id)).toEqual({
    paid: { timedOut: false, value: { amount: 42 } },
    doubled: [2, 4],
    late: { timedOut: true },
  })
  expect(on.entries()).toEqual(["first", "double 1", "double 2", "finally"])
  const task = await on.engine.describe(id)
  expect(new Set(outcomes(task))).toEqual(new Set(["suspended", "completed"]))
  expect(task.history[0].outcome).toBe("paused")
  expect(task.warnings).toEqual([expect.stringContaining('set aside, and the wait went on. Invalid value for "paid"')])
})

describe.each(dialects)("waits on %s", (dialect) => {
  test("a deadline is stored once, and a signal that comes first is kept", async () => {
    await using on = await newEngine(tasks, { dialect, start: false })
    const early = await play("early")
    expect(await on.engine.signal(early, "go", new Date(7))).toMatchObject({ status: "kept" })
    await on.engine.start()
    expect(await on.engine.result(early)).toEqual({ timedOut: false, value: new Date(7) })

    const id = await play("nap", { time: "3 days" })
    const before = await suspendedAt(on, id, "nap")
    expect(before.waiting).toMatch(/^waits for the sleep "nap" until \S+Z \((3 d|2 d 23 h) more\)$/)
    await on.engine.cancel(id)
    await on.engine.retry(id)
    await until(async () => (await on.engine.describe(id)).history.length === 2, "a second suspension")
    expect((await suspendedAt(on, id, "nap")).waits).toEqual(before.waits)
    expect(await on.engine.result(await play("nap", { time: new Date(0) }))).toBeUndefined()
  })

  test("signals are taken in order, each once, and a repeat of a key counts once", async () => {
    await using on = await newEngine(tasks, { dialect })
    const id = await play("inbox")
    const statuses = []
    for (const n of [1, 2, 2, 3, 4, 1]) statuses.push((await on.engine.signal(id, "m", n, { key: `e${n}` })).status)
    expect(statuses.map((status) => status === "repeat")).toEqual([false, false, true, false, false, true])
    await on.engine.signal(id, "other")
    await on.engine.signal(id, "m", "end")
    expect(await on.engine.result(id)).toEqual([1, 2, 3, 4, "end"])
    expect((await on.engine.describe(id)).warnings).toEqual(['It was sent a signal "other" that no wait took.'])
    expect(await on.engine.signal(id, "m", 4, { key: "e4" })).toMatchObject({ status: "repeat" })
    const refusal = await failureOf(on.engine.signal(id, "m", 5))
    expect(refusal).toBeInstanceOf(SignalRefused)
    expect(refusal).toMatchObject({ reason: "ended", message: expect.stringContaining("#1 script is completed") })
  })

  test("a signal that was set aside leaves its key to a corrected one", async () => {
    await using on = await newEngine(tasks, { dialect })
    const id = await play("checked")
    await on.engine.signal(id, "go", "seven", { key: "e" })
    await until(async () => (await on.engine.describe(id)).signals[0].refusal, "the signal to be set aside")
    expect(await on.engine.signal(id, "go", 7, { key: "e" })).toMatchObject({ status: "delivered" })
    expect(await on.engine.result(id)).toEqual({ timedOut: false, value: 7 })
    expect(await on.engine.signal(id, "go", 7, { key: "e" })).toMatchObject({ status: "repeat" })
  })

  test("a signal and a time-out have one winner, which the sender is told", async () => {
    await using on = await newEngine(tasks, { dialect })
    const deadline = Date.now() + 1500
    const ids = await script.delayMany(Array(20).fill({ play: "signalled", timeout: new Date(deadline) }))
    for (const id of ids) await until(async () => (await on.engine.describe(id)).waits.length > 0, "its wait")
    const verdicts = await Promise.all(
      ids.map(async (id, n) => {
        await Bun.sleep(Math.max(0, deadline - Date.now() + (n - 14) * 4))
        const { status } = await on.engine.signal(id, "go").catch((error) => ({ status: error.reason }))
        return [["late", "ended"].includes(status), (await on.engine.result(id)).timedOut]
      }),
    )
    expect(verdicts.filter(([isTooLate, timedOut]) => isTooLate !== timedOut)).toEqual([])
  })

  test("a task is named by number, id or key, and never by guessing", async () => {
    await using on = await newEngine(tasks, { dialect })
    const [, keyed] = [await play("inbox"), await play("inbox", {}, { key: "1" })]
    const twin = await play("inbox", {}, { key: "order:7" })
    await echo.delay(1, { key: "order:7" })
    const target = (task, options) =>
      on.engine.signal(task, "m", 0, options).then(
        ({ number }) => number,
        ({ reason }) => reason,
      )
    const references = ["1", "#1", 1, "script:1", keyed, "2", "order:7", "script:order:7", twin, "nobody"]
    expect(await Promise.all(references.map((each) => target(each)))).toEqual([
      ...["ambiguous", 1, 1, 2, 2, 2],
      ...["ambiguous", 3, 3, "unknown"],
    ])
    const flow = workflow((flow) => [flow.add(script, { play: "signalled" }, { key: "step" })])
    const runs = ["a", "b"].map((id) => on.engine.run(flow, { id }))
    await until(async () => (await on.query("SELECT num FROM snap.tasks")).length === 6, "both runs")
    expect(await target("step")).toBe("ambiguous")
    for (const run of ["a", "b"]) await on.engine.signal("step", "go", run, { run })
    expect(await Promise.all(runs)).toMatchObject([[{ value: "a" }], [{ value: "b" }]])
  })

  test("calls run once each on a single slot, at any depth", async () => {
    await using on = await newEngine(tasks, { dialect, maxWorkers: 1 })
    const numbers = Array.from({ length: 300 }, (_, n) => n)
    const id = await play("nested", { inner: { play: "calls", numbers, log: on.log } })
    expect(await on.engine.result(id)).toEqual(numbers.map((n) => n * 2))
    expect(on.entries()).toEqual(numbers.map((n) => `double ${n}`))
    expect((await on.engine.describe(2)).attempts).toBeLessThan(50)
  })

  test("a child's failure is its caller's, until both are retried", async () => {
    await using on = await newEngine(tasks, { dialect })
    const mended = join(on.folder, "mended")
    const id = await play("calls", { numbers: [1, -2], log: on.log, mended })
    expect((await on.ended(id)).error).toMatchObject({
      name: "OutOfStock",
      message: "no -2",
      fields: { missing: 2, calledTask: { name: "double", status: "failed" } },
    })
    writeFileSync(mended, "")
    expect(await on.engine.retry(id)).toBe(2)
    expect(await on.engine.result(id)).toEqual([2, -4])
    expect(on.entries().toSorted()).toEqual(["double -2", "double -2", "double 1"])
    expect((await on.ended(await play("nested", { inner: { play: "adding" } }))).error).toMatchObject({
      fields: { calledTask: { status: "skipped" } },
      cause: { name: "OutOfStock" },
    })
  })

  test("a failure that the caller caught does not fail the run, and is not retried with it", async () => {
    await using on = await newEngine(tasks, { dialect })
    const [log, mended] = [on.log, join(on.folder, "mended")]
    const flow = workflow((flow) => flow.add(script, { play: "caughtCall", log, mended }))
    expect((await failureOf(on.engine.run(flow, { id: "r" }))).message).toContain("something else")
    writeFileSync(mended, "")
    expect(await on.engine.retry("r")).toBe(1)
    expect(await on.engine.run(flow, { id: "r" })).toBe("order 3 more")
    expect(on.entries()).toEqual(["double -3"])
  })

  test("a cancel goes down to the child, and a child's cancel is thrown", async () => {
    await using on = await newEngine(tasks, { dialect })
    const id = await play("nested", { inner: { play: "signalled" } })
    await suspendedAt(on, id, "inner")
    await suspendedAt(on, 2, "go")
    expect((await on.engine.describe(id)).waiting).toBe("waits for #2 script (pending)")
    expect(await on.engine.cancel(id)).toBe(2)
    expect(await on.engine.retry(id)).toBe(2)
    await suspendedAt(on, id, "inner")
    await on.engine.cancel(2)
    expect(await on.ended(id)).toMatchObject({ status: "failed", error: { name: "Cancelled" } })
  })

  test("RetryAfterError spends no retry, up to its limit", async () => {
    await using on = await newEngine(tasks, { dialect })
    const later = await play("limited", { times: 1, time: "120" })
    expect((await on.reaches(later, "recovering")).waiting).toMatch(
      /^asked to run again at \S+, in (2 min|1 min 5\d s)$/,
    )
    const [within, beyond] = await script.delayMany([100, 101].map((times) => ({ play: "limited", times, time: 0 })))
    expect(await on.engine.result(within)).toBe(101)
    expect(await on.ended(beyond)).toMatchObject({
      status: "failed",
      attempts: 101,
      warnings: [expect.stringContaining("more than 100 times in a row")],
    })
  })
})

describe("races", () => {
  test("the loser holds nothing up, and takes no signal", async () => {
    await using on = await newEngine(tasks)
    const id = await play("loser", { log: on.log })
    expect((await suspendedAt(on, id, "gate")).waits).toContainEqual(
      expect.objectContaining({ name: "a", state: "left" }),
    )
    expect(await on.engine.signal(id, "go", 7)).toMatchObject({ status: "kept" })
    await on.engine.signal(id, "gate")
    expect(await on.engine.result(id)).toEqual(["sleep", 7])
  })

  test("the first winner stays the winner, also when no engine saw it win", async () => {
    await using on = await newEngine(tasks)
    const id = await play("winner", { log: on.log })
    await suspendedAt(on, id, "later")
    await on.engine.stop()
    for (const name of ["sooner", "later"]) await on.engine.signal(id, name)
    await on.engine.start()
    expect(await on.engine.result(id)).toBe("sooner")
    expect(new Set(on.entries())).toEqual(new Set(["sooner"]))
  })

  test("a sleep ends while a step runs, and the task is suspended only once that is stored", async () => {
    await using on = await newEngine(tasks)
    const id = await play("stepAgainstSleep", { log: on.log })
    expect(await suspendedAt(on, id, "go")).toMatchObject({ attempts: 1, checkpoints: [{ step: "slow" }] })
    await on.engine.signal(id, "go")
    expect(await on.engine.result(id)).toBe("sleep")
    expect(on.entries()).toEqual(["stored"])
  })

  test("work that snap cannot see is not cut off by a wait that it races, or that is not awaited yet", async () => {
    await using on = await newEngine(tasks)
    const ids = await Promise.all(["plainWorkAgainstSleep", "hiddenLoser", "awaitedLater"].map((name) => play(name)))
    expect(await Promise.all(ids.map((id) => on.engine.result(id)))).toEqual(["work", "short", 1])
  })
})

test("a step's failure that was caught before a wait is met again, with its class, and not run again", async () => {
  await using on = await newEngine(tasks)
  const task = await on.ended(await play("caughtStep", { log: on.log }))
  expect(task.result).toEqual(["order 1 more", "order 2 more", "charged"])
  expect(outcomes(task)).toEqual(["suspended", "suspended", "completed"])
  expect(on.entries()).toEqual(["charge", "charge", "charge"])
})

test("a step's failure that is thrown on after a wait is retried", async () => {
  await using on = await newEngine(tasks)
  const task = await on.ended(await rethrown.delay({ log: on.log }))
  expect([task.result, outcomes(task)]).toEqual(["mended", ["suspended", "failed", "completed"]])
})

test("a call that was never awaited still counts, and such a sleep is warned of", async () => {
  await using on = await newEngine(tasks)
  expect(await on.ended(await play("forgotten", { n: 1 }))).toMatchObject({
    result: "done",
    warnings: [expect.stringContaining('never awaited the wait "nap"')],
  })
  expect((await on.ended(await play("forgotten", { n: -1 }))).error).toMatchObject({ name: "OutOfStock" })
})

test("calls that only dropped code awaits still run, each once, and such a sleep is warned of", async () => {
  await using on = await newEngine(tasks)
  expect(await on.ended(await play("dropped", { log: on.log }))).toMatchObject({
    result: "done",
    warnings: [expect.stringContaining('never awaited the wait "nap"')],
  })
  expect(on.entries().toSorted()).toEqual(["double 1", "double 10", "double 2", "double 20"])
})

test("a handler that leaves out a stored step is warned of, unless it goes on from a checkpoint", async () => {
  await using on = await newEngine(tasks)
  const task = await on.ended(await play("fallback"))
  expect(task.warnings).toEqual([expect.stringContaining('left out the step "invoice", whose effects still stand')])
  expect(task.checkpoints.map(({ kind, step }) => `${kind} ${step}`)).toEqual(
    ["inner", "outer", "invoice", "card"].map((name) => `step ${name}`),
  )
  expect(await on.ended(await play("resumed"))).toMatchObject({ result: "resumed", warnings: [] })
})

test("a child's error keeps its classes, though it sets no name", async () => {
  await using on = await newEngine(tasks)
  expect(await on.engine.result(await play("unnamedClass"))).toEqual([true, true, false])
})

test("a wait that cannot work is refused with the remedy", async () => {
  await using on = await newEngine(tasks)
  for (const [name, input, message] of [
    ["twice", {}, "Give each its own name"],
    ["inStep", {}, 'inside the step "outer"'],
    ["swallowed", {}, 'inside the step "outer"'],
    ["inSpend", {}, "before or after ctx.spend"],
    ["afterAdd", {}, "Wait first, or use ctx.call"],
    ["nameless", {}, "needs a name"],
    ["misspelt", {}, "unknown option timeOut"],
    ["nap", { time: "3 months" }, "is not a duration"],
    ["nap", { time: Date.now() }, "give a Date"],
    ["secretName", { password: "hunter2-hunter2" }, "holds a secret"],
  ]) {
    const { status, error } = await on.ended(await play(name, input))
    expect([name, status, error.message]).toEqual([name, "failed", expect.stringContaining(message)])
  }
  expect((await on.ended(await play("swallowed"))).warnings).toEqual([expect.stringContaining("inside the step")])
})

test("secrets in signals, and in a child's input and result, are never stored as they are", async () => {
  await using on = await newEngine(tasks)
  const id = await play("secretive")
  await on.engine.signal(id, "go", { password: "hunter2-hunter2" })
  expect(await on.engine.result(id)).toBe(true)
  for (const table of ["signals", "checkpoints", "tasks", "waits"])
    expect(JSON.stringify(await on.query(`SELECT * FROM snap.${table}`))).not.toContain("hunter2")
})

test("an Effect keeps its typed failures across waits, closes its scope at each, and is not interrupted", async () => {
  await using on = await newEngine(tasks)
  const id = await effectful.delay({ log: on.log })
  await suspendedAt(on, id, "b")
  await on.engine.signal(id, "go", "late")
  const task = await on.ended(id)
  expect(task.result).toEqual({
    own: 5,
    raced: "slept",
    typed: 51,
    thrown: ["CallFailed", "OutOfStock"],
    value: "late",
  })
  const scopes = Array(task.attempts - 1).fill(["open", "close"])
  expect(on.entries()).toEqual(["open", "charge", "close", ...scopes.flat()])
})

test("RetryAfterError reads a duration, a Date and both forms of the header", () => {
  const inAnHour = new Date(Date.now() + 3_600_000)
  const times = [1500, "2m", "120", " 1.5 ", new Date(0), inAnHour, inAnHour.toUTCString()]
  const seconds = times.map((time) => new RetryAfterError(time).retryAfter / 1000)
  expect(seconds).toEqual([1.5, 120, 120, 1.5, 0, expect.closeTo(3600, -1), expect.closeTo(3600, -1)])
  expect(() => new RetryAfterError(null)).toThrow("is not a duration")
  for (const epoch of [Date.now(), String(Math.round(Date.now() / 1000))])
    expect(() => new RetryAfterError(epoch)).toThrow("give a Date")
})
