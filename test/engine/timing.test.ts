/** The engine's waits, on a clock that the test moves. The processes and the database are real. */
import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Logger from "effect/Logger"
import * as TestClock from "effect/testing/TestClock"
import { codeDrafter } from "../../src/define/drafts.ts"
import { makeDispatcher } from "../../src/engine/dispatch/dispatcher.ts"
import { makeExecutor } from "../../src/engine/executors/by-isolation.ts"
import { Executor } from "../../src/engine/executors/executor.ts"
import { makeFailingFiles } from "../../src/engine/executors/failing-files.ts"
import { makeTaskProcesses } from "../../src/engine/executors/task-processes.ts"
import { checkSettings } from "../../src/engine/settings.ts"
import { Database } from "../../src/store/connection/database.ts"
import { StoreError } from "../../src/store/connection/errors.ts"
import { supervised, untilStored } from "../../src/store/connection/retry.ts"
import { attemptsOf } from "../../src/store/tasks/attempts.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { loadCatalog } from "../../src/tasks/files/catalog.ts"
import { newDatabase } from "../support/database.ts"
import { fixture, isAlive, journal, until } from "../support/processes.ts"

const onTestClock = (body) =>
  Effect.gen(body).pipe(Effect.scoped, Effect.provide([TestClock.layer(), Logger.layer([])]))
const eventually = (look) => Effect.promise(() => until(look))
const quiet = { onBroken: () => Effect.void, onRecovered: () => {} }

/** A dispatcher that is running one stubborn task. `events` waits for that many, and gives all that there are. */
const running = Effect.fnUntraced(function* (store, name) {
  const log = join(store.folder, "journal")
  const catalog = yield* loadCatalog([fixture("stubborn.ts")])
  const executor = yield* makeExecutor([...catalog.values()], { ...quiet, maxWorkers: 1 })
  yield* enqueueGraph([codeDrafter({ name })({ log })])
  const watcher = yield* (yield* Database).changes.watch()
  const made = makeDispatcher(catalog, yield* checkSettings({}), { workerId: "w", lease: 60_000 }, watcher)
  const dispatcher = yield* Effect.provideService(made, Executor, executor)
  yield* Effect.forkScoped(Effect.forever(dispatcher.pass))
  const events = (count) => eventually(() => journal(log).length >= count && journal(log).map(({ event }) => event))
  yield* events(1)
  const recorded = eventually(async () => (await store.run(attemptsOf(1)))[0])
  return {
    dispatcher,
    events,
    recorded,
    pid: journal(log)[0].pid,
    isStopped: () => dispatcher.attempts[0].stop !== undefined,
  }
})

test.each(["process", "pooled"])("a time-out aborts a %s task, then terminates it, then kills it", async (name) => {
  await using store = await newDatabase()
  await store.run(
    onTestClock(function* () {
      const { events, recorded, pid, isStopped, dispatcher } = yield* running(store, name)
      yield* TestClock.adjust(3_599_999)
      expect(isStopped()).toBe(false)
      yield* TestClock.adjust(1)
      expect(yield* events(2)).toEqual(["started", "TimeoutError"])
      yield* TestClock.adjust(999)
      expect(dispatcher.attempts[0].isTerminated).toBe(false)
      yield* TestClock.adjust(1)
      expect(yield* events(3)).toEqual(["started", "TimeoutError", "SIGTERM"])
      yield* TestClock.adjust(499)
      expect(isAlive(pid)).toBe(true)
      yield* TestClock.adjust(1)
      expect(yield* recorded).toMatchObject({ outcome: "timed_out", signal: "SIGKILL" })
    }),
  )
})

test.each([
  [5000, 4000],
  [60_000, 55_000],
  [600_000, 595_000],
])("with a stop time-out of %d ms, the signal fires after %d", async (timeout, signalAt) => {
  await using store = await newDatabase()
  await store.run(
    onTestClock(function* () {
      const { dispatcher, events, recorded, isStopped } = yield* running(store, "inline")
      const drain = yield* Effect.forkScoped(dispatcher.drain(timeout))
      yield* TestClock.adjust(signalAt - 1)
      expect(isStopped()).toBe(false)
      yield* TestClock.adjust(1)
      expect(yield* events(2)).toEqual(["started", "AbortError"])
      yield* TestClock.adjust(timeout - signalAt - 1)
      expect(dispatcher.running()).toBe(1)
      yield* TestClock.adjust(1)
      yield* Fiber.join(drain)
      expect(yield* recorded).toMatchObject({ outcome: "interrupted" })
    }),
  )
})

test("a process that has not loaded its file after a minute is ended", async () => {
  await using store = await newDatabase()
  const file = join(store.folder, "stuck.ts")
  writeFileSync(file, "await new Promise(() => setInterval(() => {}, 1000))")
  await store.run(
    onTestClock(function* () {
      const processes = yield* makeTaskProcesses(false, quiet)
      const child = yield* processes.start({ file, kind: "process" })
      yield* TestClock.adjust(59_999)
      expect(processes.loads(file)).toBe(true)
      yield* TestClock.adjust(1)
      expect((yield* Effect.flip(child.loaded)).message).toBe("Loading it took over a minute.")
      expect(processes.loads(file)).toBe(false)
      yield* eventually(() => !isAlive(child.pid))
    }),
  )
})

/** An Effect that fails `count` times and then succeeds, with the waits between its runs. */
const failing = (count, error) => {
  const times = []
  const effect = Effect.flatMap(Clock.currentTimeMillis, (time) =>
    times.push(time) <= count ? Effect.fail(error) : Effect.void,
  )
  return { effect, waits: () => times.slice(1).map((time, index) => time - times[index]) }
}

/** A backoff is spread by a fifth either way. */
const expectAbout = (waits, expected) => {
  expect(waits).toHaveLength(expected.length)
  for (const [index, wait] of waits.entries()) expect(wait).toBeWithin(expected[index] * 0.8, expected[index] * 1.2 + 1)
}

test("a file that breaks is tried less and less often, until it loads", () =>
  Effect.runPromise(
    onTestClock(function* () {
      const trial = failing(8, { name: "Error", message: "no" })
      const files = yield* makeFailingFiles(() => trial.effect, quiet)
      files.noteBroken("a.ts", { name: "Error", message: "no" })
      yield* TestClock.adjust("1 minute")
      expect([files.loads("a.ts"), files.loads("b.ts")]).toEqual([false, true])
      yield* TestClock.adjust("1 minute")
      expectAbout(trial.waits(), [500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000])
      expect(files.loads("a.ts")).toBe(true)
    }),
  ))

const outage = new StoreError({ message: "down", contended: false })

test.each([
  ["a write", untilStored],
  ["a loop", (effect) => supervised("test", Effect.andThen(effect, Effect.never))],
])("%s outlasts an outage, and waits a second at most between tries", (_, retrying) =>
  Effect.runPromise(
    onTestClock(function* () {
      const { effect, waits } = failing(7, outage)
      yield* Effect.forkScoped(retrying(effect))
      yield* TestClock.adjust("1 minute")
      expectAbout(waits(), [50, 100, 200, 400, 800, 1000, 1000])
    }),
  ),
)

test("a write that the database rejects is given up after five tries", () =>
  Effect.runPromise(
    onTestClock(function* () {
      const { effect, waits } = failing(100, new StoreError({ message: "no", contended: false, rejected: true }))
      const write = yield* Effect.forkScoped(untilStored(effect))
      yield* TestClock.adjust("1 minute")
      expect((yield* Fiber.await(write))._tag).toBe("Failure")
      expect(waits()).toHaveLength(4)
    }),
  ))
