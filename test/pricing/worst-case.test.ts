import { describe, expect, test } from "bun:test"
import { isMetered } from "../../src/pricing/endpoints.ts"
import { digestBatchFile } from "../../src/pricing/requests/request-digest.ts"
import { PriceSources } from "../../src/pricing.ts"
import { digestOf, local, said, worstOf } from "./bounds.ts"
import { anthropic, chat, cost, failure, price } from "./support.ts"

const messages = said("Hello")
const gpt = { model: "gpt-4o", service_tier: "default" }
const chatting = (more) => ["/v1/chat/completions", { ...gpt, messages, max_tokens: 1000, ...more }]
const responding = (more) => ["/v1/responses", { ...gpt, input: "Hello", max_output_tokens: 1000, ...more }]
const messaging = (more) => ["/v1/messages", { model: "claude-haiku-4-5", messages, max_tokens: 1000, ...more }]
const generating = (more, model = "gemini-2.5-flash") => [
  `/v1beta/models/${model}:generateContent`,
  { contents: [{ parts: [{ text: "Hello" }] }], generationConfig: { maxOutputTokens: 1000 }, ...more },
]
const opus = { model: "claude-opus-5", inference_geo: "global" }
const long = "a".repeat(100_000)
const cached = (ttl) => ({ system: [{ type: "text", text: long, cache_control: { type: "ephemeral", ttl } }] })
const search = { type: "web_search_20250305", name: "web_search" }

const form = (members) => {
  const body = new FormData()
  for (const [name, value] of Object.entries(members)) body.append(name, value)
  return body
}
const recording = form({ model: "whisper-1", file: new Blob([new Uint8Array(45_000)]) })

/** The figure is worked out by hand from list prices. What surrounds a prompt may add a little. */
const expectAbout = (worst, usd) => {
  expect(worst.unbounded).toBeUndefined()
  expect(worst.usd).toBeGreaterThanOrEqual(usd - 1e-9)
  expect(worst.usd).toBeLessThan(usd * 1.15)
}

