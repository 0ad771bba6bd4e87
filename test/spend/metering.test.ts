import { expect, test } from "bun:test"
import { readFileSync, writeFileSync } from "node:fs"
import { ask } from "../fixtures/sdk-clients.ts"
import { bare, impatient, inlineSpender, pooledSpender, spender, streamer, unmetered } from "../fixtures/spending.ts"
import { snap as command } from "../support/cli.ts"
import { newEngine } from "../support/engine.ts"
import { chatCost, messageCost, startLlm } from "../support/llm.ts"
import { fixture, startWorker, until } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"
import { runtimes } from "../support/runtimes.ts"

const tasks = fixture("spending.ts")
const ledger = (snap) => snap.query("SELECT task_num, origin, nano_usd, model FROM snap.costs ORDER BY task_num, id")
const costs = {
  chat: chatCost,
  chatStream: chatCost,
  responses: chatCost,
  responsesStream: chatCost,
  messages: messageCost,
  messagesStream: messageCost,
  chatLeftEarly: chatCost,
}

test.each(runtimes)(
  "on %s the providers' own clients are metered exactly, plain and streaming, and no content is stored",
  async (_runtime, { command }) => {
    using llm = startLlm()
    await using snap = await newEngine([], { start: false })
    await using _ = await startWorker(snap.db, fixture("sdk-clients.ts"), { command })
    const ids = await ask.delayMany(Object.keys(costs).map((how) => ({ url: llm.url, how })))
    const ended = await Promise.all(ids.map(snap.ended))
    expect(ended.map(({ result, costUsd }) => [result, costUsd])).toEqual(
      Object.values(costs).map((cost) => ["private words", cost]),
    )
    const entries = await snap.query("SELECT * FROM snap.costs ORDER BY task_num")
    expect(entries[5]).toMatchObject({
      attempt: 1,
      task_name: "ask",
      model: "claude-sonnet-4-6",
      price_source: "offline",
      input_tokens: 11_100,
      cache_read_tokens: 10_000,
    })
    expect(JSON.stringify(entries)).not.toContain("private")
    expect(readFileSync(`${snap.db}-wal`, "latin1")).not.toMatch(/private-key|private question/)
  },
)

test("a stream reaches its reader as it comes, unchanged", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const id = await streamer.delay({ url: llm.url, log: snap.log })
  await snap.entry()
  llm.release()
  expect(await snap.ended(id)).toMatchObject({
    costUsd: chatCost,
    result: {
      url: `${llm.url}/v1/chat/completions`,
      type: "text/event-stream",
      text: expect.stringMatching(/^(data: \{.*\}\n\n){3}data: \[DONE\]\n\n$/),
    },
  })
})

test("attempts that fail or are killed keep what they spent, and a call cut short is unknown, not free", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const ids = [
    await spender.delay({ url: llm.url, finish: "throw" }),
    await bare.delay({ url: llm.url }),
    await spender.delay({ url: llm.url, body: { hold: true }, log: snap.log }),
  ]
  await until(() => llm.served.some((body) => body.hold))
  process.kill((await snap.entry()).pid, "SIGKILL")
  expect((await Promise.all(ids.map(snap.ended))).map((task) => task.status)).toEqual(["failed", "dead", "dead"])
  expect((await ledger(snap)).map((entry) => [entry.model, entry.nano_usd])).toEqual(
    [390_000, 390_000, null].map((cost) => ["gpt-4o-mini", cost]),
  )
})

test("a proxy's zeros are not taken for a free call, and a stream's lost end is not taken for nothing", async () => {
  const counts = { prompt_tokens: 1000, completion_tokens: 400 }
  const usages = [
    { ...counts, cost: 0 },
    { ...counts, cost: 0, is_byok: false },
    { prompt_tokens: 0, completion_tokens: 0 },
  ]
  const echo = ({ id, body }) => ({ json: { id, object: "chat.completion", model: body.model, usage: body.reply } })
  const message = { type: "message", model: "claude-haiku-4-5", usage: { input_tokens: 900, output_tokens: 1 } }
  const start = `event: message_start\ndata: ${JSON.stringify({ type: "message_start", message })}\n\n`
  const cut = () => ({ type: "text/event-stream", chunks: [start] })
  using provider = startProvider({
    routes: [
      [/completions/, echo],
      [/messages/, cut],
    ],
  })
  await using snap = await newEngine(tasks)
  const broken = { model: "claude-haiku-4-5", max_tokens: 500, stream: true, messages: [] }
  const ids = await inlineSpender.delayMany([
    ...usages.map((reply) => ({ url: provider.url, body: { reply } })),
    { url: provider.url, path: "messages", body: broken },
  ])
  const ended = await Promise.all(ids.map(snap.ended))
  expect(ended.map(({ costUsd, costCaveat }) => [costUsd > 0, costCaveat?.unknownCalls])).toEqual([
    [true, undefined],
    [false, undefined],
    [false, 1],
    [true, 1],
  ])
  expect(ended[0].costUsd).toBe(0.00039)
})

