import { expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import { LlmcostError, PriceSources, priceResponse, priceTokens } from "../../src/pricing.ts"
import { anthropic, at, chat, cost, failure, gemini, price, priceWith } from "./support.ts"

const sonnet = "claude-sonnet-4-5"
const million = 1_000_000
const modality = (name, tokenCount) => [{ modality: name, tokenCount }]
const grounded = (model) => ({
  ...gemini(model, 0, 0),
  candidates: [{ finishReason: "STOP", groundingMetadata: { webSearchQueries: ["a", "b", "c"] } }],
})
const searches = [
  { type: "web_search_call" },
  { type: "web_search_call", action: { type: "open_page" } },
  { type: "file_search_call" },
]

test.each([
  [
    "a write with no split lasts five minutes",
    anthropic(sonnet, 0, 0, { cache_creation_input_tokens: 10_000 }),
    0.0375,
  ],
  [
    "Bedrock's one-hour writes",
    {
      model: sonnet,
      usage: {
        inputTokens: 0,
        cacheWriteInputTokens: 3000,
        cacheDetails: [
          { ttl: "1h", inputTokens: 1000 },
          { ttl: "5m", inputTokens: 2000 },
        ],
      },
    },
    0.0135,
  ],
  [
    "GPT-5.6 charges for writes",
    chat("gpt-5.6-sol", 1000, 0, { prompt_tokens_details: { cache_write_tokens: 1000 } }),
    0.005,
  ],
  ["GPT-5 does not", chat("gpt-5", 1000, 0, { prompt_tokens_details: { cache_write_tokens: 1000 } }), 0.00125],
  [
    "cached audio is charged once",
    gemini("gemini-2.5-flash", 1000, 0, {
      cachedContentTokenCount: 400,
      promptTokensDetails: modality("AUDIO", 600),
      cacheTokensDetails: modality("AUDIO", 400),
    }),
    0.00036,
  ],
  [
    "generated images have their own rate",
    gemini("gemini-3-pro-image-preview", 0, 1100, { candidatesTokensDetails: modality("IMAGE", 1000) }),
    0.1212,
  ],
  ["a prompt at the threshold has the base rate", anthropic(sonnet, 200_000, 1000), 0.615],
  [
    "the cache counts towards the threshold",
    anthropic(sonnet, 1, 1000, { cache_read_input_tokens: 200_000 }),
    0.142506,
  ],
  ["Gemini's long context", gemini("gemini-2.5-pro", 200_001, 1000), 0.5150025],
  ["GPT-5.4's long context", chat("gpt-5.4", 300_000, 1000), 1.5225],
  ["Grok switches at the threshold", chat("grok-4.5", 200_000, 0), 0.8],
  ["priority", { ...chat("gpt-5", 1000, 1000), service_tier: "priority" }, 0.0225],
  ["flex", { ...chat("gpt-5", 1000, 1000), service_tier: "flex" }, 0.005625],
  ["Anthropic's batch tier, long", anthropic(sonnet, 250_000, 1000, { service_tier: "batch" }), 0.76125],
  [
    "a line of OpenAI's batch results",
    { custom_id: "a", response: { body: { ...chat("gpt-4o-mini", 1000, 500), service_tier: "default" } } },
    0.000225,
  ],
  ["fast mode", anthropic("claude-opus-4-6", 1000, 0, { speed: "fast", cache_read_input_tokens: 1000 }), 0.033],
  ["fast mode in the US", anthropic("claude-opus-4-8", 1000, 0, { speed: "fast", inference_geo: "us" }), 0.011],
  [
    "Anthropic's searches, not its fetches",
    anthropic(sonnet, 0, 0, { server_tool_use: { web_search_requests: 2, web_fetch_requests: 5 } }),
    0.02,
  ],
  ["OpenAI's searches", { ...anthropic("gpt-5", 0, 0), output: searches }, 0.0125],
  ["a search model", chat("gpt-4o-search-preview", 0, 0), 0.035],
  ["Gemini 2.5 by grounded prompt", grounded("gemini-2.5-flash"), 0.035],
  ["Gemini 3 by query", grounded("gemini-3-flash-preview"), 0.042],
  [
    "OpenRouter's own figure",
    chat("some/new-model", 1, 1, { cost: 0.5, is_byok: false, cost_details: { upstream_inference_cost: 0.4 } }),
    0.5,
  ],
  [
    "OpenRouter with the user's key",
    chat("openai/gpt-5", 1, 1, { cost: 0.02, is_byok: true, cost_details: { upstream_inference_cost: 0.4 } }),
    0.42,
  ],
  ["xAI's ticks", chat("grok-4", 1, 1, { cost_in_usd_ticks: 37_756_000 }), 0.0037756],
  ["a negative reported cost is ignored", chat("gpt-4o-mini", 1000, 500, { cost: -1 }), 0.00045],
  ["Groq is known by its timings", chat("openai/gpt-oss-120b", million, 0, { queue_time: 0.1 }), 0.15],
  ["a free model", chat("google/gemini-2.0-flash-exp:free", 1000, 1000), 0],
])("%s", async (_, body, expected) => expect(await cost(body)).toBe(expected))

test.each([
  [" OpenAI/GPT-4o ", 2.5],
  ["openrouter/openai/gpt-4o", 2.5],
  ["my-gateway/gpt-4o", 2.5],
  ["gpt-4o-2024-05-13", 5],
  ["gpt-4o-2031-01-01", 2.5],
  ["azure/gpt-35-turbo", 0.5],
  ["ft:gpt-4o-mini-2024-07-18:org:name:id", 0.3],
  ["gpt-4o-mini-2024-07-18.ft-0a1b2c", 0.3],
  ["global.anthropic.claude-sonnet-4-5-20250929-v1:0", 3],
  ["eu.anthropic.claude-sonnet-4-5-20250929-v1:0", 3.3],
  ["us.anthropic.claude-sonnet-4-20250514-v1:0", 3],
  ["arn:aws:bedrock:us-east-1:123456789012:inference-profile/us.anthropic.claude-haiku-4-5-20251001-v1:0", 1.1],
  ["bedrock/us.amazon.nova-pro-v1:0", 0.8],
  ["claude-sonnet-4-5@20250929", 3],
  ["claude-opus-4-6[1m]", 5],
  ["models/gemini-2.5-pro", 1.25],
  ["projects/p/locations/l/publishers/google/models/gemini-2.5-flash", 0.3],
  ["anthropic/claude-4.5-sonnet-20250929", 3],
  ["groq/llama-3.3-70b-versatile", 0.59],
])("%s costs $%d a million tokens in", async (model, rate) => {
  expect((await price(chat(model, 1000, 0))).breakdown[0].rate).toBe(rate)
})

test.each([
  ["my-model"],
  ["not-gpt-4o"],
  ["claude-opus-4-50"],
  ["gemini-1.5-flash-8b"],
  ["gemini-3.6-flash-lite"],
  ["deepseek-r1-distill-qwen-1.5b"],
  ["ft:gpt-4-0613:org::id"],
  ["ft:gpt-5:org::id"],
  ["anthropic/claude-sonnet-4.5:free"],
  ["ollama/deepseek-r1"],
  ["openrouter/auto"],
  ["constructor"],
])("%s is given no other model's rate", async (model) => {
  const error = await failure(price(chat(model, 1000, 500)))
  expect(error).toBeInstanceOf(LlmcostError)
  expect(error).toMatchObject({ _tag: "ModelNotFoundError", model, usage: { inputTokens: 1000, outputTokens: 500 } })
})

test("an open-weight model needs its host, and a reply without a model needs one", async () => {
  expect((await failure(price(chat("gpt-oss-120b", 1, 1)))).name).toBe("ProviderInferenceError")
  expect(await cost(chat("gpt-oss-120b", million, 0), { provider: "cerebras" })).toBe(0.35)
  expect(await failure(price(chat(undefined, 7, 1)))).toMatchObject({
    name: "ModelInferenceError",
    usage: { inputTokens: 7 },
  })
  expect(await cost(chat("gpt-4o", 1000, 0), { defaultModel: "gpt-4" })).toBe(0.0025)
  expect(await cost(chat("gpt-4o", 1000, 0), { model: "gpt-4" })).toBe(0.03)
})

test("a call is priced at its own time", async () => {
  expect(await cost(chat("o3", 1000, 0), { at: "2025-05-01" })).toBe(0.01)
  expect(await cost(chat("o3", 1000, 0), { at: new Date("2025-07-01") })).toBe(0.002)
  expect((await priceResponse({ ...chat("o3", 1000, 0), created: Date.UTC(2025, 4, 1) / 1000 })).cost).toBe(0.01)
  expect(await cost(chat("deepseek-chat", million, 0), { at: "2025-03-01T12:00Z" })).toBe(0.27)
  expect(await cost(chat("deepseek-chat", million, 0), { at: "2025-03-01T20:00Z" })).toBe(0.135)
  // Peak hours did not exist before the prices that brought them.
  expect(await cost(chat("deepseek-v4-flash", million, 0), { at: "2026-06-01T02:00Z" })).toBe(0.14)
  for (const at of ["soon", "06/07/2025", Date.parse("2025-07-01") / 1000, new Date(Number.NaN)])
    expect((await failure(price(chat("o3", 1, 1), { at }))).field).toBe("at")
})

test("a tier that the table lacks makes the figure an estimate", async () => {
  const batch = await price(chat("gpt-4o-mini", 1000, 500), { tier: "batch", at: "2025-01-01" })
  expect(batch).toMatchObject({ cost: 0.000225, estimate: false })
  const flex = await price(gemini("gemini-2.5-flash", 1000, 0, { trafficType: "ON_DEMAND_FLEX" }))
  expect(flex).toMatchObject({ cost: 0.00015, estimate: true, notes: [expect.stringContaining("flex")] })
})

test("output from a model that has no output rate is not free", async () => {
  expect((await failure(price(chat("text-embedding-3-small", 10, 10)))).name).toBe("PricingUnavailableError")
})

test("the caller's rates come before a reported cost, and are checked", async () => {
  const body = chat("acme/m-20260101", 1000, 500, { cost: 9, prompt_tokens_details: { cached_tokens: 800 } })
  const pricing = { inputCostPer1M: 1, outputCostPer1M: 2 }
  expect(await price(body, { pricing })).toMatchObject({ cost: 0.002, source: "own" })
  expect((await priceWith(PriceSources.chain(PriceSources.own({ m: pricing }), PriceSources.offline), body)).cost).toBe(
    0.002,
  )
  expect((await failure(price(body, { pricing: { ...pricing, inputCostPer1M: -1 } }))).name).toBe(
    "PricingUnavailableError",
  )
  expect((await failure(priceWith(PriceSources.own({ m: { ...pricing, cacheRead: 1 } }), body))).message).toContain(
    "unknown field cacheRead",
  )
})

test("plain counts are priced, and the result says how", async () => {
  const run = (counts) =>
    Effect.runPromise(Effect.provide(priceTokens("gpt-4o-mini", counts, { at }), PriceSources.offline))
  expect(await run({ inputTokens: 1000, cacheReadTokens: 800 })).toMatchObject({
    cost: 0.00009,
    currency: "USD",
    provider: "openai",
    source: "offline",
    breakdown: [
      { item: "input", count: 200, rate: 0.15, cost: 0.00003 },
      { item: "cacheRead", count: 800, rate: 0.075, cost: 0.00006 },
    ],
  })
  expect((await failure(run({ inputTokens: 100, cacheReadTokens: 800 }))).field).toBe("inputTokens")
})

test("each failure carries its own call's usage", async () => {
  for (const inputTokens of [1, 2])
    expect((await failure(price(chat("unlisted", inputTokens, 0)))).usage.inputTokens).toBe(inputTokens)
})