describe("the worst case follows", () => {
  test.each(
    [
      ["the cap", 0.01, ...chatting()],
      ["the model's limit where there is no cap", 0.16384, ...chatting({ max_tokens: undefined })],
      ["the larger of two caps", 0.02, ...chatting({ max_completion_tokens: 2000 })],
      ["the number of answers", 0.03, ...chatting({ n: 3 })],
      ["the prompt's bytes", 0.085, ...chatting({ messages: said("語".repeat(10_000)) })],
      ["the window, for a prompt with more bytes than that", 0.33, ...chatting({ messages: said(long.repeat(5)) })],
      ["the priority tier, which a project may have as its default", 0.017, ...chatting({ service_tier: undefined })],
      ["the standard rates for flex, which may fall back", 0.01, ...chatting({ model: "gpt-5", service_tier: "flex" })],
      [
        "a prediction, which is billed as output",
        1.26,
        ...chatting({ prediction: { type: "content", content: long } }),
      ],
      ["the rate for speech", 0.064, ...chatting({ model: "gpt-audio", modalities: ["text", "audio"] })],
      [
        "the prompts of a legacy completion",
        0.04,
        "/v1/completions",
        { ...gpt, prompt: ["a", "b"], best_of: 2, max_tokens: 1000 },
      ],
      ["a region", 0.011, "https://eu.api.openai.com/v1/chat/completions", chatting()[1]],
      ["a stored conversation", 0.33, ...responding({ previous_response_id: "resp_1" })],
      ["a stored item", 0.33, ...responding({ input: [{ type: "item_reference", id: "msg_1" }] })],
      [
        "a file's address",
        0.33,
        ...responding({ input: said([{ type: "input_file", file_url: "https://a.example" }]) }),
      ],
      [
        "a PDF in an image's place",
        0.33,
        ...chatting({ messages: said([{ type: "image_url", image_url: { url: "data:application/pdf;base64,AA" } }]) }),
      ],
      [
        "a window of images, which a small model bills as many",
        0.64,
        ...responding({ model: "gpt-4o-mini", conversation: "conv_1" }),
      ],
      [
        "an image's tokens and not its bytes",
        0.0136,
        ...responding({ input: said([{ type: "input_image", image_url: `data:image/png;base64,${long}` }]) }),
      ],
      ["the rates for long prompts", 10.545, ...responding({ model: "gpt-5.5", previous_response_id: "resp_1" })],
      ["a compaction, which no cap limits", 0.16384, ...responding({ input: [{ type: "compaction_trigger" }] })],
      ["the input rate where Claude is not asked to cache", 0.105, ...messaging({ system: long })],
      ["a cache write", 0.13, ...messaging(cached())],
      ["a cache write for an hour", 0.205, ...messaging(cached("1h"))],
      ["a workspace that may keep inference in the United States", 0.0275, ...messaging({ model: "claude-opus-5" })],
      ["fast mode", 0.05, ...messaging({ ...opus, speed: "fast" })],
      [
        "a fallback, which reads the first attempt too",
        0.055,
        ...messaging({ ...opus, fallbacks: [{ model: "claude-opus-4-8" }] }),
      ],
      ["each round of a limited search", 0.64, ...messaging({ tools: [{ ...search, max_uses: 2 }] })],
      [
        "the text in a tool's input that looks like an image",
        0.105,
        ...messaging({ messages: said([{ type: "tool_use", input: { type: "image", data: long } }]) }),
      ],
      [
        "the text in a tool's result that looks like one",
        0.0325,
        ...generating({ contents: [{ parts: [{ functionResponse: { response: { type: "image", data: long } } }] }] }),
      ],
      [
        "a thinking budget",
        0.0075,
        ...generating({
          generation_config: { max_output_tokens: 1000, thinking_config: { thinking_budget: 2000 } },
          generationConfig: undefined,
        }),
      ],
      ["a cache that may hold audio", 1.051, ...generating({ cachedContent: "cachedContents/1" })],
      ["the one fee of a grounded prompt", 0.0375, ...generating({ tools: [{ googleSearch: {} }] })],
      ["the rate for generated images", 0.03, ...generating({}, "gemini-2.5-flash-image")],
      [
        "an interaction's cap",
        0.0025,
        "/v1beta/interactions",
        { model: "gemini-2.5-flash", input: "Hi", generation_config: { max_output_tokens: 1000 } },
      ],
      [
        "Bedrock's regional rates",
        0.0055,
        "/model/us.anthropic.claude-haiku-4-5-20251001-v1%3A0/converse",
        { messages, inferenceConfig: { maxTokens: 1000 } },
      ],
      [
        "the bytes, where a table's window may be too small",
        0.3,
        "/model/us.writer.palmyra-x5-v1:0/converse",
        { messages: said(long.repeat(5)), inferenceConfig: { maxTokens: 1 } },
      ],
      [
        "every input of an embedding",
        0.004,
        "/v1/embeddings",
        { model: "text-embedding-3-small", input: Array(100).fill("a".repeat(2000)) },
      ],
      [
        "images by the piece",
        0.24,
        "/v1/images/generations",
        { model: "dall-e-3", prompt: "A cat", n: 2, quality: "hd", size: "1792x1024" },
      ],
      [
        "an image's size and quality",
        0.093,
        "/v1/images/generations",
        { model: "gpt-image-1", prompt: "A cat", quality: "medium", size: "1024x1024" },
      ],
      [
        "Imagen's four images",
        0.16,
        "/v1beta/models/imagen-4.0-generate-001:predict",
        { instances: [{ prompt: "A cat" }] },
      ],
      ["the characters of speech", 0.015, "/v1/audio/speech", { model: "tts-1", input: "a".repeat(1000) }],
      ["the longest that a recording of its size can be", 0.006, "/v1/audio/transcriptions", recording],
      ["a recording's known length", 0.002, "/v1/audio/transcriptions", recording, { seconds: 20 }],
      ["Sora's seconds", 0.8, "/v1/videos", { model: "sora-2", prompt: "A cat", seconds: "8" }],
      ["Veo's seconds", 3.2, "/v1beta/models/veo-3.1-generate-preview:predictLongRunning", { instances: [{}] }],
      [
        "a reranker's searches",
        0.004,
        "/v2/rerank",
        { model: "rerank-v3.5", query: "a", documents: Array(150).fill("b") },
      ],
      ["the pages to read", 0.004, "/v1/ocr", { model: "mistral-ocr-2512", document: {}, pages: [0, 1] }],
      [
        "the model in a gateway's header",
        0.005,
        "/v3/ai/language-model",
        { prompt: messages, maxOutputTokens: 1000 },
        { headers: { "ai-language-model-id": "anthropic/claude-haiku-4.5" } },
      ],
    ].map(([name, usd, url, body, options = {}]) => [name, usd, url, body, options]),
  )("%s", async (_, usd, url, body, options) => {
    expectAbout(await worstOf(url, body, options), usd)
  })

  test("the larger window that a header asks for", async () => {
    const request = messaging({ model: "claude-sonnet-4-5", messages: said([{ type: "document", source: {} }]) })
    expectAbout(await worstOf(...request), 0.615)
    expectAbout(await worstOf(...request, { headers: { "anthropic-beta": "context-1m-2025-08-07" } }), 6.0225)
  })

  test("the user's own rates and limits", async () => {
    const rates = { inputCostPer1M: 1, outputCostPer1M: 2 }
    const prices = PriceSources.own({
      bare: rates,
      limited: { ...rates, maxOutputTokens: 50_000, contextTokens: 200_000 },
      painter: { inputCostPer1M: 0, outputCostPer1M: 0, pieceCost: 0.5 },
    })
    const open = (model) => responding({ model, max_output_tokens: undefined, previous_response_id: "resp_1" })
    expectAbout(await worstOf(...open("limited"), { prices }), 0.3)
    expect((await worstOf(...open("bare"), { prices })).unbounded).toMatch(
      /set max_output_tokens, or .* maxOutputTokens/,
    )
    expectAbout(await worstOf("/v1/images/generations", { model: "painter", prompt: "A cat", n: 3 }, { prices }), 1.5)
  })
})

