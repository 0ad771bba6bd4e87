/** Each API below is a small model of its provider: what a request looks like, and which replies it allows. */
import { expect, test } from "bun:test"
import * as fc from "fast-check"
import { digestBatchFile } from "../../src/pricing/requests/request-digest.ts"
import { priceResponse } from "../../src/pricing.ts"
import { digestOf, said, worstOf } from "./bounds.ts"

/** From the providers' lists: the window, the longest answer, and the tokens of the largest image. */
const gpts = {
  "gpt-4o": [128_000, 16_384, 1445],
  "gpt-4o-mini": [128_000, 16_384, 48_169],
  "gpt-4.1-mini": [1_047_576, 32_768, 6636],
  o3: [200_000, 100_000, 1275],
  "gpt-5.4-mini": [400_000, 128_000, 12_000],
  "gpt-5.5": [1_050_000, 128_000, 12_000],
  "gpt-6.3-astra": [1_050_000, 128_000, 36_000],
}
const claudes = {
  "claude-haiku-4-5": [200_000, 64_000, 1568],
  "claude-sonnet-4-6": [1_000_000, 128_000, 1568],
  "claude-haiku-5-5": [1_000_000, 128_000, 4784],
  "claude-opus-5-5": [1_000_000, 128_000, 4784],
}
const geminis = {
  "gemini-2.5-flash": [1_048_576, 65_536, 3354],
  "gemini-2.5-pro": [1_048_576, 65_536, 3354],
  "gemini-3.1-pro-preview": [1_048_576, 65_536, 2240],
}

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 })
const repeated = (count, part) => Array(count).fill(part)
const link = "https://example.com/a.png"

/** How much of what it may a reply uses. Faults show at the ends. */
const share = fc.oneof(fc.constant(1), fc.constant(1), fc.constant(0), fc.double({ min: 0, max: 1, noNaN: true }))

const wishes = (models) =>
  fc.record({
    model: fc.constantFrom(...Object.keys(models)),
    text: fc
      .tuple(fc.string({ unit: "binary", maxLength: 20 }), fc.constantFrom(1, 100, 8000))
      .map(([words, times]) => words.repeat(times)),
    images: fc.constantFrom(0, 0, 1, 40),
    isStored: fc.constantFrom(false, false, true),
    cap: maybe(fc.integer({ min: 1, max: 16_000 })),
    answers: maybe(fc.integer({ min: 1, max: 4 })),
    searches: fc.constantFrom(0, 0, 1, 3),
    tier: maybe(fc.constantFrom("auto", "default", "flex", "priority")),
    ttl: maybe(fc.constantFrom("5m", "1h")),
    geo: maybe(fc.constantFrom("global", "us")),
    isFast: fc.boolean(),
    takesDearest: fc.boolean(),
    ofInput: share,
    ofOutput: share,
    ofCache: share,
  })

/** A token for each byte, and a full window for stored content and after each search. */
const countsOf = (wish, [window, longest, perImage], { answers = 1, rounds = 0 }) => {
  const shown = Buffer.byteLength(wish.text) + 10 + wish.images * perImage
  const input = Math.floor(((wish.isStored ? window : Math.min(shown, window)) + rounds * window) * wish.ofInput)
  const output = Math.floor((wish.cap ?? longest) * answers * wish.ofOutput)
  return { input, output, written: Math.floor(input * wish.ofCache) }
}

/** Unless the request rules it out, a project's settings may choose priority. */
const servedTier = ({ tier = "auto", takesDearest }) =>
  takesDearest
    ? tier === "auto"
      ? "priority"
      : tier === "flex"
        ? "default"
        : tier
    : tier === "flex"
      ? tier
      : "default"