test("a reply seen both ways counts once, and ctx.meter books what fetch did not", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const input = { url: llm.url, calls: 2 }
  const ids = [
    await spender.delay({ ...input, meter: 2 }),
    await unmetered.delay({ ...input, meter: 2 }),
    await unmetered.delay(input),
  ]
  expect((await Promise.all(ids.map(snap.ended))).map((task) => task.costUsd)).toEqual([2 * chatCost, 2 * chatCost, 0])
})

test("metering can be switched off for an engine", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks, { metering: false })
  expect(await snap.ended(await spender.delay({ url: llm.url }))).toMatchObject({ status: "completed", costUsd: 0 })
})

test("a run says that its budget does not hold while metering is off", async () => {
  await using snap = await newEngine([], { start: false })
  const run = ["run", tasks, "-p", "count=0", "--budget", "1", "--db", snap.db]
  expect((await command(run, { env: { SNAP_METERING: "off" } })).stderr).toContain("no budget holds the calls")
})

test("refusals and other APIs' messages are not booked; an unknown model is, with no price", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const ids = await spender.delayMany(
    [{ body: { fail: true } }, { path: "messages", body: { model: null } }, { body: { model: "home-made" } }].map(
      (input) => ({ url: llm.url, ...input }),
    ),
  )
  await Promise.all(ids.map((id) => snap.engine.result(id)))
  expect(await ledger(snap)).toEqual([{ task_num: 3, origin: "metered", nano_usd: null, model: "home-made" }])
})

test("pooled and inline tasks are each booked their own calls", async () => {
  using llm = startLlm({ latency: 5 })
  await using snap = await newEngine(tasks, { maxWorkers: 3 })
  const inputs = [1, 2, 3, 4, 1, 2].map((calls) => ({ url: llm.url, calls }))
  const ids = [...(await pooledSpender.delayMany(inputs)), ...(await inlineSpender.delayMany(inputs))]
  for (const { input, costUsd } of await Promise.all(ids.map(snap.ended)))
    expect(costUsd).toBeCloseTo(input.calls * chatCost, 12)
})

test("under a budget an unpriced model is refused before the call, and a rates file is the remedy", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const id = await spender.delay({ url: llm.url, body: { model: "home-made" } }, { budgetUsd: 1 })
  expect((await snap.reaches(id, "paused")).waiting).toMatch(/No price is known for the model "home-made".*SNAP_PRICES/)
  expect(llm.served).toEqual([])

  await snap.engine.stop()
  writeFileSync(`${snap.folder}/rates.json`, JSON.stringify({ "home-made": { inputCostPer1M: 1, outputCostPer1M: 2 } }))
  await using _ = await startWorker(snap.db, tasks, { env: { SNAP_PRICES: `${snap.folder}/rates.json,offline` } })
  expect(await snap.ended(id)).toMatchObject({ status: "completed", costUsd: 0.002 })
})

test("chat streams that ask for no counts are priced all the same", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  const id = await spender.delay({ url: llm.url, calls: 5, body: { stream: true } }, { budgetUsd: 1 })
  expect(await snap.ended(id)).toMatchObject({ status: "completed", costUsd: expect.closeTo(5 * chatCost, 12) })
})

test("streams that keep being aborted use a budget up at their worst case, and an error in a reply's place is passed on", async () => {
  using llm = startLlm()
  await using snap = await newEngine(tasks)
  // With no cap of its own, each call may give the model's 16,384 tokens, which cost nearly a cent.
  const paused = await snap.reaches(await impatient.delay({ url: llm.url }, { budgetUsd: 0.025 }), "paused")
  expect(paused.waiting).toContain("is used up")
  expect(llm.served).toHaveLength(3)
  expect(
    await snap.engine.result(await spender.delay({ url: llm.url, calls: 5, body: { glitch: true } }, { budgetUsd: 1 })),
  ).toBe(5)
})