describe("the coding agents' requests have a bound", () => {
  const tool = { name: "read", description: "a".repeat(40_000) }
  const schema = { type: "object", properties: { type: { type: "string" }, file: { type: "string" } } }
  const system = [{ type: "text", text: "You help.", cache_control: { type: "ephemeral" } }]
  const claudeCode = (model) => ({
    model,
    system,
    max_tokens: 128_000,
    tools: [{ ...tool, input_schema: schema }],
    thinking: { type: "adaptive", display: "omitted" },
    context_management: { edits: [{ type: "clear_thinking_20251015", keep: "all" }] },
  })
  const codex = {
    model: "gpt-6.3-astra",
    store: false,
    input: [
      { type: "additional_tools", tools: [{ type: "namespace", tools: [{ type: "function", ...tool }] }] },
      { type: "message", id: "msg_1", role: "user", content: [{ type: "input_text", text: "Hello" }] },
      { type: "reasoning", id: "rs_1", summary: [], encrypted_content: "AAAA" },
      { type: "configuration_update", reasoning: { effort: "low" } },
    ],
    tools: [{ type: "tool_search", execution: "client" }],
  }
  const geminiCli = {
    tools: [{ functionDeclarations: [{ ...tool, parametersJsonSchema: schema }] }],
    generationConfig: { thinkingConfig: { includeThoughts: true, thinkingLevel: "HIGH" } },
  }
  test.each([
    ["Claude Code", 3.03, ...messaging(claudeCode("claude-opus-5-6"))],
    ["Claude Code with Fable", 6.07, ...messaging(claudeCode("claude-fable-5-2"))],
    ["Codex", 11.04, "/v1/responses", codex],
    ["Gemini CLI", 0.866, ...generating(geminiCli, "gemini-3.1-pro-preview-customtools")],
    [
      "OpenCode",
      2.9,
      "/v1/responses",
      { model: "gpt-5.5", input: messages, max_output_tokens: 32_000, tools: [{ type: "function", ...tool }] },
    ],
  ])("%s", async (_, usd, url, body) => expectAbout(await worstOf(url, body), usd))

  test.each([
    [anthropic("claude-opus-5-6", 1e6, 1e6, { cache_read_input_tokens: 1e6 }), 24.2],
    [anthropic("claude-fable-5-2", 1e6, 1e6, { cache_read_input_tokens: 1e6 }), 48.2],
    [chat("gpt-6.1-terra", 1e5, 1e5), 0.6],
    [chat("gpt-6.2-sol", 1e5, 1e5), 1.2],
    [chat("gpt-6.2-astra", 1e6, 1e5), 22],
    [chat("gpt-6.3-astra", 2e5, 1e5, { prompt_tokens_details: { cached_tokens: 1e5 } }), 4.84],
  ])("and their newest models have a price: %j", async (reply, usd) => expect(await cost(reply)).toBe(usd))
})

