import { expect, test } from "bun:test"
import Anthropic from "@anthropic-ai/sdk"
import OpenAI from "openai"
import { anthropic, chat, gemini, sse } from "../pricing/support.ts"
import { inPieces, startMeter } from "../support/meter.ts"

const jsonl = (...lines) => lines.map((line) => `${JSON.stringify(line)}\n`).join("")
const openai = (m) => new OpenAI({ baseURL: `${m.url}/v1`, apiKey: "none", fetch: m.fetch, maxRetries: 0 })
const pendingIds = (m) => m.of("reply").map(({ pending }) => pending)
const question = { model: "gpt-4o", max_tokens: 777, messages: [{ role: "user", content: "private" }] }

const result = { custom_id: "a", response: { status_code: 200, body: chat("gpt-4o", 1000, 100) } }
const resultCost = 0.00175
const batch = (status, more) => ({ id: "batch_1", object: "batch", status, ...more })
const completed = batch("completed", { output_file_id: "file-out", request_counts: { completed: 2 } })

test("an OpenAI batch is asked for with the requests of its file, and is pending until its results are read", async () => {
  const replies = {
    "/v1/files": { id: "file-in" },
    "/v1/batches": batch("validating"),
    "/v1/batches/batch_1": completed,
    "/v1/files/file-out/content": new Response(jsonl(result, result)),
    "/v1/files/file-other/content": new Response(jsonl(result)),
  }
  using m = startMeter((_, path) => replies[path])
  const ai = openai(m)
  const line = { custom_id: "a", method: "POST", url: "/v1/chat/completions", body: question }
  const file = await ai.files.create({ purpose: "batch", file: new File([jsonl(line, line)], "in.jsonl") })
  await ai.batches.create({ input_file_id: file.id, endpoint: line.url, completion_window: "24h" })
  await ai.batches.retrieve("batch_1")
  await (await ai.files.content("file-other")).text()
  expect(m.told.map(({ type }) => type)).toEqual(["call", "reply"])
  expect([m.told[0].request, pendingIds(m)]).toEqual([expect.stringContaining("gpt-4o"), ["batch_1"]])
  expect(await (await ai.files.content("file-out")).text()).toBe(jsonl(result, result))
  expect([await m.costs("finished"), m.of("finished")[0].id]).toEqual([[2 * resultCost], "batch_1"])
})

const usage = { input_tokens: 600_000, output_tokens: 0, total_tokens: 600_000, input_tokens_details: {} }
const refused = { custom_id: "b", response: { status_code: 400, body: { error: {} } } }

/** What a task that did not make the batch sees: its state, then its results if there are any. */
const endings = {
  "that is running is not settled": [batch("in_progress", { request_counts: { completed: 0 } }), undefined, []],
  "that failed is free": [batch("failed"), undefined, [0]],
  "that was cancelled before any result is free": [
    batch("cancelled", { request_counts: { completed: 0 } }),
    undefined,
    [0],
  ],
  "that expired costs what was done": [
    { ...completed, status: "expired" },
    new Response(jsonl(result, refused)),
    [resultCost],
  ],
  "with results missing is not settled": [completed, new Response(jsonl(result)), []],
  "with a broken last line is not settled": [completed, new Response(jsonl(result, result).slice(0, -9)), []],
  "read by range is not settled": [completed, new Response(jsonl(result, result), { status: 206 }), []],
  "whose results are never read costs its totals, not taken for one long prompt": [
    { ...completed, model: "gpt-5.4", usage, request_counts: { completed: 100 } },
    undefined,
    [0.75],
  ],
}

test.each(Object.keys(endings))("a batch %s", async (name) => {
  const [state, results, costs] = endings[name]
  using m = startMeter((_, path) => (path.includes("/files/") ? results : state))
  await m.get("/v1/batches/batch_1")
  if (results !== undefined) await m.get("/v1/files/file-out/content")
  expect(await m.costs("finished")).toEqual(costs)
})

test("results that their reader leaves before they have all come do not settle a batch", async () => {
  using m = startMeter(() => inPieces([jsonl(result), new Promise(() => {})]))
  const reader = (await m.fetch(`${m.url}/v1/messages/batches/msgbatch_1/results`)).body.getReader()
  await reader.read()
  await reader.cancel()
  expect(await m.costs("finished")).toEqual([])
})

