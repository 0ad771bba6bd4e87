import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { digest } from "../../src/pricing/body-digest.ts"
import { readMappings } from "../../src/pricing/mappings.ts"
import { StreamDigest } from "../../src/pricing/stream-digest.ts"
import { hintsFromUrl } from "../../src/pricing/url-hints.ts"
import { tempFolder } from "../support/cli.ts"
import { anthropic, anthropicEvents, chat, cost, failure, gemini, price, serve, sse } from "./support.ts"

const sonnet = "claude-sonnet-4-5"
const cached = (tokens) => ({ prompt_tokens_details: { cached_tokens: tokens } })
const sdk = (modelId, usage, more = {}) => ({ response: { modelId }, usage, ...more })

// Each case: the reply, then its whole input, cache reads, cache writes and whole output.
describe.each([
  [
    "OpenAI chat",
    chat("gpt-5", 1000, 500, {
      ...cached(800),
      completion_tokens_details: { reasoning_tokens: 400 },
      total_tokens: 1500,
    }),
    [1000, 800, 0, 500],
  ],
  [
    "Google's Python SDK",
    {
      model_version: "gemini-2.5-flash",
      usage_metadata: {
        prompt_token_count: 1000,
        cached_content_token_count: 400,
        candidates_token_count: 100,
        thoughts_token_count: 900,
        prompt_tokens_details: [{ modality: "TEXT", token_count: 1000 }],
        cache_tokens_details: null,
      },
    },
    [1000, 400, 0, 1000],
  ],
  [
    "LangChain",
    {
      response_metadata: { model_name: sonnet },
      usage_metadata: {
        input_tokens: 1000,
        output_tokens: 50,
        input_token_details: {
          cache_read: 600,
          cache_creation: 0,
          ephemeral_5m_input_tokens: 60,
          ephemeral_1h_input_tokens: 40,
        },
      },
    },
    [1000, 600, 100, 50],
  ],
  [
    "null details",
    chat("gpt-5", 10, 5, { prompt_tokens_details: null, completion_tokens_details: null }),
    [10, 0, 0, 5],
  ],
  [
    "OpenAI Responses",
    anthropic("gpt-5", 1000, 500, { input_tokens_details: { cached_tokens: 600, cache_write_tokens: 100 } }),
    [1000, 600, 100, 500],
  ],
  [
    "Anthropic",
    anthropic(sonnet, 100, 50, { cache_read_input_tokens: 1000, cache_creation_input_tokens: 200 }),
    [1300, 1000, 200, 50],
  ],
  [
    "Bedrock Converse",
    {
      model: sonnet,
      usage: {
        inputTokens: 100,
        outputTokens: 50,
        cacheReadInputTokens: 1000,
        cacheReadInputTokenCount: 1000,
        cacheWriteInputTokens: 200,
      },
    },
    [1300, 1000, 200, 50],
  ],
  [
    "Gemini",
    gemini("gemini-2.5-flash", 1000, 100, {
      cachedContentTokenCount: 300,
      thoughtsTokenCount: 900,
      toolUsePromptTokenCount: 50,
    }),
    [1050, 300, 0, 1000],
  ],
  [
    "Cohere v2",
    {
      model: "command-r",
      usage: {
        billed_units: { input_tokens: 10, output_tokens: 5 },
        tokens: { input_tokens: 500 },
        cached_tokens: 400,
      },
    },
    [10, 0, 0, 5],
  ],
  ["Cohere v1", { model: "command-r", meta: { billed_units: { input_tokens: 10, output_tokens: 5 } } }, [10, 0, 0, 5]],
  ["Mistral", chat("mistral-large-latest", 70, 12, { num_cached_tokens: 69 }), [70, 69, 0, 12]],
  [
    "xAI with a total",
    chat("grok-4", 100, 10, { completion_tokens_details: { reasoning_tokens: 500 }, total_tokens: 610 }),
    [100, 0, 0, 510],
  ],
  [
    "xAI without one",
    chat("grok-4", 100, 600, { completion_tokens_details: { reasoning_tokens: 500 } }),
    [100, 0, 0, 1100],
  ],
  [
    "Grok through OpenRouter",
    chat("x-ai/grok-4", 100, 600, { completion_tokens_details: { reasoning_tokens: 500 } }),
    [100, 0, 0, 600],
  ],
  ["Gemini in OpenAI's shape", chat("gemini-2.5-pro", 66, 6, { total_tokens: 100 }), [66, 0, 0, 34]],
  [
    "DeepSeek",
    chat("deepseek-chat", 100, 10, { ...cached(60), prompt_cache_hit_tokens: 60, prompt_cache_miss_tokens: 40 }),
    [100, 60, 0, 10],
  ],
  [
    "a LiteLLM proxy",
    chat(sonnet, 1300, 50, { cache_read_input_tokens: 1000, cache_creation_input_tokens: 200 }),
    [1300, 1000, 200, 50],
  ],
  [
    "embeddings",
    { model: "text-embedding-3-small", data: [{ embedding: [0.1] }], usage: { prompt_tokens: 8, total_tokens: 8 } },
    [8, 0, 0, 0],
  ],
  ["a lone total", { model: "text-embedding-3-small", usage: { total_tokens: 8 } }, [8, 0, 0, 0]],
  ["counts as strings, and a negative one", chat("gpt-5", "1000", -5), [1000, 0, 0, 0]],
  ["TokenCount names", { data: { model: "gpt-5" }, usage: { inputTokenCount: 7, outputTokenCount: 3 } }, [7, 0, 0, 3]],
  [
    "AI SDK 6",
    sdk(sonnet, {
      inputTokens: 1300,
      outputTokens: 50,
      cachedInputTokens: 1000,
      inputTokenDetails: { cacheReadTokens: 1000, cacheWriteTokens: 200 },
    }),
    [1300, 1000, 200, 50],
  ],
  [
    "AI SDK 5 for Anthropic",
    sdk(
      sonnet,
      { inputTokens: 100, outputTokens: 50, cachedInputTokens: 1000 },
      { providerMetadata: { anthropic: { cacheCreationInputTokens: 200 } } },
    ),
    [1300, 1000, 200, 50],
  ],
  [
    "AI SDK 5 for Google",
    sdk("gemini-2.5-pro", { inputTokens: 100, outputTokens: 50, cachedInputTokens: 40, reasoningTokens: 30 }),
    [100, 40, 0, 80],
  ],
  [
    "AI SDK 5 for OpenAI",
    sdk("gpt-5", { inputTokens: 100, outputTokens: 50, cachedInputTokens: 40, reasoningTokens: 30 }),
    [100, 40, 0, 50],
  ],
  ["AI SDK 4", sdk("gpt-5", { promptTokens: 100, completionTokens: 50 }), [100, 0, 0, 50]],
])("%s", (_, body, counts) => {
  test("is read from its shape, as an object, as text and as a digest", async () => {
    const priced = await price(body)
    const { inputTokens, cacheReadTokens, cacheWriteTokens, outputTokens } = priced.usage
    expect([inputTokens, cacheReadTokens, cacheWriteTokens, outputTokens]).toEqual(counts)
    expect(await price(`\ufeff${JSON.stringify(body)}`)).toEqual(priced)
    expect(await price(JSON.stringify(digest(body)))).toEqual(priced)
  })
})

