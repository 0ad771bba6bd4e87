import { expect, test } from "bun:test"
import { gzipSync, zstdCompressSync } from "node:zlib"
import { UsageHider } from "../../src/worker/calls/stream-usage.ts"
import { chat, gemini, sse } from "../pricing/support.ts"
import { inPieces, startMeter } from "../support/meter.ts"

const path = "/v1/chat/completions"
const question = { model: "gpt-4o", messages: [{ role: "user", content: "private question" }] }
const answer = chat("gpt-4o", 1000, 100)
const answerCost = 0.0035
const never = new Promise(() => {})

test("a request is read in any form, and reaches the provider as it was", async () => {
  const json = JSON.stringify(question)
  const received = []
  using m = startMeter(async (request) => {
    received.push(Buffer.from(await request.arrayBuffer()))
    return answer
  })
  const [gzip, zstd] = [gzipSync(json), zstdCompressSync(json)]
  const iterable = async function* () {
    yield Buffer.from(json)
  }
  const forms = [
    { body: json },
    { body: new TextEncoder().encode(json) },
    { body: new TextEncoder().encode(json).buffer },
    { body: new Blob([json]) },
    { body: new Blob([json]).stream() },
    { body: iterable() },
    { body: gzip, headers: { "content-encoding": "gzip" } },
    { body: zstd, headers: { "content-encoding": "zstd" } },
  ]
  for (const init of forms) await m.post(path, undefined, init)
  await m.fetch(new Request(m.url + path, { method: "POST", body: new Blob([json]).stream() }))
  const plain = Buffer.from(json)
  expect(received).toEqual([...Array(6).fill(plain), gzip, zstd, plain])
  expect(m.of("call").map(({ request }) => JSON.parse(request).model)).toEqual(Array(9).fill("gpt-4o"))
  expect(await m.costs()).toEqual(Array(9).fill(answerCost))
  expect(JSON.stringify(m.told)).not.toContain("private")
})

test("a request to no model is not asked about, but a model's reply to it is booked", async () => {
  using m = startMeter((_, path) => (path === "/shop/messages" ? { id: "7", model: "Corolla" } : answer))
  await m.post("/shop/messages", { model: "Corolla" })
  await m.post("/shop/batches", { size: 3 })
  await m.post("/v1/responses", undefined, { body: "not gzip", headers: { "content-encoding": "gzip" } })
  expect(await m.costs()).toEqual([answerCost])
  expect(m.of("call")).toEqual([])
})

test("a caller that aborts while its call waits for money is let go at once, and nothing is sent", async () => {
  let served = 0
  using m = startMeter(
    () => ++served,
    () => never,
  )
  const stop = new AbortController()
  const asked = m.hears("call")
  const call = m.post(path, question, { signal: stop.signal })
  await asked
  stop.abort(new Error("gave up"))
  await expect(call).rejects.toThrow("gave up")
  expect([m.told.map(({ type }) => type), served]).toEqual([["call", "unbilled"], 0])
})

test("a reply is booked even if its caller never reads it", async () => {
  const filler = sse({ choices: [{ delta: { content: "x".repeat(100_000) } }] })
  using m = startMeter(() => inPieces([...Array(30).fill(filler), sse({ ...answer, choices: [] })]))
  const booked = m.hears("reply")
  await m.post(path, { ...question, stream: true })
  await booked
  expect(await m.costs()).toEqual([answerCost])
})

test("only an error status makes a call free: an error under 200, an empty reply and a proxy's timeout are unknown", async () => {
  const replies = [
    new Response("{}", { status: 429 }),
    { error: { message: "upstream failed" } },
    inPieces([sse({ error: { message: "overloaded" } })]),
    new Response(null, { status: 204 }),
    new Response("timeout", { status: 504 }),
  ]
  using m = startMeter(() => replies.shift())
  while (replies.length > 0) await (await m.post(path, question)).text()
  expect([await m.costs(), m.of("unbilled").length]).toEqual([[null, null, null, null], 1])
})

test("the counts of a Gemini stream that was left are marked as a part", async () => {
  using m = startMeter(() => inPieces([sse({ ...gemini("gemini-2.5-flash", 10, 2), candidates: [{}] }), never]))
  const response = await m.post("/v1beta/models/gemini-2.5-flash:streamGenerateContent", { contents: [] })
  const reader = response.body.getReader()
  await reader.read()
  await reader.cancel()
  expect(JSON.parse(m.of("reply")[0].digest).cutOff).toBe(true)
})

const chunks = (withUsage) =>
  sse(
    { choices: [], prompt_filter_results: [], ...(withUsage && { usage: null }) },
    { model: "gpt-4o", choices: [{ delta: { content: 'é😀,"usage":null' } }], ...(withUsage && { usage: null }) },
    { ...(withUsage && { usage: null }), model: "gpt-4o", choices: [{ delta: {}, finish_reason: "stop" }] },
    ...(withUsage ? [{ ...answer, choices: [] }] : []),
    "[DONE]",
  )

test("a chat stream is priced though its caller asked for no counts, and the caller gets the stream it asked for", async () => {
  const bodies = []
  using m = startMeter(async (request) => {
    bodies.push(await request.text())
    return new Response(chunks(JSON.parse(bodies.at(-1)).stream_options?.include_usage))
  })
  const start = `{"seed":9007199254740993,"stream":true,${JSON.stringify(question).slice(1, -1)}`
  const read = async (rest, headers) => (await m.post(path, undefined, { body: start + rest, headers })).text()
  expect(await read("}\n")).toBe(chunks(false))
  expect(await read(',"stream_options": null}')).toBe(chunks(false))
  expect(await read(',"stream_options":{"include_obfuscation":false}}')).toBe(chunks(false))
  expect(await read(',"stream_options":{"include_usage":true}}')).toBe(chunks(true))
  expect(await read("}", { authorization: "AWS4-HMAC-SHA256 Credential=x" })).toBe(chunks(false))
  expect(bodies.map((body) => body.replace(start, ""))).toEqual([
    ',"stream_options":{"include_usage":true}}',
    ',"stream_options":{"include_usage":true}}',
    ',"stream_options":{"include_obfuscation":false,"include_usage":true}}',
    ',"stream_options":{"include_usage":true}}',
    "}",
  ])
  expect((await m.costs()).map((cost) => cost !== null)).toEqual([true, true, true, true, false])
})

test.each(["\n", "\r\n"])("the counts are hidden wherever the stream is split, with lines that end in %j", (end) => {
  const bytes = Buffer.from(chunks(true).replaceAll("\n", end))
  for (let at = 0; at <= bytes.length; at++) {
    const hider = new UsageHider()
    const shown = [hider.push(bytes.subarray(0, at)), hider.push(bytes.subarray(at)), hider.finish()]
    expect(Buffer.concat(shown).toString()).toBe(chunks(false).replaceAll("\n", end))
  }
})

test("a server that refuses the option gets the original request, and is not asked again", async () => {
  const asked = []
  using m = startMeter(async (request) => {
    const body = await request.json()
    asked.push("stream_options" in body)
    return asked.at(-1) || body.bad ? new Response("Bad request", { status: 400 }) : new Response(chunks(false))
  })
  expect((await m.post(path, { ...question, stream: true, bad: true })).status).toBe(400)
  for (const _ of [1, 2]) {
    const request = new Request(m.url + path, { method: "POST", body: JSON.stringify({ ...question, stream: true }) })
    expect(await (await m.fetch(request)).text()).toBe(chunks(false))
  }
  expect(asked).toEqual([true, false, true, false, false])
  expect(await m.costs()).toEqual([null, null])
})