test.each([
  [/web_search tool .*set max_tool_calls/, ...responding({ tools: [{ type: "web_search" }] })],
  [
    /code_interpreter tool .*leave the tool out/,
    ...responding({ tools: [{ type: "code_interpreter" }], max_tool_calls: 1 }),
  ],
  [/mcp tool/, ...responding({ input: [{ type: "tool_search_output", tools: [{ type: "mcp" }] }] })],
  [/video_read tool/, ...responding({ tools: [{ type: "video_read", execution: "server" }] })],
  [/subagents/, ...responding({ multi_agent: { enabled: true } })],
  [/persistent reasoning/, ...responding({ reasoning: { experimental: { persistent: { deadline: "24h" } } } })],
  [/pro reasoning mode/, ...responding({ reasoning: { mode: "pro" } })],
  [/stored prompt/, ...responding({ prompt: { id: "pmpt_1" }, max_tool_calls: 1 })],
  [/its ultrafast tier/, ...responding({ service_tier: "ultrafast" })],
  [/the work of this model/, ...responding({ model: "o3-deep-research" })],
  [/browser_search tool/, ...chatting({ tools: [{ type: "browser_search" }] })],
  [/its search/, ...chatting({ plugins: [{ id: "web" }] })],
  [/no price is known for "home-made"/, ...chatting({ models: ["home-made"] })],
  [/set max_uses/, ...messaging({ tools: [search] })],
  [/set max_uses/, ...messaging({ messages: said([{ type: "tool_addition", tool: { definition: search } }]) })],
  [/set allowed_callers/, ...messaging({ tools: [{ ...search, type: "web_search_20260209", max_uses: 1 }] })],
  [/MCP servers/, ...messaging({ mcp_servers: [{}] })],
  [/name them in fallbacks/, ...messaging({ fallbacks: "default" })],
  [/googleSearch tool/, ...generating({ tools: [{ googleSearch: {} }] }, "gemini-3.5-flash")],
  [/hosted agent/, "/v1beta/interactions", { agent: "deep-research-pro", input: "Hello" }],
  [/list the pages/, "/v1/ocr", { model: "mistral-ocr-2512", document: {} }],
  [/pieceCost/, "/v1/videos", { model: "sora-9", prompt: "A cat" }],
  [/send the file itself/, "/v1/audio/transcriptions", form({ model: "whisper-1", url: "https://a.example" })],
  [/could not read the request/, "/v1/chat/completions", undefined],
  [/upload the file in the same task/, "/v1/batches", { input_file_id: "file-1", endpoint: "/v1/responses" }],
  [/"my-chat" costs .*rates file/, "/openai/deployments/my-chat/chat/completions", { messages }],
])("a call with no finite worst case says why, and gives the remedy: %p", async (reason, url, body) => {
  const { unbounded } = await worstOf(url, body)
  expect(unbounded).toMatch(reason)
  expect(unbounded).toMatch(/ \(.+\)$/)
})

