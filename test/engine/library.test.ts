import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { checkpoint, Engine, workflow } from "../../src/index.ts"
import * as basic from "../fixtures/basic.ts"
import { checked, finalizing, greet } from "../fixtures/typed.ts"
import { root, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine, writeProject } from "../support/engine.ts"
import { descendantsOf, fixture, isAlive, until, untilGone } from "../support/processes.ts"

const { echo, flaky, gated, noted } = basic
const tasks = fixture("basic.ts")

describe.each(dialects)("on %s", (dialect) => {
  test("a task gets its input and gives its result, with all their kinds", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const value = {
      at: new Date(5),
      map: new Map([[1n, new Set(["\0"])]]),
      none: undefined,
      bytes: Uint8Array.of(0, 255),
    }
    const id = await echo.delay(value)
    expect(await snap.engine.waitForCompletion(id)).toBe(true)
    expect(await snap.engine.result(id)).toStrictEqual(value)
  })

  test("results flow to dependents, and a workflow's return value is the run's result", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const diamond = workflow((flow, { seed }) => {
      const top = flow.add(echo, seed)
      const sides = ["left", "right"].map((side) => flow.add(echo, { side, top }))
      return { bottom: flow.add(echo, new Map([["sides", sides]])), fixed: [1, top] }
    })
    const sides = ["left", "right"].map((side) => ({ side, top: 7n }))
    expect(await snap.engine.run(diamond, { params: { seed: 7n } })).toEqual({
      bottom: new Map([["sides", sides]]),
      fixed: [1, 7n],
    })
  })

  test("a failure skips what needs it, runs what only comes after it, and a retry brings the rest back", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const first = await flaky.delay({ failures: 3 })
    const second = await echo.delay(2, { dependsOn: [first] })
    const [third, cleanUp] = [await echo.delay(3, { dependsOn: second }), await echo.delay(4, { after: second })]

    expect(await snap.engine.result(cleanUp)).toBe(4)
    expect(await snap.engine.describe(first)).toMatchObject({
      status: "failed",
      attempts: 3,
      error: {
        name: "TypeError",
        message: "attempt 3",
        stack: expect.stringContaining("basic.ts"),
        cause: { message: "the root" },
      },
    })
    expect(await snap.engine.describe(second)).toMatchObject({
      status: "skipped",
      attempts: 0,
      waiting: "needs #1 flaky (failed)",
    })
    await expect(snap.engine.result(third)).rejects.toMatchObject({ _tag: "TaskFailed", status: "skipped" })

    expect(await snap.engine.retry(first)).toBe(1)
    expect(await snap.engine.result(third)).toBe(3)
  })

  test("a retry sees the most recent checkpoint and repeats no step", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const result = await snap.engine.result(await basic.resuming.delay({ log: snap.log }))
    expect(result).toEqual({ found: { step: "a", state: new Set([3n]) }, first: new Date(7), second: undefined })
    expect(snap.entries().map((entry) => entry.step)).toEqual(["first", "second"])
  })

  test("a task that adds tasks holds its dependents back, and a retry adds them once", async () => {
    await using snap = await newEngine(tasks, { dialect })
    const graph = workflow((flow) =>
      flow.add(echo, flow.add(basic.fanOut, { log: snap.log, labels: ["a", "b"], failFirst: true })),
    )
    expect(await snap.engine.run(graph)).toEqual({ nodes: ["a", "b"] })
    expect(snap.entries()).toHaveLength(2)
    expect((await snap.engine.describe(1)).history.map((attempt) => attempt.outcome)).toEqual(["failed", "expanded"])
    expect(await snap.engine.result(await basic.countDown.delay(2))).toEqual([2, [1, "zero"]])
  })

  test("the stream of events tells each change once, in order", async () => {
    await using snap = await newEngine(tasks, { dialect })
    await flaky.delay({ failures: 1 })
    const statuses = []
    for await (const event of snap.engine.events({ after: 0 })) {
      if (statuses.push(event.status) && event.status === "completed") break
    }
    expect(statuses).toEqual(["pending", "running", "recovering", "running", "completed"])
  })
})

