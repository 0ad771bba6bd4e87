import { expect, test } from "bun:test"
import OpenAI from "openai"
import { isMetered } from "../../src/pricing/endpoints.ts"
import { anthropicEvents, failure, price, sse } from "../pricing/support.ts"
import { inPieces, startMeter } from "../support/meter.ts"
import { frame } from "../support/provider-more.ts"

/** Sixteen-bit mono at 8 kHz. */
const wav = (seconds) => {
  const file = Buffer.alloc(44 + seconds * 16_000)
  file.write("RIFF....WAVEfmt ")
  file.writeUInt32LE(16, 16)
  file.writeUInt32LE(16_000, 28)
  file.write("data", 36)
  file.writeUInt32LE(file.length - 44, 40)
  return new File([file], "talk.wav")
}
const mp3 = new File(["ID3"], "talk.mp3")
const png = new File(["PNG"], "cat.png")
const audio = () => new Response(new Uint8Array([255, 251, 144, 0]), { headers: { "content-type": "audio/mpeg" } })

const frames = (...payloads) => {
  const bytes = Buffer.concat(payloads.map((payload) => frame(payload)))
  const pieces = Array.from({ length: bytes.length / 7 + 1 }, (_, index) => bytes.subarray(index * 7, index * 7 + 7))
  return inPieces(pieces, { "content-type": "application/vnd.amazon.eventstream" })
}
const invoked = (...events) => frames(...events.map((one) => ({ bytes: Buffer.from(JSON.stringify(one)).toBase64() })))

const imageUsage = { input_tokens: 300, output_tokens: 4160, input_tokens_details: { image_tokens: 200 } }
const imageCost = (100 * 5 + 200 * 10 + 4160 * 40) / 1e6
const drawing = { model: "gpt-image-1", prompt: "a cat" }
const spokenUsage = {
  type: "tokens",
  input_tokens: 1000,
  output_tokens: 200,
  input_token_details: { audio_tokens: 1000 },
}
const nestedUsage = { inputTokens: { total: 1000 }, outputTokens: { total: 100 } }
const post = (path, body, headers) => (_, m) => m.post(path, body, { headers })
const viaGateway = post("/v4/ai/language-model", { prompt: [] }, { "ai-language-model-id": "openai/gpt-4o" })
const nova = "/model/amazon.nova-pro-v1%3A0"
const messages = [{ role: "user", content: [{ text: "hi" }] }]
const google = (model, method) => `/v1beta/models/${model}:${method}`
const text = { content: { parts: [{ text: "hi" }] } }