test("each step of an AI SDK result is priced alone, so a sum does not reach the long-context tier", async () => {
  const step = sdk(sonnet, { inputTokens: 150_000, outputTokens: 0, inputTokenDetails: {} })
  expect(await cost({ ...step, totalUsage: { inputTokens: 300_000 }, steps: [step, step] })).toBe(0.9)
})

test("compaction is added, and an advisor is billed as its own model", async () => {
  const iterations = [
    { type: "compaction", input_tokens: 10_000, output_tokens: 0, cache_read_input_tokens: 10_000 },
    { type: "message", input_tokens: 150_000, output_tokens: 60 },
    { type: "advisor_message", model: "claude-opus-4-8", input_tokens: 1000, output_tokens: 100 },
    { type: "message", input_tokens: 150_000, output_tokens: 40 },
  ]
  expect(await cost(anthropic(sonnet, 300_000, 100, { iterations }))).toBe(0.942)
})

test("a reply that has lost its prompt count is only an estimate", async () => {
  expect(await price(chat("gpt-4o-mini", null, 500))).toMatchObject({ cost: 0.0003, estimate: true })
})

test("a digest holds no content", () => {
  const output = [
    { type: "web_search_call", action: { type: "search", query: "secret" } },
    { type: "message", content: "secret" },
  ]
  const cut = digest({ id: "resp_1", instructions: "secret", output, ...anthropic("gpt-5", 1, 1) })
  expect(cut).toEqual({ id: "resp_1", model: "gpt-5", usage: { input_tokens: 1, output_tokens: 1 }, webSearchCalls: 1 })
})

