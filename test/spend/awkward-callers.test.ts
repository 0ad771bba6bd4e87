import { expect, test } from "bun:test"
import { hoarder, quitter, streamedBody } from "../fixtures/awkward-callers.ts"
import { newEngine } from "../support/engine.ts"
import { fixture, startWorker } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"
import { runtimes } from "../support/runtimes.ts"

const tasks = fixture("awkward-callers.ts")

/** Less than the worst case of a call with no cap, so that each must be alone. */
const budgetUsd = 0.1

const completed = (provider, result) => ({ status: "completed", result, costUsd: expect.closeTo(provider.bill(), 9) })

test("streams that nobody reads yet do not keep their task's next call waiting", async () => {
  using provider = startProvider()
  await using snap = await newEngine(tasks)
  const task = await snap.ended(await hoarder.delay({ url: provider.url }, { budgetUsd }))
  expect(task).toMatchObject(completed(provider, Array(3).fill("private words")))
})

test("a call that is aborted while it waits for money is never sent, and holds none", async () => {
  using provider = startProvider({ routes: [[/release/, () => ({ json: provider.release() ?? {} })]] })
  await using snap = await newEngine(tasks)
  const task = await snap.ended(await quitter.delay({ url: provider.url }, { budgetUsd }))
  expect(task).toMatchObject(completed(provider, "Request was aborted."))
  expect(provider.calls.map(({ body }) => body.messages[0].content)).toEqual(["[hold]", "last"])
  expect(await snap.query("SELECT origin FROM snap.costs")).toEqual(Array(2).fill({ origin: "metered" }))
})

test.each(runtimes)(
  "on %s a body that is a stream or a blob is read, even for a strict budget",
  async (_runtime, { command }) => {
    using provider = startProvider()
    await using snap = await newEngine([], { start: false })
    await using _ = await startWorker(snap.db, tasks, { command })
    const task = await snap.ended(await streamedBody.delay({ url: provider.url }, { budgetUsd, strictBudget: true }))
    expect(task).toMatchObject(completed(provider, [false, false, false]))
  },
)