test("every attempt has a process of its own, and keeps its facts", async () => {
  await using snap = await newEngine(tasks, { maxWorkers: 3 })
  const ids = await basic.whoAmI.delayMany(Array(12))
  const pids = await Promise.all(ids.map((id) => snap.engine.result(id)))
  expect(new Set([...pids, process.pid]).size).toBe(13)
  const [attempt] = (await snap.engine.describe(ids[0])).history
  expect(attempt).toMatchObject({ outcome: "completed", pid: pids[0], exitCode: 0, signal: null })
  expect(attempt.peakMemory).toBeWithin(2 ** 22, 2 ** 31)
})

test("higher priority runs first, then the oldest", async () => {
  await using snap = await newEngine(tasks, { maxWorkers: 1, start: false })
  const ids = []
  for (const [label, priority] of [
    ["c", 0],
    ["a", 5],
    ["e", -1],
    ["d", 0],
    ["b", 5],
  ])
    ids.push(await noted.delay({ log: snap.log, label }, { priority }))
  await snap.engine.start()
  await snap.engine.waitForCompletion(ids[2])
  expect(snap.entries().map((entry) => entry.label)).toEqual(["a", "b", "c", "d", "e"])
})

test("no more than maxWorkers run at once, and progress shows while they do", async () => {
  await using snap = await newEngine(tasks, { maxWorkers: 2 })
  const ids = await gated.delayMany(Array(3).fill({ log: snap.log }))
  const { pid } = await snap.entry(2)
  await until(
    async () => (await snap.engine.describe(ids[1])).progress && (await snap.engine.describe(ids[0])).progress,
  )
  const running = await Promise.all(ids.map((id) => snap.engine.describe(id)))
  expect(running[0].progress).toEqual({ done: 3, total: 10, message: "at the gate" })
  expect(running.map((task) => task.pid)).toContain(pid)
  expect(running[2]).toMatchObject({ ready: true, waiting: "waits for a free worker" })
  expect(snap.engine.activeWorkerCount).toBe(2)
  expect(await snap.engine.waitForCompletion(ids[0], { timeout: 20 })).toBe(false)
  writeFileSync(`${snap.log}.go`, "")
  expect(await snap.engine.waitForCompletion(ids[2], { timeout: "30 seconds" })).toBe(true)
})

test("a failed attempt waits out its backoff, and a non-retryable error gets no retry", async () => {
  await using snap = await newEngine(tasks)
  const waiting = await snap.reaches(await basic.slowRetry.delay(), "recovering")
  expect(waiting.waiting).toMatch(/^retry 1 of 3 starts in (4\d|5\d) min|1 h/)
  expect(await snap.ended(await basic.hopeless.delay())).toMatchObject({
    status: "failed",
    attempts: 1,
    error: { message: "no use" },
  })
  expect(await snap.ended(await basic.unstorable.delay())).toMatchObject({
    status: "failed",
    attempts: 1,
    error: { message: "Cannot store result.list[1].callback: it is a function." },
  })
})

test("what cannot be enqueued is refused whole", async () => {
  await using snap = await newEngine(tasks, { start: false })
  await expect(echo.delayMany([1, { f() {} }])).rejects.toThrow("Cannot store echo's input.f")
  await expect(echo.delay(1, { dependsOn: "nope" })).rejects.toMatchObject({
    _tag: "UnknownDependency",
    dependency: "nope",
  })
  await expect(echo.delay(1, { delay: "soon" })).rejects.toThrow('"soon" is not a duration')
  await expect(echo.delay(1, { priority: 1.5 })).rejects.toThrow("priority")
  expect(await snap.query("SELECT * FROM snap.tasks")).toEqual([])
})

