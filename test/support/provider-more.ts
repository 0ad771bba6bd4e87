/** The stand-in provider's other APIs: media, embeddings, deferred work, Azure, Vercel's AI Gateway and Bedrock. */
import { crc32 } from "node:zlib"
import { serverEvents, textRoutes } from "./provider-text.ts"

const text = "private words"
const [chat, responses, messages] = textRoutes.map(([, answer]) => answer)
const jsonl = (lines) => ({
  type: "application/jsonl",
  chunks: [lines.map((line) => `${JSON.stringify(line)}\n`).join("")],
})
const formOf = ({ bytes, headers }) => new Response(bytes, { headers }).formData()

/** Dollars for a million tokens. Batches cost half. */
export const morePrices = {
  "text-embedding-3-small": { input: 0.02, output: 0 },
  "gemini-embedding-001": { input: 0.15, output: 0 },
  "gpt-image-1": { input: 5, output: 40 },
  "gpt-4o-mini-tts": { input: 0.6, output: 12 },
  "amazon.nova-pro-v1:0": { input: 0.8, output: 3.2 },
  "amazon.titan-embed-text-v2:0": { input: 0.02, output: 0 },
  "global.anthropic.claude-sonnet-4-5-20250929-v1:0": { input: 3, output: 15 },
  "gpt-4o in a batch": { input: 1.25, output: 5 },
  "claude-sonnet-4-5 in a batch": { input: 1.5, output: 7.5 },
}

const embeddings = ({ body, tokens }) => {
  const { input } = tokens(body.model, 0)
  const embedding = body.encoding_format === "base64" ? "AACAPw==" : [1]
  const data = [body.input].flat().map((_, index) => ({ object: "embedding", index, embedding }))
  return { json: { object: "list", model: body.model, data, usage: { prompt_tokens: input, total_tokens: input } } }
}

const images = ({ body, tokens, charge }) => {
  const drawn = { created: 1, data: [{ b64_json: "AAAA" }] }
  if (body.model === "dall-e-3") {
    charge(0.04)
    return { json: drawn }
  }
  const { input, output } = tokens(body.model)
  const usage = { input_tokens: input, output_tokens: output, total_tokens: input + output }
  return { json: { ...drawn, usage: { ...usage, input_tokens_details: { text_tokens: input, image_tokens: 0 } } } }
}

const speech = ({ body, tokens, charge }) => {
  if (body.model === "tts-1") charge((body.input.length * 15) / 1e6)
  // A second of speech is about 15 characters and 21 tokens.
  else tokens(body.model, Math.ceil(body.input.length * 1.4))
  return { type: "audio/mpeg", chunks: [Buffer.from([255, 251, 144, 0])] }
}

/** Every recording lasts ten seconds. */
const transcriptions = async (request) => {
  request.charge(0.001)
  return (await formOf(request)).get("response_format") === "text"
    ? { type: "text/plain", chunks: [text] }
    : { json: { text, usage: { type: "duration", seconds: 10 } } }
}

const geminiEmbeddings = ({ match: [, model], tokens }) => {
  tokens(model, 0)
  return { json: { embeddings: [{ values: [1] }] } }
}

const vertexEmbeddings = ({ match: [, model], tokens }) => {
  const { input } = tokens(model, 0)
  return { json: { embedding: { values: [1] }, usageMetadata: { promptTokenCount: input, totalTokenCount: input } } }
}

const interactions = ({ id, body, tokens }) => {
  const { input, output } = tokens(body.model)
  const usage = {
    total_input_tokens: input,
    total_output_tokens: output - 100,
    total_thought_tokens: 100,
    total_tokens: input + output,
  }
  const steps = [{ type: "model_output", content: [{ type: "text", text }] }]
  return { json: { id, object: "interaction", model: body.model, status: "completed", steps, usage } }
}

const gateway = ({ body, headers, tokens }) => {
  const { input, output } = tokens(headers["ai-language-model-id"].split("/")[1], body.maxOutputTokens)
  const end = {
    finishReason: { unified: "stop", raw: "stop" },
    usage: { inputTokens: { total: input, noCache: input }, outputTokens: { total: output, text: output } },
  }
  if (headers["ai-language-model-streaming"] !== "true")
    return { json: { content: [{ type: "text", text }], warnings: [], ...end } }
  return serverEvents([
    { type: "text-start", id: "1" },
    { type: "text-delta", id: "1", delta: text },
    { type: "text-end", id: "1" },
    { type: "finish", ...end },
  ])
}

/** One message of AWS's binary event stream. */
export const frame = (payload, type = "chunk") => {
  const headers = Buffer.from(
    Object.entries({ ":event-type": type, ":message-type": "event", ":content-type": "application/json" })
      .map(
        ([name, value]) =>
          `${String.fromCharCode(name.length)}${name}\x07\x00${String.fromCharCode(value.length)}${value}`,
      )
      .join(""),
  )
  const bytes = Buffer.concat([Buffer.alloc(12), headers, Buffer.from(JSON.stringify(payload)), Buffer.alloc(4)])
  bytes.writeUInt32BE(bytes.length, 0)
  bytes.writeUInt32BE(headers.length, 4)
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 8)), 8)
  bytes.writeUInt32BE(crc32(bytes.subarray(0, -4)), bytes.length - 4)
  return bytes
}
const frames = (chunks) => ({ type: "application/vnd.amazon.eventstream", chunks })

