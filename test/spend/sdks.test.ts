/** The real SDKs against a stand-in provider. Its bill is the judge, not snap's ledger. */
import { afterAll, beforeAll, expect, test } from "bun:test"
import { once } from "node:events"
import { createServer } from "node:http2"
import * as sdk from "../fixtures/sdk-calls.ts"
import { tempFolder } from "../support/cli.ts"
import { newEngine, stopped } from "../support/engine.ts"
import { fixture } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"
import { morePrices, moreRoutes } from "../support/provider-more.ts"

/** Nothing in the request or the reply gives the cost of these. */
const unknown = [
  "OpenAI: a chat stream from a server that gives no counts",
  "OpenAI: speech by the token",
  "OpenAI: a transcription as plain text",
  "Google: embeddings with no counts",
  "axios: a chat stream",
]
const kinds = Object.keys({ ...sdk.kinds, ...sdk.commands })
const profile = (id) => `arn:aws:bedrock:us-east-1:123456789012:application-inference-profile/${id}`

let snap: Awaited<ReturnType<typeof newEngine>>
const stack = new AsyncDisposableStack()
beforeAll(async () => {
  const rates = `${stack.use(tempFolder()).path}/rates.json`
  await Bun.write(rates, JSON.stringify({ [profile("ours")]: { inputCostPer1M: 0.8, outputCostPer1M: 3.2 } }))
  const prices = `free:llama*,${rates},offline`
  snap = stack.use(await newEngine(fixture("sdk-calls.ts"), { prices, maxWorkers: 20 }))
})
afterAll(() => stack.disposeAsync())

/** Runs a task against a provider of its own, and gives it with that provider's bill. */
const run = async (task, input, budget, routes = moreRoutes()) => {
  using llm = startProvider({ prices: morePrices, routes })
  const server = createServer(llm.listener).on("session", (session) => session.on("error", () => {}))
  await once(server.listen(0, "127.0.0.1"), "listening")
  const where = { url: llm.url, http2: `http://127.0.0.1:${server.address().port}` }
  const ended = await stopped(snap, await task.delay({ ...input, ...where }, budget)).finally(() => server.close())
  return { ...ended, bill: llm.bill() }
}

const error = ({ costUsd, bill }) => Math.abs(costUsd / bill - 1)

test.concurrent.each(kinds)("%s is booked as billed or marked unknown, and a budget stops it", async (kind) => {
  const task = kind in sdk.commands ? sdk.curling : sdk.calling
  const one = await run(task, { kind, times: 1 }, { budgetUsd: 100 })
  expect(one.error ?? one.waiting ?? one.status).toBe("completed")
  expect(one.result.stdout ?? one.result).toMatch(
    /embedding|image|speech/.test(kind) ? /\[1\]|AAAA|^\[4\]$/ : /private.* words/s,
  )
  expect(one.bill).toBeGreaterThan(0)
  if (unknown.includes(kind)) expect(one.costCaveat).toMatchObject({ unknownCalls: 1 })
  else {
    expect(one.costCaveat).toBeUndefined()
    expect(error(one)).toBeLessThan(0.01)
  }

  const budgetUsd = 2.5 * one.bill
  const many = await run(task, { kind, times: 10 }, { budgetUsd })
  expect(many).toMatchObject({ status: "paused", waiting: expect.stringContaining("budget") })
  const made = Math.round(many.bill / one.bill)
  // A batch must fit, and a call of unknown cost counts at its worst case.
  if (unknown.includes(kind) || kind.endsWith("batch")) expect(made).toBeLessThanOrEqual(3)
  else expect(made).toBe(3)

  const strict = await run(task, { kind, times: 10 }, { budgetUsd, strictBudget: true })
  expect(strict.status).toBe("paused")
  expect(strict.bill).toBeLessThanOrEqual(budgetUsd)
})

test("nine in ten kinds of call are booked as billed, and the manual has the figures", async () => {
  const exact = kinds.filter((kind) => !unknown.includes(kind)).length
  expect(exact / kinds.length).toBeGreaterThanOrEqual(0.9)
  expect(await Bun.file(new URL("../../docs/metering.md", import.meta.url)).text()).toContain(
    `Of its ${kinds.length} kinds of call, ${exact} are booked within 1% of that bill, the other ${unknown.length} `,
  )
})