test("a start time holds a task back until then", async () => {
  await using snap = await newEngine(tasks)
  const runAt = new Date(Date.now() + 400)
  const [soon, later] = [await echo.delay(1, { runAt }), await echo.delay(2, { delay: "2 hours" })]
  expect(Date.parse((await snap.ended(soon)).startedAt)).toBeGreaterThanOrEqual(runAt.getTime())
  expect(await snap.engine.describe(later)).toMatchObject({
    status: "pending",
    ready: false,
    waiting: expect.stringMatching(/^scheduled for/),
  })
})

test("a failed added task skips the task that added it, until it is retried", async () => {
  await using snap = await newEngine(tasks)
  const id = await basic.fanOut.delay({ log: snap.log, labels: ["a", "bad"] })
  expect(await snap.ended(id)).toMatchObject({ status: "skipped", waiting: "needs #3 flaky (failed)", result: null })
  await snap.engine.retry(id)
  expect(await snap.engine.result(id)).toEqual({ nodes: ["a", 4] })
  expect(snap.entries()).toHaveLength(1)
})

test("a task that adds one which waits for it fails, and adds nothing", async () => {
  await using snap = await newEngine(tasks)
  expect(await snap.ended(await basic.waitsForItself.delay())).toMatchObject({
    status: "failed",
    error: { name: "DependencyCycle" },
  })
  expect(await snap.query("SELECT num FROM snap.tasks")).toHaveLength(1)
})

test("delay inside a task enqueues once, however often the task is tried", async () => {
  await using snap = await newEngine(tasks)
  const ids = await snap.engine.result(await basic.delaying.delay({ log: snap.log }))
  await Promise.all(ids.map((id) => snap.engine.result(id)))
  expect(new Set(ids).size).toBe(2)
  expect(await snap.query("SELECT num FROM snap.tasks")).toHaveLength(3)
})

test("an Effect gets its layer, and its typed failure is stored with its tag", async () => {
  await using snap = await newEngine(fixture("typed.ts"))
  expect(await snap.engine.result(await greet.delay({ log: snap.log, who: "you" }))).toBe("hello you")
  expect(await snap.ended(await greet.delay({ log: snap.log, who: "nobody" }))).toMatchObject({
    status: "failed",
    attempts: 2,
    error: { tag: "Refused", fields: { who: "nobody", code: 7 } },
  })
  expect(snap.entries()).toHaveLength(2)
  expect(await snap.ended(await finalizing.delay({ log: snap.log }))).toMatchObject({ error: { name: "TimeoutError" } })
  expect(snap.entries().at(-1).finalized).toBe(true)
})

test("schemas convert and refuse inputs and results", async () => {
  await using snap = await newEngine([fixture("typed.ts"), tasks])
  expect(await snap.engine.result(await checked.delay({ n: "5" }))).toBe("4")
  await expect(checked.delay({ n: 500 })).rejects.toThrow('Invalid input for "checked": input.n:')
  expect(await snap.ended(await checked.delay({ n: 0 }))).toMatchObject({
    attempts: 1,
    error: { message: expect.stringContaining("Invalid result") },
  })
  const late = workflow((flow) => flow.add(checked, { n: flow.add(echo, 500) }))
  await expect(snap.engine.run(late)).rejects.toMatchObject({
    _tag: "RunFailed",
    message: expect.stringContaining("input.n"),
  })
})

test("an external program gets its arguments as they are", async () => {
  await using snap = await newEngine(tasks)
  const { program } = basic
  expect(await snap.engine.result(await program.delay(["echo", "$HOME; *"]))).toEqual({ stdout: "$HOME; *\n" })
  expect(await snap.output(1)).toBe("$HOME; *\n")
  expect(await snap.engine.result(await program.delay({ argv: ["cat"], stdin: "piped" }))).toEqual({ stdout: "piped" })
  expect((await snap.ended(await program.delay(["sh", "-c", "echo why >&2; exit 3"]))).error).toMatchObject({
    message: '"sh" exited with code 3: why',
    fields: { exitCode: 3 },
  })
  expect((await snap.ended(await program.delay(["no-such-program"]))).error.message).toContain(
    'Cannot start "no-such-program"',
  )
  expect((await snap.ended(await program.delay("echo hi"))).error.message).toContain("as an array")
})

