/** A bad network, at full size and with the default deadlines. */
import { expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import { execute } from "../../src/store/connection/database.ts"
import { sql } from "../../src/store/connection/sql.ts"
import { write } from "../../src/store/connection/transaction.ts"
import { inlineSpender } from "../fixtures/spending.ts"
import { newDatabase } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { chatCost, startLlm } from "../support/llm.ts"
import { outcomes, setBudget, spent } from "../support/outcomes.ts"
import { fixture, startWorker, until } from "../support/processes.ts"
import { startProxy } from "../support/proxy.ts"
import { runtimes } from "../support/runtimes.ts"

const tasks = fixture("spending.ts")

test("200 slots that all spend, 10 ms from the database, lose no lease", async () => {
  using llm = startLlm()
  await using snap = await newEngine([], { dialect: "postgres" })
  await setBudget(snap, 10)
  await using proxy = await startProxy(snap.db, { latency: 10 })
  await inlineSpender.delayMany(Array(200).fill({ url: llm.url, max: 0.001 }))
  await using _ = await startWorker(proxy.url, tasks, { args: ["--workers", "200", "--heartbeat-timeout", "3s"] })
  await snap.engine.waitForCompletion(200)
  expect(await outcomes(snap)).toEqual([{ status: "completed", attempt: 1, count: 200 }])
  expect(await spent(snap)).toBeCloseTo(200 * chatCost, 9)
}, 120_000)

test.each(runtimes)(
  "on %s, a worker works again within 20 seconds of a silence, and stops in time during one",
  async (_, { command }) => {
    using llm = startLlm()
    await using snap = await newEngine([], { dialect: "postgres" })
    await setBudget(snap, 10)
    await using proxy = await startProxy(snap.db)
    await using worker = await startWorker(proxy.url, tasks, { command, args: ["--stop-timeout", "1s"] })
    const secondsOf = async (work) => {
      const began = performance.now()
      await work()
      return (performance.now() - began) / 1000
    }
    const runOne = async () =>
      expect((await snap.ended(await inlineSpender.delay({ calls: 0 }))).status).toBe("completed")

    proxy.silence()
    const afterOpen = await secondsOf(runOne)
    proxy.silence("all")
    await worker.says(/Connection timed out/)
    proxy.heal()
    const afterAll = await secondsOf(runOne)
    expect(Math.max(afterOpen, afterAll)).toBeLessThan(20)

    // One task is in the middle of a call, and will have a cost to book.
    await inlineSpender.delay({ url: llm.url, max: 0.001, body: { hold: true } })
    await until(() => llm.served.length === 1)
    proxy.silence("all")
    llm.release()
    worker.kill("SIGTERM")
    const stopping = await secondsOf(worker.ended)
    console.log({ afterOpen, afterAll, stopping })
    expect(stopping).toBeLessThan(6)
  },
  120_000,
)

test("a write that pauses for longer than a frozen client may is given more time, and stored once", async () => {
  await using snap = await newDatabase("postgres")
  await snap.query("CREATE TABLE notes (text TEXT)")
  await snap.run(write(Effect.andThen(execute(sql`INSERT INTO notes VALUES ('slow')`), Effect.sleep("6 seconds"))))
  expect(await snap.query("SELECT text FROM notes")).toEqual([{ text: "slow" }])
}, 60_000)