test.concurrent.each([
  [["axios: chat"], 0.006],
  [["axios: a chat stream"], 0.006],
  [["AWS: a Converse stream"], 0.002],
  [["OpenAI: a transcription", "OpenAI: embeddings"], 0.0011],
  [["OpenAI: a transcription as plain text", "OpenAI: embeddings"], 0.0011],
])("ctx.spend with a true maximum around %j is never over its budget", async (together, maxUsd) => {
  const budgetUsd = 3.5 * maxUsd
  const { status, bill, costUsd } = await run(sdk.stating, { together, maxUsd }, { budgetUsd })
  expect(status).toBe("paused")
  expect(bill).toBeWithin(2 * maxUsd, budgetUsd)
  expect(costUsd).toBeWithin(bill - 1e-8, budgetUsd)
})

test.concurrent.each([
  "axios: chat",
  "axios: a message stream",
  "AWS: Converse",
  "AWS: a Converse stream",
  "OpenAI: a background response",
  "OpenAI: an image by the token",
  "OpenAI: an image by the piece",
  "Anthropic: a batch",
  "OpenAI: a transcription",
  "Google: an interaction",
])("%s counts once if it is given to ctx.meter too", async (kind) => {
  const metered = await run(sdk.metering, { kind }, { budgetUsd: 100 })
  expect(metered).toMatchObject({ status: "completed", callCount: 1 })
  expect(error(metered)).toBeLessThan(0.01)
})

test("a reply that only ctx.meter is given is not taken for another that has no tokens either", async () => {
  const { costUsd, bill } = await run(sdk.transcribing, {}, {})
  expect(costUsd).toBeCloseTo(bill + 0.001, 9)
})

test.concurrent.each(["axios: a message stream", "AWS: InvokeModel", "LangChain: Anthropic"])(
  "fifty times %s at once, with the refusals swallowed, pause the task one call over its budget",
  async (kind) => {
    const { status, bill, costUsd } = await run(sdk.bursting, { kind }, { budgetUsd: 0.02 })
    expect([status, bill, costUsd]).toEqual(["paused", expect.closeTo(3 * 0.0076, 3), expect.closeTo(bill, 9)])
  },
)

test.concurrent.each(sdk.lossNames)("after %s, a call counts at its worst case", async (loss) => {
  const { status, bill, costUsd, costCaveat } = await run(sdk.losing, { loss }, { budgetUsd: 0.02, strictBudget: true })
  expect([status, costCaveat.unknownCalls > 0]).toEqual(["paused", true])
  expect(costUsd).toBeWithin(bill, 0.02)
})

test("calls that name no model, and whose replies name none, are stopped after the first", async () => {
  const answer = ({ tokens }) => ({
    json: { usage: { prompt_tokens: tokens("gpt-4o").input, completion_tokens: 500 } },
  })
  const { waiting, costCaveat } = await run(sdk.nameless, {}, { budgetUsd: 1 }, [[/^POST/, answer]])
  expect([waiting, costCaveat.unknownCalls]).toEqual([expect.stringContaining("Name the model in the request"), 1])
})

test("an application profile on Bedrock is refused by its name, and priced once it has rates", async () => {
  const [, converse] = moreRoutes().find(([pattern]) => pattern.test("POST /model/any/converse"))
  const routes = [[/^POST/, (request) => converse({ ...request, match: ["", "amazon.nova-pro-v1:0"] })]]
  const unlisted = await run(sdk.profiled, { modelId: profile("other") }, { budgetUsd: 1 }, routes)
  expect(unlisted.waiting).toContain(`No price is known for the model "${profile("other")}"`)
  const listed = await run(sdk.profiled, { modelId: profile("ours") }, { budgetUsd: 1 }, routes)
  expect([listed.status, listed.costUsd]).toEqual(["completed", expect.closeTo(listed.bill, 9)])
})

test("a local model passes any budget once it is declared free, and is refused with the remedy before that", async () => {
  const budget = { budgetUsd: 0.01, strictBudget: true }
  const free = await run(sdk.local, { model: "llama3.2" }, budget)
  expect([free.result, free.costUsd, free.costCaveat]).toEqual(["private words", 0, undefined])
  expect((await run(sdk.local, { model: "our-own" }, budget)).waiting).toContain("SNAP_PRICES=free:our-own")
})

test("a shop's /messages is left alone, even when the budget is used up", async () => {
  const shop = [[/^POST \/shop\/messages$/, ({ body }) => ({ json: body })]]
  const { result, callCount } = await run(sdk.shopping, {}, { budgetUsd: 0 }, shop)
  expect([result.map(({ model }) => model), callCount]).toEqual([["Corolla", "Corolla"], 0])
})