test("an Anthropic batch costs its requests that succeeded", async () => {
  const succeeded = {
    custom_id: "a",
    result: { type: "succeeded", message: anthropic("claude-sonnet-4-6", 1000, 100) },
  }
  const others = ["errored", "canceled", "expired"].map((type) => ({ custom_id: type, result: { type } }))
  using m = startMeter(({ method, url }, path) =>
    path.endsWith("/results")
      ? new Response(jsonl(succeeded, ...others))
      : {
          id: "msgbatch_1",
          processing_status: method === "POST" ? "in_progress" : "ended",
          request_counts: { succeeded: method === "POST" ? 0 : 1 },
          results_url: `${url}/results`,
        },
  )
  const { batches } = new Anthropic({ baseURL: m.url, apiKey: "none", fetch: m.fetch }).messages
  await batches.create({ requests: [{ custom_id: "a", params: { ...question, model: "claude-sonnet-4-6" } }] })
  expect(await Array.fromAsync(await batches.results("msgbatch_1"))).toHaveLength(4)
  expect([pendingIds(m), await m.costs("finished")]).toEqual([["msgbatch_1"], [0.00225]])
})

test("a Gemini batch is followed from a file uploaded in parts to results in a file or in its state", async () => {
  const lines = [{ response: gemini("gemini-2.5-flash", 1000, 100) }, { error: { code: 3 } }]
  const ended = (name, output) => ({ name, done: true, metadata: { state: "BATCH_STATE_SUCCEEDED", output } })
  const create = "/v1beta/models/gemini-2.5-flash:batchGenerateContent"
  const replies = {
    "/upload/v1beta/files": { file: { name: "files/in" } },
    [create]: { name: "batches/1", metadata: { state: "BATCH_STATE_PENDING" } },
    "/v1beta/batches/1": ended("batches/1", { responsesFile: "files/out" }),
    "/v1beta/batches/2": ended("batches/2", { inlinedResponses: { inlinedResponses: lines } }),
    "/v1beta/files/out:download": new Response(jsonl(...lines)),
  }
  using m = startMeter((_, path) => replies[path])
  const file = jsonl({ key: "a", request: { contents: [], generationConfig: { maxOutputTokens: 777 } } })
  for (const [offset, body, command] of [
    [0, file.slice(0, 9), "upload"],
    [9, file.slice(9), "upload, finalize"],
  ]) {
    const headers = { "x-goog-upload-command": command, "x-goog-upload-offset": offset }
    await (await m.post("/upload/v1beta/files?upload_id=1", undefined, { body, headers })).text()
  }
  await (await m.post(create, { batch: { inputConfig: { fileName: "files/in" } } })).text()
  for (const path of ["batches/1", "files/out:download?alt=media", "batches/2"]) await m.get(`/v1beta/${path}`)
  expect([m.told[0].request, pendingIds(m)]).toEqual([expect.stringContaining("777"), ["batches/1"]])
  expect(await m.costs("finished")).toEqual([0.000275, 0.000275])
})

const response = (status, usage = null) => ({
  id: "resp_1",
  object: "response",
  model: "gpt-4o",
  status,
  output: [],
  usage,
})
const done = response("completed", { input_tokens: 1000, output_tokens: 100, input_tokens_details: {} })
const inBackground = { model: "gpt-4o", input: "private", background: true }

test("a background response is pending until it is seen to have ended, and a cancelled one with no counts is unknown", async () => {
  const replies = [response("queued"), response("in_progress"), done, response("cancelled")]
  using m = startMeter(() => replies.shift())
  const { responses } = openai(m)
  await responses.create(inBackground)
  await responses.retrieve("resp_1")
  expect([pendingIds(m), m.of("finished")]).toEqual([["resp_1"], []])
  await responses.retrieve("resp_1")
  await responses.cancel("resp_1")
  expect(await m.costs("finished")).toEqual([0.0035, null])
})

test("a background stream is booked if it is read to its end, and otherwise is pending until it is taken up again", async () => {
  const [created, last] = [
    sse({ type: "response.created", response: response("queued") }),
    sse({ type: "response.completed", response: done }),
  ]
  const replies = [[created, last], [created, new Promise(() => {})], [last]]
  using m = startMeter(() => inPieces(replies.shift()))
  const { responses } = openai(m)
  await Array.fromAsync(await responses.create({ ...inBackground, stream: true }))
  for await (const _ of await responses.create({ ...inBackground, stream: true })) break
  await Array.fromAsync(await responses.retrieve("resp_1", { stream: true }))
  expect([pendingIds(m), (await m.costs())[0], await m.costs("finished")]).toEqual([
    [undefined, "resp_1"],
    0.0035,
    [0.0035],
  ])
})