test.each([
  messaging({ tools: [{ type: "bash_20250124" }, { type: "wait_20261101" }, { type: "browser_toolset_20260801" }] }),
  messaging({ tools: [{ ...search, type: "web_search_20260209", max_uses: 1, allowed_callers: ["direct"] }] }),
  responding({ tools: [{ type: "video_read", execution: "client" }, { type: "shell" }, { type: "apply_patch" }] }),
  responding({ tools: [{ type: "image_generation" }, { type: "file_search" }], max_tool_calls: 1 }),
  chatting({ model: "mistral-large-latest", max_tokens: undefined }),
  generating({ generationConfig: {} }, "gemini-pro-latest"),
])("tools that the caller runs or limits, and models with known limits, leave a bound: %s %j", async (url, body) => {
  expect(await worstOf(url, body)).toEqual({ usd: expect.any(Number), isBatch: false })
})

describe("a batch", () => {
  const order = { input_file_id: "file-1", endpoint: "/v1/chat/completions" }
  const [url, body] = chatting()
  const line = JSON.stringify({ custom_id: "a", method: "POST", url, body })

  test("counts as all its requests at the batch rates, in a digest that stays small", async () => {
    const file = digestBatchFile(`${line}\r\n\n`.repeat(1000))
    expect(file).toMatchObject({ batch: { requests: 1000 }, uses: [{ times: 1000 }] })
    expectAbout(await worstOf("/v1/batches", order, { file }), 5)
    expectAbout(await worstOf("/v1/messages/batches", { requests: Array(10).fill({ params: messaging()[1] }) }), 0.025)
  })

  test("of Gemini's takes its model from the address", async () => {
    const [address, request] = ["/v1beta/models/gemini-2.5-flash:batchGenerateContent", generating()[1]]
    const file = digestBatchFile(`${JSON.stringify({ key: "a", request })}\n`.repeat(4))
    const inline = { requests: { requests: Array(4).fill({ request }) } }
    expectAbout(await worstOf(address, { batch: { inputConfig: { fileName: "files/1" } } }, { file }), 0.005)
    expectAbout(await worstOf(address, { batch: { inputConfig: inline } }), 0.005)
  })

  test("has no bound if one of its lines cannot be read", async () => {
    const file = digestBatchFile(`${line}\n{"url":`)
    expect((await worstOf("/v1/batches", order, { file })).unbounded).toContain("correct the line")
  })
})

test("a digest holds none of the request's content", () => {
  const secret = "private words"
  const requests = [
    chatting({ messages: said(secret), user: secret, tools: [{ type: secret }] }),
    messaging({ system: secret, tools: [{ name: secret }] }),
    ["/v1/audio/speech", { model: "tts-1", input: secret }],
  ]
  for (const request of requests) expect(JSON.stringify(digestOf(...request))).not.toContain("private")
})

test.each([
  ...`/v1/responses/compact /v1/chat /v2/chat /v2/embed /v1/multimodalembeddings /v1/contextualizedembeddings
    /model/a.b/invoke /model/a.b/converse-stream /models/a:streamRawPredict /models/a:batchEmbedContents
    /publishers/google/models/a:predict /v1/images/edits /v1/images/variations /v1/audio/translations /v1/videos/a/remix
    /v1/fine_tuning/jobs /v1/realtime/client_secrets /v1/realtime/calls/a/accept /v1/chatkit/sessions /v1/evals/a/runs
    /v1/threads/thread_a/runs /v1/threads/runs /v1/containers /v1/sessions/sesn_a/events /v1beta/cachedContents
    /v1beta/tunedModels /async-invoke /model-invocation-job /v1/batch/jobs /ai/batch/start /video-model/start`.split(
    /\s+/,
  ),
  ..."embedding reranking decision extraction image speech transcription video"
    .split(" ")
    .map((kind) => `/${kind}-model`),
])("a provider's %s is never taken as free", async (path) => {
  const url = `https://api.openai.com${path}`
  expect(isMetered("POST", url)).toBe(true)
  const worst = await worstOf(url, { model: "gpt-4o" })
  expect(worst.usd > 0 || worst.unbounded !== undefined).toBe(true)
})