test("cancel aborts, terminates, then kills", async () => {
  await using snap = await newEngine(tasks)
  const id = await basic.stubborn.delay({ log: snap.log })
  const dependent = await echo.delay(1, { dependsOn: id })
  const { pid } = await snap.entry()
  expect(await snap.engine.cancel(id)).toBe(1)
  await untilGone([pid])
  expect(snap.entries().map((entry) => entry.saw)).toEqual([undefined, "abort", "SIGTERM"])
  expect(await snap.engine.describe(id)).toMatchObject({ status: "cancelled", history: [{ outcome: "cancelled" }] })
  expect((await snap.engine.describe(dependent)).status).toBe("skipped")
})

test("stop returns running tasks to pending without spending a retry, and leaves no process", async () => {
  const before = descendantsOf(process.pid)
  const listeners = process.listenerCount("SIGINT")
  await using snap = await newEngine(tasks)
  expect(process.listenerCount("SIGINT")).toBe(listeners)
  const id = await basic.stubborn.delay({ log: snap.log })
  await snap.entry()
  const started = descendantsOf(process.pid).filter((pid) => !before.includes(pid))
  await snap.engine.stop(50)
  expect(started.filter(isAlive)).toEqual([])
  expect(await snap.query("SELECT status, failures FROM snap.tasks")).toEqual([{ status: "pending", failures: 0 }])

  writeFileSync(`${snap.log}.go`, "")
  await snap.engine.start()
  expect(await snap.engine.result(id)).toBe("finished anyway")
})

test("an engine claims only the names that its files define", async () => {
  await using snap = await newEngine(fixture("typed.ts"))
  const id = await echo.delay(1)
  await snap.engine.result(await checked.delay({ n: 1 }))
  expect(await snap.engine.describe(id)).toMatchObject({
    attempts: 0,
    waiting: expect.stringContaining("no worker knows this task"),
  })
})

test("progress leaves out what is no number, and the task can still be shown", async () => {
  using folder = tempFolder()
  const file = writeProject(folder.path, {
    "tasks.ts": `IMPORTS
      export const empty = task({ name: "empty", isolation: "inline" }, (_, ctx) => {
        ctx.progress(0 / 0, 1, "nothing to do")
        return new Promise((resolve) => ctx.signal.addEventListener("abort", () => resolve(null)))
      })`,
  })
  await using snap = await newEngine(file)
  const id = await (await import(file)).empty.delay()
  const progress = await until(async () => (await snap.engine.describe(id)).progress, "progress")
  expect(progress).toEqual({ total: 1, message: "nothing to do" })
})

test("bad settings are refused by name", async () => {
  using folder = tempFolder()
  const db = `${folder.path}/snap.db`
  await expect(new Engine({ db, tasks, autoInitialize: false }).start()).rejects.toThrow("autoInitialize is off")
  await expect(new Engine({ db, tasks, maxWorkers: 0 }).start()).rejects.toThrow("maxWorkers")
  await expect(new Engine({ db, tasks, heartbeatTimeout: "later" }).start()).rejects.toThrow("heartbeatTimeout")
  await expect(new Engine({ db, tasks, durability: "ful" }).start()).rejects.toThrow('or "full", not "ful"')
  await using misspelt = new Engine({ db, tasks, maxworkers: 2 })
  await expect(misspelt.describe(1)).rejects.toThrow("no option maxworkers")
})