/** Each kind of call, the provider's reply, and the cost at list prices: null where it cannot be known. */
const kinds = {
  "gpt-image": [(ai) => ai.images.generate(drawing), { data: [{}], usage: imageUsage }, imageCost],
  "gpt-image, edited and streamed": [
    async (ai) => Array.fromAsync(await ai.images.edit({ ...drawing, image: png, stream: true })),
    inPieces([sse({ type: "image_edit.partial_image" }, { type: "image_edit.completed", usage: imageUsage })]),
    imageCost,
  ],
  "gpt-image with no counts": [(ai) => ai.images.generate(drawing), { data: [{}] }, null],
  "DALL-E 3": [
    (ai) => ai.images.generate({ model: "dall-e-3", prompt: "a cat", quality: "hd", size: "1792x1024" }),
    { data: [{}] },
    0.12,
  ],
  "DALL-E 2 variations": [
    (ai) => ai.images.createVariation({ model: "dall-e-2", image: png, n: 3, size: "256x256" }),
    { data: [{}, {}, {}] },
    0.048,
  ],
  "speech by the character": [
    (ai) => ai.audio.speech.create({ model: "tts-1", voice: "ash", input: "é".repeat(2000) }),
    audio(),
    0.03,
  ],
  "speech by the token, as audio": [
    (ai) => ai.audio.speech.create({ model: "gpt-4o-mini-tts", voice: "ash", input: "hi" }),
    audio(),
    null,
  ],
  "speech by the token, as events": [
    (ai) => ai.audio.speech.create({ model: "gpt-4o-mini-tts", voice: "ash", input: "hi", stream_format: "sse" }),
    inPieces([sse({ type: "speech.audio.done", usage: { input_tokens: 100, output_tokens: 1000 } })]),
    0.01206,
  ],
  whisper: [
    (ai) => ai.audio.transcriptions.create({ model: "whisper-1", file: mp3 }),
    { text: "hi", usage: { type: "duration", seconds: 90 } },
    0.009,
  ],
  "a verbose translation": [
    (ai) => ai.audio.translations.create({ model: "whisper-1", file: mp3, response_format: "verbose_json" }),
    { text: "hi", duration: 59.6 },
    0.006,
  ],
  "a WAV file as plain text": [
    (ai) => ai.audio.transcriptions.create({ model: "whisper-1", file: wav(5), response_format: "text" }),
    new Response("hi there"),
    0.0005,
  ],
  "an MP3 file as plain text": [
    (ai) => ai.audio.transcriptions.create({ model: "whisper-1", file: mp3, response_format: "text" }),
    new Response("hi there"),
    null,
  ],
  "transcription by the token": [
    (ai) => ai.audio.transcriptions.create({ model: "gpt-4o-transcribe", file: wav(1) }),
    { text: "hi", usage: spokenUsage },
    0.008,
  ],
  Sora: [
    (ai) => ai.videos.create({ model: "sora-2-pro", prompt: "a cat" }),
    { id: "video_1", object: "video", model: "sora-2-pro", status: "queued", seconds: "8", size: "1792x1024" },
    4,
  ],
  "fine-tuning": [
    (ai) => ai.fineTuning.jobs.create({ model: "gpt-4o-mini", training_file: "file-1" }),
    { object: "fine_tuning.job", model: "gpt-4o-mini" },
    null,
  ],
  "an assistant's run": [
    (ai) => ai.beta.threads.runs.create("thread_1", { assistant_id: "asst_1" }),
    { object: "thread.run", status: "queued" },
    null,
  ],
  "Gemini embeddings": [
    post(google("gemini-embedding-001", "batchEmbedContents"), { requests: [text] }),
    { embeddings: [], usageMetadata: { promptTokenCount: 2000 } },
    0.0003,
  ],
  "Gemini embeddings with no counts": [
    post(google("gemini-embedding-001", "embedContent"), text),
    { embedding: {} },
    null,
  ],
  "Vertex embeddings": [
    post(google("gemini-embedding-001", "predict"), { instances: [{ content: "hi" }] }),
    { predictions: [1500, 500].map((token_count) => ({ embeddings: { statistics: { token_count } } })) },
    0.0003,
  ],
  "Imagen, with one image withheld": [
    post(google("imagen-4.0-generate-001", "predict"), { instances: [{ prompt: "a cat" }] }),
    { predictions: [{ bytesBase64Encoded: "AA" }, { bytesBase64Encoded: "AA" }, { raiFilteredReason: "no" }] },
    0.08,
  ],
  Veo: [
    post(google("veo-3.1-generate-preview", "predictLongRunning"), {
      instances: [{}],
      parameters: { durationSeconds: 4 },
    }),
    { name: "models/veo/operations/1" },
    1.6,
  ],
  "a Gemini interaction": [
    post("/v1beta/interactions", { model: "gemini-2.5-flash", input: "hi" }),
    { status: "completed", usage: { total_input_tokens: 1000, total_output_tokens: 100, total_thought_tokens: 100 } },
    0.0008,
  ],
  "Cohere's reranking": [
    post("/v2/rerank", { model: "rerank-v3.5", query: "hi", documents: ["a"] }),
    { results: [], meta: { billed_units: { search_units: 2 } } },
    0.004,
  ],
  "Mistral's OCR": [
    post("/v1/ocr", { model: "mistral-ocr-latest", document: {} }),
    { model: "mistral-ocr-2512", usage_info: { pages_processed: 10 } },
    0.02,
  ],
  "Vercel's gateway": [viaGateway, { usage: nestedUsage, providerMetadata: { gateway: { cost: "0.004" } } }, 0.004],
  "Vercel's gateway, streamed with the user's own key": [
    viaGateway,
    inPieces([sse({ type: "finish", usage: nestedUsage, providerMetadata: { gateway: { cost: "0" } } })]),
    0.0035,
  ],
  "Vercel's gateway, embeddings": [
    post("/v4/ai/embedding-model", { values: ["hi"] }, { "ai-model-id": "openai/text-embedding-3-small" }),
    { embeddings: [], usage: { tokens: 5000 } },
    0.0001,
  ],
  "Vercel's gateway, an image": [
    post("/v4/ai/image-model", { prompt: "a cat" }, { "ai-model-id": "bfl/flux-pro-1.1" }),
    { images: ["AA"], providerMetadata: { gateway: { cost: "0.04" } } },
    0.04,
  ],
  "Bedrock's converse-stream": [
    post(`${nova}/converse-stream`, { messages }),
    frames({ delta: { text: "é" } }, { stopReason: "end_turn" }, { usage: { inputTokens: 1000, outputTokens: 100 } }),
    0.00112,
  ],
  "Bedrock's stream, ended by an exception": [
    post(`${nova}/converse-stream`, { messages }),
    frames({ delta: { text: "é" } }, { message: "throttled" }),
    null,
  ],
  "Claude's own events on Bedrock": [
    post("/model/global.anthropic.claude-sonnet-4-5-20250929-v1%3A0/invoke-with-response-stream", { messages }),
    invoked(...anthropicEvents),
    0.00135,
  ],
  "a Bedrock stream with only Bedrock's counts": [
    post(`${nova}/invoke-with-response-stream`, { messages }),
    invoked({ "amazon-bedrock-invocationMetrics": { inputTokenCount: 1000, outputTokenCount: 100 } }),
    0.00112,
  ],
  "counts in Bedrock's headers": [
    post("/model/amazon.titan-embed-text-v2%3A0/invoke", { inputText: "hi" }),
    Response.json({ embedding: [] }, { headers: { "x-amzn-bedrock-input-token-count": "5000" } }),
    0.0001,
  ],
}