const converse = ({ body, match: [, model, isStream], tokens }) => {
  const { input, output } = tokens(model, body.inferenceConfig?.maxTokens)
  const counts = { usage: { inputTokens: input, outputTokens: output, totalTokens: input + output } }
  const stop = { stopReason: "end_turn" }
  if (!isStream)
    return { json: { output: { message: { role: "assistant", content: [{ text }] } }, ...stop, ...counts } }
  return frames([
    frame({ role: "assistant" }, "messageStart"),
    frame({ contentBlockIndex: 0, delta: { text } }, "contentBlockDelta"),
    frame(stop, "messageStop"),
    frame(counts, "metadata"),
  ])
}

const invoke = (request) => {
  const [, model, stream] = request.match
  if (model.includes("titan")) {
    const { input } = request.tokens(model, 0)
    return {
      headers: { "x-amzn-bedrock-input-token-count": input },
      json: { embedding: [1], inputTextTokenCount: input },
    }
  }
  const body = { ...request.body, stream, model: "claude-sonnet-4-5-20250929" }
  const reply = messages({ ...request, body, tokens: (_, cap) => request.tokens(model, cap) })
  return stream ? frames(reply.chunks.map((event) => frame({ bytes: btoa(event.split("data: ")[1].trim()) }))) : reply
}

/** Work that is ordered by one request and fetched by others. It is billed when it is ordered. */
const deferredRoutes = () => {
  const stored = new Map()
  const inBatch = (answer, request, body) =>
    answer({ id: crypto.randomUUID(), body, tokens: (model, cap) => request.tokens(`${model} in a batch`, cap) }).json

  const upload = async (request) => {
    stored.set(`file-${request.id}`, await (await formOf(request)).get("file").text())
    return { json: { id: `file-${request.id}`, object: "file", purpose: "batch" } }
  }
  const openaiBatch = (request) => {
    const lines = stored.get(request.body.input_file_id).trim().split("\n").map(JSON.parse)
    const batch = { id: `batch_${request.id}`, object: "batch", ...request.body }
    const [file, counts] = [`file-${request.id}`, { total: lines.length, completed: lines.length, failed: 0 }]
    const results = lines.map(({ custom_id, body }) => ({
      custom_id,
      response: { status_code: 200, body: inBatch(chat, request, body) },
    }))
    stored.set(`${file}/content`, jsonl(results))
    stored.set(batch.id, { json: { ...batch, status: "completed", output_file_id: file, request_counts: counts } })
    return { json: { ...batch, status: "validating" } }
  }
  const anthropicBatch = (request) => {
    const batch = { id: `msgbatch_${request.id}`, type: "message_batch" }
    const results = request.body.requests.map(({ custom_id, params }) => ({
      custom_id,
      result: { type: "succeeded", message: inBatch(messages, request, params) },
    }))
    const results_url = `http://${request.headers.host}/v1/messages/batches/${batch.id}/results`
    const ended = { processing_status: "ended", request_counts: { succeeded: results.length }, results_url }
    stored.set(`${batch.id}/results`, jsonl(results))
    stored.set(batch.id, { json: { ...batch, ...ended } })
    return { json: { ...batch, processing_status: "in_progress", request_counts: { processing: results.length } } }
  }
  const background = (request) => {
    const reply = responses(request)
    if (!request.body.background) return reply
    stored.set(reply.json.id, reply)
    return { json: { ...reply.json, status: "queued", output: [], usage: null } }
  }
  return [
    [/^POST \/v1\/files$/, upload],
    [/^POST \/v1\/batches$/, openaiBatch],
    [/^POST \/v1\/messages\/batches$/, anthropicBatch],
    [/^POST \/v1\/responses$/, background],
    [/^GET .*\/(?:files|batches|responses)\/(.+)$/, ({ match }) => stored.get(match[1])],
  ]
}

/** Servers that are compatible with OpenAI's chat, each in its own way. */
const azure = (request) => chat({ ...request, body: { ...request.body, model: "gpt-4o" } })
const local = (request) => chat({ ...request, tokens: () => ({ input: 10, cached: 0, output: 10 }) })
const picky = (request) => {
  if (request.body.stream_options) throw new Error("Unrecognized request argument supplied: stream_options")
  return chat(request)
}

export const moreRoutes = () => [
  ...deferredRoutes(),
  [/^POST \/openai\/deployments\/[^/]+\/chat\/completions$/, azure],
  [/^POST \/local\/v1\/chat\/completions$/, local],
  [/^POST \/picky\/v1\/chat\/completions$/, picky],
  [/^POST .*\/embeddings$/, embeddings],
  [/^POST .*\/images\/generations$/, images],
  [/^POST .*\/audio\/speech$/, speech],
  [/^POST .*\/audio\/transcriptions$/, transcriptions],
  [/^POST .*\/models\/(.+):batchEmbedContents$/, geminiEmbeddings],
  [/^POST .*\/models\/(.+):embedContent$/, vertexEmbeddings],
  [/^POST .*\/interactions$/, interactions],
  [/^POST .*\/language-model$/, gateway],
  [/^POST \/model\/(.+)\/converse(-stream)?$/, converse],
  [/^POST \/model\/(.+)\/invoke(-with-response-stream)?$/, invoke],
]