describe("a request to another service", () => {
  const car = { model: "Corolla" }
  test.each([
    ["/messages", { ...car, text: "Is it still for sale?" }],
    ["/v1/messages", { ...car, messages: [] }],
    ["/v1/messages", { ...car, messages: said("Is it still for sale?") }],
    ["/v1/messages", { model: "corolla", messages: [{ to: "sales", text: "Hello" }] }],
    ["/survey/responses", { ...car, input: "A fine car" }],
    ["/search/completions", { model: "Model 3", prompt: "whe" }],
    ["/interactions", { model: "RAV4", input: { clicks: 3 } }],
    ["/v1/chat", { model: "corolla", message: "Hello" }],
    ["/v1/embed", { ...car, url: "https://a.example" }],
    ["/batches", { ...car, requests: [{ params: { colour: "red" } }] }],
    ["/functions/resize/invoke", car],
    ["/model/corolla/invoke", car],
    ["/v1/videos", { ...car, title: "A test drive" }],
    ["/v1/containers", car],
    ["/realtime/sessions", car],
    ["/v1/models/churn:predict", { instances: [[1, 2]] }],
    ["/messages", undefined],
  ])("is no call to a model: %s %j", (path, body) => {
    expect(isMetered("POST", local + path)).toBe(true)
    expect(digestOf(path, body)).toBeUndefined()
  })

  test("is told from a model of the same name by its client or its shape", async () => {
    const headers = { "user-agent": "OpenAI/JS 7.0.0" }
    expect(await worstOf("/v1/responses", { ...car, input: "Hi" }, { headers })).toMatchObject({ unpriced: "refuse" })
    expect(await worstOf(...messaging(car))).toMatchObject({ unpriced: "refuse" })
    const azure = { headers: { "api-key": "none" } }
    expect(await worstOf("/openai/v1/responses", { model: "Prod", input: "Hi" }, azure)).toMatchObject({
      unpriced: "ask the reply",
    })
  })

  test("and a provider's own message to a thread cost nothing", async () => {
    expect(await worstOf("https://api.openai.com/v1/threads/thread_1/messages", messages[0])).toEqual({
      usd: 0,
      isBatch: false,
    })
  })
})

describe("a model that is declared free", () => {
  const body = { model: "llama3.2:3b", messages }
  const [ollama, groq] = ["http://localhost:11434", "https://api.groq.com/openai"].map(
    (base) => `${base}/v1/chat/completions`,
  )
  const free = { usd: 0, isBatch: false }

  test.each(["llama3.2:3b", "LLAMA*", "ollama/*", "*"])(
    "as %s costs nothing, but not at a host that charges",
    async (pattern) => {
      for (const prices of [PriceSources.configured(`free:${pattern}`), PriceSources.own({ [pattern]: "free" })]) {
        expect(await worstOf(ollama, body, { prices })).toEqual(free)
        expect(await worstOf(groq, body, { prices })).toHaveProperty("unpriced")
      }
    },
  )

  test("leaves other models their prices", async () => {
    expectAbout(await worstOf(...chatting(), { prices: PriceSources.configured("free:ollama/*") }), 0.01)
    const prices = PriceSources.own({ "*": "free", "gpt-4o": { inputCostPer1M: 0, outputCostPer1M: 7 } })
    expectAbout(await worstOf(...chatting(), { prices }), 0.007)
    expect(await worstOf(ollama, body)).toMatchObject({ unpriced: "refuse" })
    expect(await cost(chat(body.model, 1000, 1000), { prices: "free:llama*" })).toBe(0)
    expect((await failure(price(chat("qwen3", 1000, 1000), { prices: "free:llama*" }))).message).toContain("qwen3")
  })
})
