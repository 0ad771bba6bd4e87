/** Requests whose `model` is in no price list: a car, an Azure deployment, and a model on the user's own machine. */
import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { posting } from "../fixtures/posting.ts"
import { newDatabase } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { fixture } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"

const tasks = fixture("posting.ts")
const strict = { budgetUsd: 0.1, strictBudget: true }
const messages = [{ role: "user", content: "Hello" }]
const ledger = (snap) => snap.query("SELECT model, nano_usd FROM snap.costs ORDER BY id")

const answerAs =
  (model, more) =>
  ({ id, body, tokens }) => {
    const { input, output } = tokens(model, body.max_tokens)
    return { json: { id, model, usage: { prompt_tokens: input, completion_tokens: output }, ...more } }
  }

const withRates = async (rates) => {
  const scratch = await newDatabase("sqlite")
  const file = join(scratch.folder, "rates.json")
  writeFileSync(file, JSON.stringify(rates))
  return { ...scratch, prices: `${file},offline` }
}

test("requests to a shop pass untouched, even under a strict budget that is used up", async () => {
  using shop = startProvider({ routes: [[/^POST/, ({ body }) => ({ json: { id: "1", ...body } })]] })
  await using snap = await newEngine(tasks)
  const body = {
    name: "Ann",
    model: "Corolla",
    message: "Is it for sale?",
    input: "A fine car",
    usage: { miles: 40_000 },
  }
  for (const path of ["/messages", "/responses", "/v1/chat", "/interactions", "/batches", "/v1/containers"]) {
    const id = await posting.delay({ url: shop.url + path, body }, { ...strict, budgetUsd: 0 })
    expect(await snap.ended(id)).toMatchObject({ status: "completed", result: [{ id: "1", ...body }] })
  }
  expect(await ledger(snap)).toEqual([])
})

test("a deployment is priced from its reply's model, and a budget stops it", async () => {
  const routes = [[/deployments/, answerAs("gpt-4o")]]
  using azure = startProvider({ routes, outputTokens: 3500, latency: 20 })
  await using snap = await newEngine(tasks)
  const url = `${azure.url}/openai/deployments/my-chat/chat/completions?api-version=2024-10-21`
  const input = { url, body: { messages, max_tokens: 4000 }, count: 20 }
  const paused = await snap.reaches(await posting.delay(input, { budgetUsd: 0.1 }), "paused")
  expect(paused.costUsd).toBeCloseTo(azure.bill(), 9)
  expect((await ledger(snap)).map(({ model }) => model)).toEqual(Array(3).fill("gpt-4o"))

  const refused = await snap.reaches(await posting.delay(input, strict), "paused")
  expect(refused.waiting).toContain('only its reply will show what "my-chat" costs (give its rates in a rates file')
  expect(azure.calls).toHaveLength(3)

  await using rates = await withRates({ "my-chat": { inputCostPer1M: 2.5, outputCostPer1M: 10 } })
  await using told = await newEngine(tasks, { prices: rates.prices })
  await told.reaches(await posting.delay(input, strict), "paused")
  expect(azure.calls).toHaveLength(5)
})

test("a local model is refused until it is declared free, in the setting or in a rates file", async () => {
  const model = "llama3.2:3b"
  const routes = [[/completions/, answerAs(model, { system_fingerprint: "fp_ollama" })]]
  using ollama = startProvider({ routes, prices: { [model]: { input: 0, output: 0 } } })
  const input = { url: `${ollama.url}/v1/chat/completions`, body: { model, messages }, count: 2 }
  {
    await using snap = await newEngine(tasks)
    const refused = await snap.reaches(await posting.delay(input, strict), "paused")
    expect(refused.waiting).toContain(`SNAP_PRICES=free:${model}`)
    expect(ollama.calls).toEqual([])
  }
  await using rates = await withRates({ "llama*": "free" })
  for (const prices of [`free:${model}`, rates.prices]) {
    await using snap = await newEngine(tasks, { prices })
    expect(await snap.ended(await posting.delay(input, strict))).toMatchObject({ status: "completed" })
    expect(await ledger(snap)).toEqual(Array(2).fill({ model, nano_usd: 0 }))
  }
})