test.each(Object.keys(kinds))("%s is booked once, at its list price or as unknown", async (kind) => {
  const [call, reply, cost] = kinds[kind]
  using m = startMeter(() => reply)
  await call(new OpenAI({ baseURL: `${m.url}/v1`, apiKey: "none", fetch: m.fetch, maxRetries: 0 }), m)
  expect(await m.costs()).toEqual([cost === null ? null : expect.closeTo(cost, 9)])
})

test("audio is booked at once, and reaches its caller as the provider's own response", async () => {
  using m = startMeter(() =>
    inPieces([new Uint8Array([255, 251]), new Promise(() => {})], { "content-type": "audio/mpeg" }),
  )
  const response = await m.post("/v1/audio/speech", { model: "tts-1-hd", voice: "ash", input: "a".repeat(100) })
  expect(m.of("reply")).toHaveLength(1)
  expect((await response.body.getReader().read()).value).toEqual(new Uint8Array([255, 251]))
  expect(await m.costs()).toEqual([0.003])
})

test("a model that is billed by the piece shows its unit, and takes the user's own rate", async () => {
  const reply = { usage: { type: "duration", seconds: 90 } }
  const own = (rates) => price(reply, { model: "ears", pricing: { inputCostPer1M: 0, outputCostPer1M: 0, ...rates } })
  expect((await price(reply, { model: "whisper-1" })).breakdown).toMatchObject([{ unit: "second", count: 90 }])
  expect([(await own({ pieceCost: 0.01 })).cost, (await own({})).cost]).toEqual([0.9, 0])
  expect((await failure(own({ inputCostPer1M: 1 }))).message).toContain("lack pieceCost")
  expect((await failure(price(reply, { model: "whisper-large-v3" })))._tag).toBe("ModelNotFoundError")
})

test("the user's rate for a piece comes before a reply's tokens, which alone do not make the call free", async () => {
  const options = { model: "brush", pricing: { inputCostPer1M: 0, outputCostPer1M: 0, pieceCost: 0.05 } }
  const reply = { usage: imageUsage }
  expect((await price({ ...reply, pieces: { unit: "image", count: 2 } }, options)).cost).toBe(0.1)
  expect((await failure(price(reply, options))).message).toContain("the reply counts none")
})

test("requests that cost nothing are left alone", () => {
  const free = ["/v1/messages/count_tokens", "/v1/responses/input_tokens", "/files", "/search?next=/completions"]
  expect(free.filter((path) => isMetered("POST", `http://localhost${path}`))).toEqual([])
  expect(isMetered("GET", "http://localhost/v1/batches")).toBe(false)
})