describe("streams", () => {
  const chunk = (more) => ({
    id: "c",
    object: "chat.completion.chunk",
    model: "gpt-4o-mini",
    choices: [{ delta: {} }],
    usage: null,
    ...more,
  })
  const lastChunk = chunk({ choices: [], usage: chat("", 1000, 500).usage })
  const completed = {
    type: "response.completed",
    response: anthropic("gpt-4o-mini", 1000, 500, { input_tokens_details: { cached_tokens: 800 } }),
  }
  const geminiChunks = [
    gemini("gemini-2.5-flash", 1000, 10),
    gemini("gemini-2.5-flash", 1000, 1000),
    { usageMetadata: { trafficType: "ON_DEMAND" } },
  ]

  test.each([
    ["OpenAI chat", [chunk({ model: "" }), chunk(), lastChunk], 0.00045],
    [
      "OpenAI Responses",
      [{ type: "response.created", response: { model: "gpt-4o-mini", usage: null } }, completed],
      0.00039,
    ],
    ["Anthropic", anthropicEvents, 0.00135],
    ["Gemini", geminiChunks, 0.0028],
  ])("%s gives its final counts, not their sum", async (_, events, expected) => {
    expect(await cost(sse(...events, "[DONE]"))).toBe(expected)
    expect(await cost(events)).toBe(expected)
    expect(
      await cost(
        `: keep-alive\r\n${sse(...events)
          .replaceAll("\n\n", "\r\n")
          .trimEnd()}`,
      ),
    ).toBe(expected)
  })

  test("bytes may arrive one at a time, and an event may span lines", () => {
    const text = anthropicEvents
      .map((event) => `event: x\r\ndata: ${JSON.stringify(event, null, 1).replaceAll("\n", "\r\ndata: ")}\r\n\r\n`)
      .join("")
    const stream = new StreamDigest()
    for (const byte of Buffer.from(text)) stream.push(Uint8Array.of(byte))
    expect(stream.finish()).toEqual(digest(anthropicEvents))
  })

  test("an overlong event is passed over", () => {
    const stream = new StreamDigest()
    stream.push(sse(lastChunk))
    stream.push(sse(chunk({ usage: { prompt_tokens: 1 }, padding: "x".repeat(StreamDigest.maxEventLength) })))
    expect(stream.finish().usage).toEqual(lastChunk.usage)
  })

  test("streams saved one after another are all counted", async () => {
    expect(await cost(sse(lastChunk, "[DONE]", ...anthropicEvents))).toBe(0.0018)
  })

  test("a stream with no usage has an unknown cost, and one cut off is an estimate", async () => {
    expect(await failure(price(sse(chunk(), "[DONE]")))).toMatchObject({
      name: "UsageNotFoundError",
      model: "gpt-4o-mini",
    })
    expect(await price(sse(...anthropicEvents.slice(0, 2)))).toMatchObject({ cost: 0.000615, estimate: true })
  })

  test("a fetch response is priced, and can still be read", async () => {
    using server = serve(() => new Response(sse(...anthropicEvents)))
    const response = await fetch(server.url)
    expect(await cost(response)).toBe(0.00135)
    expect(await response.text()).toContain("héllo")
  })

  test("its URL names the model, unless an option does", async () => {
    using server = serve(() => Response.json({ usage: { inputTokens: 1000, outputTokens: 0 } }))
    const response = await fetch(`${server.url}/model/claude-sonnet-4-5/converse`)
    expect(await cost(response, { model: undefined })).toBe(0.003)
    expect(await cost(response, { model: "claude-haiku-4-5" })).toBe(0.001)
  })
})

