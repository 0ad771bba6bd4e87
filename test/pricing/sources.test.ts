import { describe, expect, test } from "bun:test"
import { readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as TestClock from "effect/testing/TestClock"
import { PriceSources, priceBody } from "../../src/pricing.ts"
import { tempFolder } from "../support/cli.ts"
import { anthropic, chat, failure, gemini, hasSamples, priceWith, serve, serveSamples, withEnv } from "./support.ts"

const call = chat("gpt-4o-mini", 1000, 500)
const memoryOnly = { cacheFolder: false, retries: 0 }
const portkeyRow = (input, output) => ({
  pricing_config: { pay_as_you_go: { request_token: { price: input }, response_token: { price: output } } },
})
const openRouterRow = (id, prompt, completion, more = {}) => ({ id, pricing: { prompt, completion, ...more } })
const heliconeRow = (model, input, more = {}) => ({
  provider: "OPENAI",
  model,
  operator: "equals",
  input_cost_per_1m: input,
  output_cost_per_1m: 0.6,
  ...more,
})

/** Builds a layer once, and runs a program that prices with it several times. */
const withSource = (layer, program) => Effect.runPromise(Effect.provide(Effect.gen(program), layer))
const costOrError = (body, options) =>
  Effect.match(priceBody(body, options), { onSuccess: ({ cost }) => cost, onFailure: ({ name }) => name })

// Each table has gpt-4o-mini at 0.15/0.6, a negative rate for gpt-4, and rows that are nonsense.
describe.each([
  [
    "openRouter",
    {
      data: [
        null,
        7,
        { id: 3 },
        openRouterRow("openai/gpt-4", "-1", "-1"),
        openRouterRow("openai/o1", "", ""),
        openRouterRow("openai/gpt-4o-mini", "0.00000015", "0.0000006"),
      ],
    },
    { data: [] },
  ],
  [
    "liteLlm",
    {
      a: null,
      o1: { input_cost_per_token: "dear" },
      "gpt-4": { input_cost_per_token: -1 },
      "gpt-4o-mini": { input_cost_per_token: 1.5e-7, output_cost_per_token: 6e-7 },
    },
    {},
  ],
  [
    "portkey",
    {
      default: portkeyRow(0, 0),
      o1: { pricing_config: null },
      "gpt-4": portkeyRow(-1, -1),
      "gpt-4o-mini": portkeyRow(0.000015, 0.00006),
    },
    {},
  ],
  [
    "helicone",
    { data: ["x", heliconeRow("o1", null), heliconeRow("gpt-4", -1), heliconeRow("gpt-4o-mini", 0.15)] },
    { data: [] },
  ],
])("%s", (name, table, empty) => {
  const layer = (server, options = {}) => PriceSources[name]({ url: server.url, ...memoryOnly, ...options })

  test("a bad row does not spoil the table, which is fetched once for calls made together", async () => {
    using server = serve(() => Response.json(table))
    const costs = await withSource(layer(server), function* () {
      return yield* Effect.forEach(
        [call, call, chat("gpt-4", 1, 1), chat("o1", 1, 1)],
        (body) => costOrError(body, { provider: "openai" }),
        { concurrency: "unbounded" },
      )
    })
    expect(costs).toEqual([0.00045, 0.00045, "ModelNotFoundError", "ModelNotFoundError"])
    expect(server.requests.filter(({ path }) => !path.includes("azure"))).toHaveLength(1)
  })

  test.each([
    ["an error", () => new Response("no", { status: 500 }), "HTTP 500"],
    ["an empty body", () => new Response(""), "empty"],
    ["an empty table", () => Response.json(empty), "no prices"],
    ["another shape", () => Response.json([1, 2]), "no prices"],
    ["HTML", () => new Response("<html>"), "not valid JSON"],
    ["cut-off JSON", () => new Response(JSON.stringify(table).slice(0, 40)), "cut off"],
    ["silence", () => new Promise(() => {}), "did not answer", 50],
    [
      "a body that stalls",
      () => new Response(new ReadableStream({ start: (stream) => stream.enqueue(Buffer.from("{")) })),
      "did not answer",
      50,
    ],
  ])("%s is a typed error that names the cause", async (_, answer, cause, ...timeout) => {
    using server = serve(answer)
    const error = await failure(
      priceWith(layer(server, { timeout: typeof timeout[0] === "number" ? timeout[0] : undefined }), call),
    )
    expect(error).toMatchObject({
      name: "PricingUnavailableError",
      message: expect.stringContaining(cause),
      usage: { inputTokens: 1000 },
    })
  })

  test("a failure is not remembered", async () => {
    using server = serve((_, nth) => (nth === 1 ? new Response(null, { status: 503 }) : Response.json(table)))
    const costs = await withSource(layer(server), function* () {
      return [yield* costOrError(call), yield* costOrError(call)]
    })
    expect(costs).toEqual(["PricingUnavailableError", 0.00045])
  })
})

const liteLlmTable = (input) => ({ "gpt-4o-mini": { input_cost_per_token: input, output_cost_per_token: 0 } })

test.each([
  [429, 3],
  [404, 1],
])("HTTP %d is asked %d times", async (status, times) => {
  using server = serve(() => new Response(null, { status }))
  await failure(priceWith(PriceSources.liteLlm({ url: server.url, cacheFolder: false }), call))
  expect(server.requests).toHaveLength(times)
})

test("a source that keeps failing rests, and is then tried again", async () => {
  using server = serve((_, nth) => (nth <= 3 ? new Response(null, { status: 500 }) : Response.json(liteLlmTable(1e-6))))
  const program = Effect.gen(function* () {
    for (let attempt = 0; attempt < 10; attempt++) yield* costOrError(call)
    expect(server.requests).toHaveLength(3)
    yield* TestClock.adjust("61 seconds")
    return yield* costOrError(call)
  })
  expect(
    await Effect.runPromise(
      Effect.provide(program, [PriceSources.liteLlm({ url: server.url, ...memoryOnly }), TestClock.layer()]),
    ),
  ).toBe(0.001)
})

test("a copy on disk serves until it is old, and after that only while the source is down", async () => {
  using folder = tempFolder()
  using server = serve((_, nth) =>
    nth === 3 ? new Response(null, { status: 500 }) : Response.json(liteLlmTable(nth * 1e-6)),
  )
  const priceAged = (maxAge) =>
    priceWith(
      PriceSources.liteLlm({ url: server.url, cacheFolder: folder.path, retries: 0, maxAge }),
      chat("gpt-4o-mini", 1000, 0),
    )
  expect((await priceAged("1 hour")).cost).toBe(0.001)
  expect((await priceAged("1 hour")).cost).toBe(0.001)
  expect(await priceAged(0)).toMatchObject({ cost: 0.002, estimate: false })
  expect(await priceAged(0)).toMatchObject({ cost: 0.002, estimate: true })
  const [copy, ...others] = readdirSync(join(folder.path, "prices"))
  expect(others).toEqual([])
  writeFileSync(join(folder.path, "prices", copy), "{broken")
  expect((await priceAged("1 hour")).cost).toBe(0.004)
})

test("a chain passes over a source that is down or lacks the model, and says so if none has it", async () => {
  using down = serve(() => new Response(null, { status: 500 }))
  using up = serve(() => Response.json(liteLlmTable(1e-6)))
  const chain = PriceSources.chain(
    PriceSources.helicone({ url: down.url, ...memoryOnly }),
    PriceSources.liteLlm({ url: up.url, ...memoryOnly }),
    PriceSources.offline,
  )
  expect((await priceWith(chain, call)).source).toBe("litellm")
  expect((await priceWith(chain, chat("gpt-5", 1, 1))).source).toBe("offline")
  expect(await failure(priceWith(chain, chat("mystery", 1, 1)))).toMatchObject({
    name: "PricingUnavailableError",
    message: expect.stringContaining("HTTP 500"),
  })
})

describe("OpenRouter", () => {
  const layer = (server) => PriceSources.openRouter({ url: `${server.url}/models`, ...memoryOnly })

  test("pages are followed, with the user's headers", async () => {
    using _ = withEnv({ OPENROUTER_API_KEY: "test-key", OPENROUTER_HTTP_REFERER: "me", OPENROUTER_X_TITLE: "app" })
    using server = serve(({ search }) =>
      Response.json(
        search
          ? { data: [openRouterRow("a/b", "0.000002", "0", { discount: 0.25 })], links: { next: null } }
          : { data: [], links: { next: "/models?offset=1" } },
      ),
    )
    expect((await priceWith(layer(server), chat("a/b", 1000, 0))).cost).toBe(0.0015)
    expect(server.requests[1]).toMatchObject({
      path: "/models?offset=1",
      headers: { authorization: "Bearer test-key", "http-referer": "me", "x-title": "app" },
    })
  })

  test("pages that loop, or lead to another host, are refused", async () => {
    using other = serve(() => Response.json({ data: [] }))
    using looping = serve(() => Response.json({ data: [], links: { next: "/models" } }))
    using leaving = serve(() => Response.json({ data: [], links: { next: other.url } }))
    expect((await failure(priceWith(layer(looping), call))).message).toContain("never end")
    expect((await failure(priceWith(layer(leaving), call))).message).toContain("another host")
    expect(other.requests).toEqual([])
  })

  test.each([
    [100, "12:00", 1],
    [101, "12:00", 2],
    [100, "23:30", 3],
    [100, "00:59", 3],
    [100, "01:00", 1],
    [101, "23:30", 3],
  ])("a prompt of %d at %s has the rate %d", async (prompt, time, rate) => {
    const overrides = [
      { min_prompt_tokens: 100, prompt: "0.000002" },
      { utc_start: 2330, utc_end: 100, prompt: "0.000003" },
      { prompt: "1" },
    ]
    using server = serve(() => Response.json({ data: [openRouterRow("a/b", "0.000001", "0.000009", { overrides })] }))
    const { breakdown } = await priceWith(layer(server), chat("a/b", prompt, 1), { at: `2026-01-01T${time}Z` })
    expect(breakdown.map((charge) => charge.rate)).toEqual([rate, 9])
  })
})

test("Helicone prefers the provider, then an exact row, then the longest pattern, in its dates", async () => {
  const data = [
    heliconeRow("gpt-4o", 9, { provider: "AZURE" }),
    heliconeRow("gpt", 1, { operator: "includes" }),
    heliconeRow("gpt-4o", 2, { operator: "startsWith" }),
    heliconeRow("gpt-4o", 3, { date_range: { start: "2026-01-01", end: "2099-01-01" } }),
    heliconeRow("gpt-4o", 4, { date_range: { start: "2024-01-01", end: "2026-01-01" } }),
  ]
  using server = serve(() => Response.json({ data }))
  const costs = await withSource(PriceSources.helicone({ url: server.url, ...memoryOnly }), function* () {
    const asked = [
      ["gpt-4o"],
      ["gpt-4o", { at: "2025-01-01" }],
      ["gpt-4o", { provider: "azure" }],
      ["gpt-4o-acme"],
      ["gpt-4o-mini"],
    ]
    return yield* Effect.forEach(asked, ([model, options]) =>
      costOrError(chat(model, 1e6, 0), { at: "2026-06-01", ...options }),
    )
  })
  expect(costs).toEqual([3, 4, 9, 2, "ModelNotFoundError"])
})

describe.skipIf(!hasSamples)("the sample tables", () => {
  const hourWrites = { cache_creation_input_tokens: 10_000, cache_creation: { ephemeral_1h_input_tokens: 10_000 } }
  const thinking = gemini("gemini-2.5-pro", 250_000, 0, { thoughtsTokenCount: 1000 })

  test.each([
    [
      "openRouter",
      "openrouter-models.json",
      [
        [call, 0.00045],
        [anthropic("claude-sonnet-4-5-20250929", 250_000, 1000), 1.5225],
        [anthropic("claude-sonnet-4-5", 1000, 0, { service_tier: "batch" }), 0.0015],
        [chat("anthropic/claude-sonnet-4.5:batch", 1000, 0), 0.0015],
        [thinking, 0.64],
        [chat("openrouter/auto", 1, 1), "ModelNotFoundError"],
      ],
    ],
    [
      "liteLlm",
      "litellm.json",
      [
        [anthropic("claude-3-haiku-20240307", 0, 0, hourWrites), 0.005],
        [anthropic("claude-3-opus", 0, 0, hourWrites), 0.3],
        [anthropic("claude-opus-4-6", 1000, 0, { speed: "fast", inference_geo: "us" }), 0.033],
        [{ ...chat("gpt-5", 1000, 1000), service_tier: "priority" }, 0.0225],
        [{ ...chat("gpt-5.4", 300_000, 0), service_tier: "flex" }, 0.75],
        [chat("xai/grok-4.5", 200_000, 0), 0.8],
        [chat("azure/gpt-4o-mini", 1000, 500), 0.000495],
        [chat("dashscope/qwen-flash", 300_000, 1000), 0.077],
        [chat("gpt-4o-audio-preview", 100, 0, { prompt_tokens_details: { audio_tokens: 60 } }), 0.0025],
        [thinking, 0.64],
        [chat("ollama/llama3", 1000, 1000), 0],
        ...["dall-e-3", "rerank-v3.5", "sample_spec", "wandb/openai/gpt-oss-120b"].map((model) => [
          chat(model, 1, 0),
          "ModelNotFoundError",
        ]),
      ],
    ],
    [
      "portkey",
      "portkey",
      [
        [
          chat("gpt-4o-mini", 1000, 0, { prompt_tokens_details: { cached_tokens: 400, cache_write_tokens: 600 } }),
          0.00012,
        ],
        [anthropic("claude-sonnet-4-5-20250929", 0, 0, hourWrites), 0.06],
        [anthropic("us.anthropic.claude-sonnet-4-5-20250929-v1:0", 1000, 0), 0.0033],
        [{ ...chat("gpt-5.4", 300_000, 0), service_tier: "flex" }, 0.75],
        [gemini("gemini-2.5-pro", 150_000, 0), 0.1875],
        [thinking, 0.64],
        [chat("mistral-large-latest", 1000, 0), 0.0005],
        ...["gpt-99", "openai/default", "openai/dall-e-3"].map((model) => [chat(model, 1, 0), "ModelNotFoundError"]),
      ],
    ],
    [
      "helicone",
      "helicone-reconstructed.json",
      [
        [call, 0.00045],
        [anthropic("claude-3-5-haiku-20241022", 0, 0, { cache_read_input_tokens: 10_000 }), 0.0008],
        [gemini("gemini-1.5-flash-002", 1000, 0), 0.00035],
      ],
    ],
  ])("%s", async (name, path, cases) => {
    using server = serveSamples()
    const costs = await withSource(PriceSources[name]({ url: `${server.url}/${path}`, ...memoryOnly }), function* () {
      return yield* Effect.forEach(cases, ([body]) => costOrError(body))
    })
    expect(costs).toEqual(cases.map(([, expected]) => expected))
  })
})
