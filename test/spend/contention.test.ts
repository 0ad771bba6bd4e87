/** Money on PostgreSQL, with many clients, a slow network and clients that stop halfway. */
import { expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { TestClock } from "effect/testing"
import { WaitingLines } from "../../src/engine/metering/waiting.ts"
import { Engine } from "../../src/index.ts"
import { execute } from "../../src/store/connection/database.ts"
import { literal } from "../../src/store/connection/sql.ts"
import { transaction } from "../../src/store/connection/transaction.ts"
import { setBudget } from "../../src/store/spend/budget-changes.ts"
import { bookCall, closeReservation, reserveIfRoom } from "../../src/store/spend/reservations.ts"
import { foldChanges } from "../../src/store/spend/totals.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { settle, settleOrPostpone } from "../../src/store/tasks/settle.ts"
import { startRunIfAbsent } from "../../src/store/tasks/start-run.ts"
import { inlineSpender } from "../fixtures/spending.ts"
import { connect, newDatabase } from "../support/database.ts"
import { startLlm } from "../support/llm.ts"
import { fixture, until } from "../support/processes.ts"
import { startProxy } from "../support/proxy.ts"
import { claim, draft, failed, statuses } from "../support/store.ts"
import { expectTrueTotals } from "../support/totals.ts"

/** Running tasks, as reservations of theirs. */
const running = async (store, count, budgetNanoUsd) => {
  if (budgetNanoUsd !== undefined) await store.run(setBudget("month", budgetNanoUsd / 1e9))
  await store.run(enqueueGraph(Array.from({ length: count }, () => draft())))
  return (await claim(store, count)).map((token) => ({ ...token, ticket: 1 }))
}

const book = (under, nanoUsd) => {
  const { num, attempt } = under
  return bookCall({ taskNum: num, attempt, origin: "metered", nanoUsd, bookingId: `call of ${num}` }, under)
}

/** Does `work` in a transaction, and keeps that open until the function that this gives is called. */
const frozenAfter = async (store, work) => {
  const [done, thaw] = [Promise.withResolvers(), Promise.withResolvers()]
  const freeze = Effect.promise(() => done.resolve() ?? thaw.promise)
  const ended = store.run(transaction("rows", Effect.andThen(work, freeze)))
  await Promise.race([done.promise, ended])
  return () => thaw.resolve() ?? ended
}

const someoneWaits = (store) =>
  until(async () => {
    const waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
    return (await store.query(waiting)).length > 0
  }, "a wait for a lock")

/** Fails instead of waiting for a lock. */
const atOnce = (work) =>
  transaction("rows", Effect.andThen(execute(literal("SET LOCAL lock_timeout = 200")), work).pipe(Effect.orDie))

test("200 slots that all spend through 10 ms of latency complete, and forfeit nothing", async () => {
  using llm = startLlm()
  await using store = await newDatabase("postgres")
  await store.run(setBudget("month", 1))
  await using proxy = await startProxy(store.db, { latency: 10 })
  await using engine = new Engine({ db: proxy.url, tasks: fixture("spending.ts"), maxWorkers: 200 })
  await engine.start()
  await inlineSpender.delayMany(Array(200).fill({ url: llm.url, max: 0.001 }))
  await until(async () => (await statuses(store)).every((status) => status !== "pending" && status !== "running"))
  expect(await store.query("SELECT outcome, COUNT(*) AS n FROM snap.attempts GROUP BY 1")).toEqual([
    { outcome: "completed", n: 200 },
  ])
  expect(await store.query("SELECT origin, COUNT(*) AS n FROM snap.costs GROUP BY 1")).toEqual([
    { origin: "metered", n: 200 },
  ])
  expect((await expectTrueTotals(store)).month.reserved).toBe(0)
}, 60_000)

test("racing reservations fill a budget exactly, though the server's default is repeatable read", async () => {
  await using store = await newDatabase("postgres")
  const tasks = await running(store, 40, 300)
  const url = new URL(store.db)
  await store.query(`ALTER DATABASE "${url.pathname.slice(1)}" SET default_transaction_isolation = 'repeatable read'`)
  await using strict = connect(store.db)
  try {
    expect(await strict.query("SHOW transaction_isolation")).toEqual([{ transaction_isolation: "repeatable read" }])
    await Promise.all(
      tasks.map(
        async (task) => (await strict.run(reserveIfRoom(task, 15))) === "granted" && strict.run(book(task, 15)),
      ),
    )
  } finally {
    await store.query(`ALTER DATABASE "${url.pathname.slice(1)}" RESET default_transaction_isolation`)
  }
  expect((await expectTrueTotals(store)).month).toEqual({ limit: 300, strict: false, spent: 300, reserved: 0 })
})

test("a client that freezes while it forfeits, folds or changes the graph holds up nobody's money", async () => {
  await using store = await newDatabase("postgres")
  const [frozen, other, third] = await running(store, 3, 1000)
  await store.run(reserveIfRoom(frozen, 100))
  const thaw = await frozenAfter(store, Effect.all([settle([failed(frozen)]), foldChanges, setBudget("run:else", 1)]))

  const run = { id: "new", file: null, fingerprint: "f", shape: {}, budgetUsd: 1 }
  const work = Effect.all([
    reserveIfRoom(other, 901),
    reserveIfRoom(other, 800),
    book(other, 10),
    closeReservation(other, true),
    reserveIfRoom(third, 50),
    settle([failed(third)]),
    foldChanges,
    startRunIfAbsent(run, Effect.succeed({ drafts: [draft()], params: "1", result: "1" })),
  ])
  expect((await store.run(atOnce(work))).slice(0, 2)).toEqual(["no room", "granted"])
  await thaw()
  expect((await expectTrueTotals(store)).month).toMatchObject({ spent: 160, reserved: 0 })
})

test.each(["cut", "silence"])("a reservation and a booking whose replies are lost (%s) count once", async (how) => {
  await using store = await newDatabase("postgres")
  const [task, other] = await running(store, 2, 100)
  await using proxy = await startProxy(store.db)
  await using client = connect(proxy.url)
  for (const [pattern, step, outcome, figures] of [
    [/INSERT INTO snap\.reservations/, reserveIfRoom(task, 60), "granted", { spent: 0, reserved: 60 }],
    [/INSERT INTO snap\.costs/, book(task, 25), undefined, { spent: 25, reserved: 35 }],
  ]) {
    const lost = proxy.dropReply(pattern, how)
    const answer = client.run(step)
    await lost
    if (how === "silence") {
      // To the server this is a worker that froze as soon as it had sent its request.
      expect(await store.run(atOnce(reserveIfRoom(other, 40)))).toBe("granted")
      await store.run(closeReservation(other, true))
      proxy.cut()
    }
    expect([await answer, await client.run(step)]).toEqual([outcome, outcome])
    expect((await expectTrueTotals(store)).month).toMatchObject(figures)
  }
})

test("a budget that is raised just as a task is paused for it leaves no task paused, in either order", async () => {
  await using store = await newDatabase("postgres")
  const [first, second] = await running(store, 2, 10)
  const paused = (token, needed) => ({
    ...token,
    outcome: "paused",
    status: "paused",
    pausedBy: "month",
    shortfall: { scope: "month", needed },
  })
  const commitPause = await frozenAfter(store, settle([paused(first, 20)]))
  const raised = store.run(setBudget("month", 30e-9))
  await someoneWaits(store)
  await commitPause()
  expect(await raised).toEqual([first.num])

  const commitRaise = await frozenAfter(store, setBudget("month", 1))
  expect([...(await store.run(atOnce(settleOrPostpone([paused(second, 40)])))).postponed]).toEqual([second.num])
  await commitRaise()
  await store.run(settle([paused(second, 40)]))
  expect(await statuses(store)).toEqual(["pending", "pending"])
})

test("a new budget takes effect only once the reservations that could not know of it are stored", async () => {
  await using store = await newDatabase("postgres")
  const [early, late] = await running(store, 2)
  const commit = await frozenAfter(store, reserveIfRoom(early, 80))
  const set = store.run(setBudget("month", 100e-9))
  await someoneWaits(store)
  await commit()
  await set
  expect(await store.run(reserveIfRoom(late, 80))).toBe("no room")
})

test("a hundred requests that wait for money ask about as often as one, and go on in order", async () => {
  const [lines, granted] = [new WaitingLines(), []]
  let [asked, room] = [0, false]
  const ask = (index) =>
    Effect.sync(() => {
      asked++
      return room ? void granted.push(index) : { waitsFor: "month" }
    })
  const indexes = Array.from({ length: 100 }, (_, index) => index)
  await Effect.gen(function* () {
    const waiting = yield* Effect.forkChild(
      Effect.forEach(indexes, (index) => lines.untilRoom(ask(index), () => true), { concurrency: "unbounded" }),
    )
    yield* TestClock.adjust(2000)
    expect(asked).toBeLessThan(125)
    room = true
    yield* TestClock.adjust(1000)
    expect(yield* Fiber.join(waiting)).toEqual(Array(100).fill(true))
  }).pipe(Effect.provide(TestClock.layer()), Effect.runPromise)
  expect(granted).toEqual(indexes)
})