test.each([["abc"], [Number.NaN], [Number.POSITIVE_INFINITY], [1e15], [1.5], [true], [{}], [""]])(
  "the count %p is refused by field name",
  async (count) => {
    const error = await failure(price(chat("gpt-5", 10, 1, cached(count))))
    expect(error).toMatchObject({ _tag: "InvalidUsageError", field: "usage.prompt_tokens_details.cached_tokens" })
  },
)

test.each([
  [null],
  [42],
  [{}],
  [[]],
  ["<html>"],
  [{ model: "gpt-5", usage: {} }],
  [{ error: { message: "overloaded" } }],
])("%j holds no usage", async (body) => {
  expect((await failure(price(body))).name).toBe("UsageNotFoundError")
})

test("JSONPath mappings read a format that is not built in", async () => {
  const acme = {
    inputTokensPaths: ["$.absent", "$.meters[?@.kind=='in'].n"],
    outputTokensPaths: ["$.meters[1].n"],
    cacheReadTokensPaths: ["$.hits"],
    inputIncludesCacheRead: false,
  }
  const body = {
    model: "gpt-4o-mini",
    hits: 800,
    meters: [
      { kind: "in", n: 200 },
      { kind: "out", n: 500 },
    ],
  }
  expect(await cost(body, { mappings: { acme } })).toBe(0.00039)
  expect(await cost(chat("gpt-4o-mini", 1000, 500), { mappings: { acme } })).toBe(0.00045)
  expect((await failure(price(body, { mappings: { default: { inputTokensPaths: ["$["] } } }))).message).toContain(
    "JSONPath",
  )
})

test.each([
  [{ acme: { inputTokensPaths: ["$.in"], outputTokenPaths: ["$.out"] } }, /outputTokenPaths.*outputTokensPaths/],
  [{ acme: { inputTokensPaths: "$.in" } }, /array.*acme.*inputTokensPaths/],
])("a file of mappings with a misspelled or misshapen field is refused: %j", async (mappings, cause) => {
  using folder = tempFolder()
  const path = join(folder.path, "mappings.json")
  writeFileSync(path, JSON.stringify(mappings))
  expect((await Effect.runPromise(Effect.flip(readMappings(path)))).message).toMatch(cause)
})

test.each([
  ["https://api.anthropic.com/v1/messages", { provider: "anthropic" }],
  ["https://openrouter.ai/api/v1/chat/completions", { provider: "openrouter" }],
  [
    "https://bedrock-runtime.us-east-1.amazonaws.com/model/us.amazon.nova-pro-v1%3A0/converse",
    { provider: "aws", model: "us.amazon.nova-pro-v1:0" },
  ],
  [
    "https://generativelanguage.googleapis.com/v1beta/models/gemini-2.5-pro:streamGenerateContent?alt=sse",
    { provider: "google", defaultModel: "gemini-2.5-pro" },
  ],
  [
    "https://acme.openai.azure.com/openai/deployments/prod/chat/completions",
    { provider: "azure", defaultModel: "prod" },
  ],
  ["https://api.anthropic.com.example.org/v1/messages", {}],
  ["not a url", {}],
])("the URL %s gives its hints", (url, hints) => expect(hintsFromUrl(url)).toEqual(hints))