const chat = (wish) => {
  const { model, text, images, isStored, cap, answers, tier } = wish
  const { input, output, written } = countsOf(wish, gpts[model], { answers })
  const content = [
    { type: "text", text },
    ...repeated(images, { type: "image_url", image_url: { url: link } }),
    ...repeated(Number(isStored), { type: "file", file: { file_id: "file-1" } }),
  ]
  const usage = {
    prompt_tokens: input,
    completion_tokens: output,
    prompt_tokens_details: { cache_write_tokens: written },
  }
  return {
    url: "/v1/chat/completions",
    body: { model, messages: said(content), max_completion_tokens: cap, n: answers, service_tier: tier },
    reply: { model, usage, service_tier: servedTier(wish) },
  }
}

const responses = (wish) => {
  const { model, text, images, isStored, cap, searches, tier } = wish
  const { input, output, written } = countsOf(wish, gpts[model], { rounds: searches })
  return {
    url: "/v1/responses",
    body: {
      model,
      input: said([{ type: "input_text", text }, ...repeated(images, { type: "input_image", file_id: "file-1" })]),
      previous_response_id: isStored ? "resp_1" : null,
      max_output_tokens: cap,
      service_tier: tier,
      ...(searches && { tools: [{ type: "web_search" }], max_tool_calls: searches }),
    },
    reply: {
      model,
      service_tier: servedTier(wish),
      output: repeated(searches, { type: "web_search_call", status: "completed", action: { type: "search" } }),
      usage: { input_tokens: input, output_tokens: output, input_tokens_details: { cache_write_tokens: written } },
    },
  }
}

const messages = (given) => {
  const wish = { ...given, cap: given.cap ?? 64_000 }
  const { model, text, images, isStored, cap, searches, ttl, geo, takesDearest } = wish
  const counts = countsOf(wish, claudes[model], { answers: 1 + searches, rounds: searches })
  const written = ttl ? counts.written : 0
  const speed = wish.isFast && model.includes("opus") ? "fast" : undefined
  const hasGeo = model !== "claude-haiku-4-5"
  const content = [
    { type: "text", text, cache_control: ttl && { type: "ephemeral", ttl } },
    ...repeated(images, { type: "image", source: { type: "url", url: link } }),
    ...repeated(Number(isStored), { type: "document", source: { type: "file", file_id: "file_1" } }),
  ]
  const tools = searches ? [{ type: "web_search_20250305", name: "web_search", max_uses: searches }] : undefined
  const usage = {
    input_tokens: counts.input - written,
    output_tokens: counts.output,
    cache_creation_input_tokens: written,
    cache_creation: { ephemeral_1h_input_tokens: ttl === "1h" ? written : 0 },
    server_tool_use: { web_search_requests: searches },
    inference_geo: hasGeo ? (geo ?? (takesDearest ? "us" : "global")) : "not_available",
    speed,
  }
  return {
    url: "/v1/messages",
    body: { model, max_tokens: cap, messages: said(content), tools, speed, inference_geo: hasGeo ? geo : undefined },
    reply: { model, usage },
  }
}

const converse = (wish) => {
  const { model, text, images, cap, ttl } = wish
  const counts = countsOf({ ...wish, isStored: false }, claudes[model], {})
  const written = ttl ? counts.written : 0
  const id = `${wish.geo ?? "eu"}.anthropic.${model}`
  const content = [
    { text },
    ...repeated(images, { image: { format: "png", source: { s3Location: { uri: "s3://a/b" } } } }),
    ...(ttl ? [{ cachePoint: { type: "default", ttl } }] : []),
  ]
  const usage = { inputTokens: counts.input - written, outputTokens: counts.output, cacheWriteInputTokens: written }
  return {
    url: `/model/${id}/converse`,
    body: { messages: said(content), inferenceConfig: { maxTokens: cap } },
    reply: { model: id, usage: { ...usage, cacheDetails: ttl && [{ ttl, inputTokens: written }] } },
  }
}