test("checkpoint throws outside a task", () => {
  expect(() => checkpoint("step", 1)).toThrow("only be called while a task is running")
})

const runScript = async (folder, text) => {
  const file = writeProject(folder, { "app.ts": text })
  const child = Bun.spawn([process.execPath, file], {
    cwd: folder,
    env: { PATH: process.env.PATH },
    stdout: "pipe",
    stderr: "pipe",
  })
  return { stdout: await child.stdout.text(), stderr: await child.stderr.text(), code: await child.exited }
}

test("a script with no engine can enqueue, and ends by itself", async () => {
  using folder = tempFolder()
  const run = await runScript(folder.path, `IMPORTS\nconsole.log(await task({ name: "t" }, () => 1).delay())`)
  expect(run).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}\n$/),
  })
})

test("one file can hold both the tasks and the engine", async () => {
  using folder = tempFolder()
  const script = `import { Engine, task } from "snap-orchestrator"
    const double = task({ name: "double" }, (n) => n * 2)
    if (import.meta.main) {
      await using engine = new Engine({ tasks: [import.meta.path] })
      await engine.start()
      console.log(String(await engine.result(await double.delay(21))))
    }`
  expect(await runScript(folder.path, script)).toMatchObject({ code: 0, stdout: "42\n" })
})

test("neither the main entry nor a task's process loads Effect", async () => {
  await using snap = await newEngine([], { start: false })
  const file = writeProject(snap.folder, {
    "loaded.ts": `IMPORTS\nexport const loaded = task({ name: "loaded" }, () => Object.keys(require.cache))`,
  })
  await using engine = new Engine({ db: snap.db, tasks: file })
  await engine.start()
  const modules = await engine.result(await (await import(file)).loaded.delay())
  expect(modules).toContain(file)
  expect(modules.filter((path) => path.includes("node_modules"))).toEqual([])
  const entry = await runScript(snap.folder, `IMPORTS\nvoid task; console.log(Object.keys(require.cache).join())`)
  expect(entry.stdout).toContain(`${root}/src/index.ts`)
  expect(entry.stdout).not.toContain("node_modules")
})

test("delay in steps, between checkpoints and with secrets loses no task and doubles none", async () => {
  await using snap = await newEngine(tasks)
  expect(await snap.ended(await basic.delayingInSteps.delay())).toMatchObject({ status: "completed", attempts: 4 })
  const results = await Promise.all(
    (await snap.query("SELECT num FROM snap.tasks WHERE num > 1 ORDER BY num")).map(({ num }) =>
      snap.engine.result(num),
    ),
  )
  expect(results).toEqual([...Array(6).fill("the same"), { token: "token-one" }, { token: "token-two" }])
})

test("adding tasks where a retry would leave them out is refused", async () => {
  await using snap = await newEngine(tasks)
  const ended = await Promise.all((await basic.addsUnsafely.delayMany(["step", "checkpoint"])).map(snap.ended))
  expect(ended.map(({ attempts, error }) => [attempts, error.message.split(":")[0]])).toEqual([
    [1, "Add tasks outside ctx.step"],
    [1, "Add tasks after the last checkpoint"],
  ])
})

test("a program on PostgreSQL ends by itself, with an event reader left open and a result read after the stop", async () => {
  await using snap = await newEngine([], { dialect: "postgres", start: false })
  const script = `import { Engine } from "snap-orchestrator"
    import { echo } from ${JSON.stringify(tasks)}
    const engine = new Engine({ db: ${JSON.stringify(snap.db)}, tasks: ${JSON.stringify(tasks)} })
    await engine.start()
    const id = await echo.delay("read late")
    await engine.events({ after: 0 }).next()
    const waiting = engine.events().next()
    await engine.waitForCompletion(id)
    await engine.stop()
    await waiting
    console.log(await engine.result(id))`
  expect(await runScript(snap.folder, script)).toMatchObject({ code: 0, stdout: "read late\n" })
})
