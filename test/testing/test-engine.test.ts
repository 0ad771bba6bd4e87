import { expect, test } from "bun:test"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { z } from "zod"
import { sleep, Tasks } from "../../src/effect.ts"
import { RunFailed, secret, task, workflow } from "../../src/index.ts"
import { Stuck, stub, TestControl, TestEngine } from "../../src/testing.ts"

const hour = 3_600_000
const now = new Date("2030-01-01T00:00:00Z")
const after = (hours) => new Date(now.getTime() + hours * hour)

const clockwork = task({ name: "clockwork" }, async (hours, ctx) => {
  const until = await ctx.step("plan", () => new Date(Date.now() + hours * hour))
  await ctx.sleep("nap", until)
  return new Date()
})
const listen = task({ name: "listen" }, (_, ctx) => ctx.waitFor("go"))
const price = task({ name: "price", output: z.number(), maxRetries: 0 }, () => {
  throw new Error("The real handler ran.")
})
const caller = task({ name: "caller" }, (input, ctx) => ctx.call("price", price, input))

test("handlers see the test's clock, each at its own time, and other code sees the real one", async () => {
  const real = Date
  {
    await using snap = new TestEngine({ tasks: [clockwork], now })
    await using other = new TestEngine({ tasks: [clockwork], now: new Date(0) })
    const ids = await snap.enqueueMany(clockwork, [72, 5, 73])
    await snap.skip("3 days")
    const statuses = await Promise.all(ids.map(async (id) => (await snap.describe(id)).status))
    expect(statuses).toEqual(["completed", "completed", "pending"])
    expect([await snap.result(ids[0]), await snap.result(ids[1])]).toEqual([after(72), after(5)])
    expect(await other.run(clockwork, 1)).toEqual(new Date(hour))
    expect(await snap.now()).toEqual(after(72))
    expect(Math.abs(Date.now() - real.now())).toBeLessThan(hour)
    expect(new Date().constructor).toBe(Date)
    await expect(snap.skip(now)).rejects.toThrow("cannot go back")
  }
  expect([Date, new Date().constructor]).toEqual([real, real])
})

test("delays, backoffs, rate limits and an agent step's time-out are skipped, and a schedule is off", async () => {
  const options = { name: "limited", rateLimit: { limit: 1, per: "1h" }, cron: "* * * * *", memoryLimitMb: 99 }
  const limited = task(options, () => new Date())
  const flaky = task({ name: "flaky", backoff: "1h" }, (_, ctx) => (ctx.attempt < 3 ? Promise.reject(new Error()) : 1))
  await using snap = new TestEngine({ tasks: [limited, flaky], now })
  const three = workflow((flow) => [1, 2, 3].map((n) => flow.add(limited, n)))
  expect(await snap.runWorkflow(three)).toEqual([0, 1, 2].map(after))
  expect(await snap.run(limited, 4, { delay: "10h" })).toEqual(after(12))
  expect(await snap.run(flaky)).toBe(1)
  expect(await snap.calls(limited)).toEqual([1, 2, 3, 4])

  const approval = workflow((flow) => flow.agent({ key: "approve", title: "Approve", timeout: "2 days" }))
  const run = await snap.submit(approval)
  await snap.skip("47h")
  await snap.complete({ run, key: "approve" }, { result: "yes" })
  expect(await snap.runResult(run)).toBe("yes")
  await expect(snap.runWorkflow(approval)).rejects.toBeInstanceOf(RunFailed)
})

test("a stub keeps its task's schemas, the last one holds, and it may read secrets and send signals", async () => {
  const answering = async ({ token, wake }) => {
    if (wake) await snap.signal(wake, "go", token.length)
    return wake ? 5 : "five"
  }
  await using snap = new TestEngine({ tasks: [caller, listen], stubs: [stub(price, () => 0), stub(price, answering)] })
  const wake = await listen.delay()
  expect(await snap.run(caller, { token: secret("hunter2"), wake })).toBe(5)
  expect(await snap.result(wake)).toEqual({ timedOut: false, value: 7 })
  await expect(snap.run(caller, {})).rejects.toThrow("expected number")
})

test("a test that cannot end says why, and so does a wrong option", async () => {
  await using snap = new TestEngine({ tasks: [caller, listen] })
  await snap.enqueue(caller, 1)
  const error = await snap.run(listen).catch((thrown) => thrown)
  expect(error).toBeInstanceOf(Stuck)
  expect(error.message).toContain("#2 price is not part of this test; add it to tasks, or give it a stub")
  expect(error.message).toContain('#3 listen waits for the signal "go"')
  await expect(snap.result(99)).rejects.toThrow("99")

  await using misspelt = new TestEngine({ stub: [] })
  await expect(misspelt.now()).rejects.toThrow("A test engine has no option stub")
})

test("closing gives up a stub that never ends", async () => {
  const started = Promise.withResolvers()
  const snap = new TestEngine({ stubs: [stub(price, () => new Promise(() => started.resolve()))] })
  const running = snap.run(price).catch((error) => error.message)
  await started.promise
  await snap.close()
  expect(await running).toContain("closed")
})

const Greeting = Context.Service("Greeting")
const greet = task({ name: "greet", isolation: "inline" }, (name, ctx) =>
  Effect.gen(function* () {
    yield* sleep(ctx, "nap", "3 days")
    return `${yield* Greeting}, ${name}, at ${new Date().toISOString()}`
  }),
)

test("Effect handlers get their services, from either face", async () => {
  const services = Layer.succeed(Greeting, "Hello")
  const expected = `Hello, you, at ${after(72).toISOString()}`
  const program = Effect.gen(function* () {
    const [tasks, control] = [yield* Tasks, yield* TestControl]
    const id = yield* tasks.enqueue(greet, "you")
    yield* control.finish(id)
    return [yield* tasks.result(id), yield* control.calls(greet)]
  })
  const layer = Tasks.layer.pipe(
    Layer.provideMerge(TestControl.layer({ tasks: [greet], now })),
    Layer.provide(services),
  )
  expect(await Effect.runPromise(Effect.provide(program, layer))).toEqual([expected, ["you"]])

  await using snap = new TestEngine({ tasks: [greet], services, now })
  expect(await snap.run(greet, "you")).toBe(expected)
})