const generateContent = (wish) => {
  const { model, text, images, isStored, cap, answers } = wish
  const { input, output, written } = countsOf(wish, geminis[model], { answers })
  const thoughts = Math.floor(output * wish.ofCache)
  return {
    url: `/v1beta/models/${model}:generateContent`,
    body: {
      contents: [{ parts: [{ text }, ...repeated(images, { fileData: { mimeType: "image/png", fileUri: link } })] }],
      cachedContent: isStored ? "cachedContents/1" : undefined,
      generationConfig: { maxOutputTokens: cap, candidateCount: answers },
    },
    reply: {
      modelVersion: model,
      usageMetadata: {
        promptTokenCount: input,
        promptTokensDetails: [{ modality: "AUDIO", tokenCount: isStored ? written : 0 }],
        candidatesTokenCount: output - thoughts,
        thoughtsTokenCount: thoughts,
      },
    },
  }
}

const sent = (body) => JSON.parse(JSON.stringify(body))

test.each([
  ["chat", chat, gpts],
  ["Responses", responses, gpts],
  ["messages", messages, claudes],
  ["Converse", converse, claudes],
  ["generateContent", generateContent, geminis],
])("no reply that a request to %s allows costs more than its worst case", async (_, api, models) => {
  let closest = 0
  const holds = async (wish) => {
    const { url, body, reply } = api(wish)
    const worst = await worstOf(url, sent(body))
    // A tier that the model does not have is the only reason that these requests can give.
    if (worst.unbounded !== undefined) return void expect(worst.unbounded).toContain("priority tier")
    const { cost } = await priceResponse(reply)
    expect(cost).toBeLessThanOrEqual(worst.usd)
    closest = Math.max(closest, cost / worst.usd)
  }
  await fc.assert(fc.asyncProperty(wishes(models), holds), { numRuns: 400 })
  expect(closest).toBeGreaterThan(0.9)
})

test("the replies of a batch together cost no more than its worst case", async () => {
  const holds = async (lines) => {
    const calls = lines.map((wish) => chat({ ...wish, tier: undefined }))
    const file = digestBatchFile(calls.map(({ url, body }) => JSON.stringify({ url, body })).join("\n"))
    const worst = await worstOf("/v1/batches", { input_file_id: "file-1", endpoint: "/v1/chat/completions" }, { file })
    const prices = await Promise.all(calls.map(({ reply }) => priceResponse(reply, { tier: "batch" })))
    expect(worst).toEqual({ usd: expect.any(Number), isBatch: true })
    expect(prices.reduce((sum, { cost }) => sum + cost, 0)).toBeLessThanOrEqual(worst.usd)
  }
  await fc.assert(fc.asyncProperty(fc.array(wishes(gpts), { minLength: 1, maxLength: 5 }), holds), { numRuns: 60 })
})

test("whatever a request's members hold, its digest can be read and its worst case is a number", async () => {
  const names = `messages input prompt tools contents max_tokens max_output_tokens n generationConfig fallbacks models
    requests size seconds parameters documents query pages context_management max_tool_calls speed`.split(/\s+/)
  const paths = `chat/completions responses messages embeddings rerank images/generations audio/speech videos ocr
    audio/transcriptions models/gemini-2.5-pro:generateContent models/veo-3.1-generate-001:predictLongRunning`
  const holds = async (path, members) => {
    const [url, body] = [`https://api.openai.com/v1/${path}`, { model: "gpt-4o", ...members }]
    const worst = await worstOf(url, body)
    expect(Number.isFinite(worst.usd) && worst.usd >= 0).toBe(true)
    expect(worst.unbounded ?? "").not.toContain("could not read")
    expect(digestOf(url, body).uses.length).toBeGreaterThan(0)
  }
  const members = fc.dictionary(fc.constantFrom(...names), fc.jsonValue({ maxDepth: 3 }))
  await fc.assert(fc.asyncProperty(fc.constantFrom(...paths.split(/\s+/)), members, holds), { numRuns: 400 })
})
