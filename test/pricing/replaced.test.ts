/** The interfaces of ai-cost-calculator and gridctl, and the costs that those two get wrong. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import {
  BerrilmBasedCalculator,
  BestEffortCalculator,
  Calculator,
  calculate,
  calculateBreakdown,
  currentSource,
  HeliconeBasedCalculator,
  LlmcostError,
  lookup,
  OfflineCalculator,
  OpenRouterBasedCalculator,
  PortkeyBasedCalculator,
  setSource,
} from "../../src/pricing.ts"
import { cleanEnv, root, tempFolder } from "../support/cli.ts"
import {
  anthropic,
  chat,
  cost,
  failure,
  gemini,
  hasSamples,
  serve,
  serveSamples,
  sourceUrls,
  withEnv,
} from "./support.ts"

const stack = new DisposableStack()
const server = stack.use(serveSamples())
beforeAll(() => {
  stack.use(withEnv(sourceUrls(server.url)))
})
afterAll(() => stack.dispose())

const call = chat("gpt-4o-mini", 1000, 500)
const sonnet = "claude-sonnet-4-5-20250929"
const liteLlm = BerrilmBasedCalculator

test("the caller's rates need no download", async () => {
  const pricing = { inputCostPer1M: 1, outputCostPer1M: 2 }
  expect(await BestEffortCalculator.getCost(chat("my-model", 1000, 500), { pricing })).toEqual({
    currency: "USD",
    cost: 0.002,
  })
  expect((await liteLlm.getCost(chat("my-model", 1000, 500), { pricing })).cost).toBe(0.002)
  expect(server.requests).toEqual([])
  expect((await failure(BestEffortCalculator.getCost({ model: "m" }, { pricing }))).name).toBe("UsageNotFoundError")
})

describe.each([
  ["a plain call", liteLlm, call, 0.00045],
  ["Portkey's cents are not dollars", PortkeyBasedCalculator, call, 0.00045],
  [
    "cache writes are billed once",
    liteLlm,
    chat("anthropic/claude-sonnet-4.5", 1000, 0, { prompt_tokens_details: { cache_write_tokens: 800 } }),
    0.0036,
  ],
  [
    "the Responses API's cache is cheaper",
    liteLlm,
    anthropic("gpt-4o-mini", 1000, 500, { input_tokens_details: { cached_tokens: 800 } }),
    0.00039,
  ],
  [
    "Anthropic's cache is not dropped",
    liteLlm,
    anthropic("claude-sonnet-4-6", 100, 100, { cache_read_input_tokens: 10_000, cache_creation_input_tokens: 1000 }),
    0.00855,
  ],
  [
    "one-hour writes cost double",
    liteLlm,
    anthropic(sonnet, 0, 0, {
      cache_creation_input_tokens: 10_000,
      cache_creation: { ephemeral_1h_input_tokens: 10_000 },
    }),
    0.06,
  ],
  ["a long prompt raises every rate", liteLlm, anthropic(sonnet, 250_000, 1000), 1.5225],
  ["Gemini's thoughts are output", liteLlm, gemini("gemini-2.5-flash", 1000, 100, { thoughtsTokenCount: 900 }), 0.0028],
  [
    "a slug is not its batch variant",
    OpenRouterBasedCalculator,
    chat("anthropic/claude-4.5-sonnet-20250929", 1000, 0),
    0.003,
  ],
  [
    "xAI's reasoning is added",
    liteLlm,
    chat("xai/grok-4", 100, 10, { completion_tokens_details: { reasoning_tokens: 500 }, total_tokens: 610 }),
    0.00795,
  ],
  [
    "cache tokens with no rate are not free",
    liteLlm,
    chat("gpt-4", 1000, 0, { prompt_tokens_details: { cached_tokens: 800 } }),
    0.03,
  ],
  ["a fine-tune has its own rate", liteLlm, chat("ft:gpt-4o-mini-2024-07-18:org:name:id", 1000, 500), 0.0009],
  [
    "Cohere v2 is read",
    liteLlm,
    { model: "command-r-plus", usage: { billed_units: { input_tokens: 1000, output_tokens: 0 } } },
    0.0025,
  ],
  ["Helicone", HeliconeBasedCalculator, call, 0.00045],
])("%s", (_, calculator, body, expected) => {
  test("offline", async () => expect(await cost(body)).toBe(expected))
  test.skipIf(!hasSamples)("with the sample table", async () =>
    expect((await calculator.getCost(body)).cost).toBe(expected),
  )
})

test("BestEffortCalculator ends with the offline table, and else gives every cause", async () => {
  expect((await BestEffortCalculator.getCost(chat("claude-2", 1000, 0))).cost).toBe(0.008)
  const error = await failure(BestEffortCalculator.getCost(chat("my-model", 1, 1)))
  expect(error).toBeInstanceOf(LlmcostError)
  expect(error.name).toBe("BestEffortCalculationError")
  expect(error.causes).toHaveLength(5)
  expect((await failure(OfflineCalculator.getCost({}))).name).toBe("ModelInferenceError")
})

test("a model of no known provider fails as it does in ai-cost-calculator", async () => {
  const errorFor = async (model, options) => (await failure(OfflineCalculator.getCost(chat(model, 1, 1), options))).name
  expect(await errorFor("my-model")).toBe("ProviderInferenceError")
  expect(await errorFor("acme/my-model")).toBe("ProviderInferenceError")
  expect(await errorFor("my-model", { provider: "openai" })).toBe("ModelNotFoundError")
  expect(await errorFor("gpt-4o-999b")).toBe("ModelNotFoundError")
  const { causes, usage } = await failure(BestEffortCalculator.getCost(chat("my-model", 1, 1)))
  expect(causes.at(-1).name).toBe("ProviderInferenceError")
  expect(usage.totalTokens).toBe(2)
})

test("BestEffortCalculator gives the cost of tools though OpenRouter priced the reply", async () => {
  const rates = { input_cost_per_token: 3e-6, output_cost_per_token: 15e-6, litellm_provider: "anthropic" }
  const tables = {
    "/openrouter-models.json": {
      data: [{ id: "anthropic/claude-sonnet-4.5", pricing: { prompt: "0.000003", completion: "0.000015" } }],
    },
    "/litellm.json": { [sonnet]: { ...rates, tool_use_system_prompt_tokens: 346 } },
  }
  using own = serve(({ pathname }) => Response.json(tables[pathname] ?? {}))
  const plain = anthropic(sonnet, 1000, 100)
  // In a process of its own, since each keeps the first tables that it gets.
  const program = `import { BestEffortCalculator } from "snap-orchestrator/pricing"
    for (const reply of ${JSON.stringify([plain, { ...plain, content: [{ type: "tool_use" }] }])})
      console.log(JSON.stringify(await BestEffortCalculator.getCost(reply)))`
  const lines = await Bun.$`${process.execPath} -e ${program}`
    .cwd(root)
    .env(cleanEnv(sourceUrls(own.url)))
    .text()
  expect(
    lines
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toEqual([
    { currency: "USD", cost: 0.0045 },
    { currency: "USD", cost: 0.0045, toolCallCost: 0.001038 },
  ])
  expect(own.requests.map(({ path }) => path)).toEqual(Object.keys(tables))
})

test.skipIf(!hasSamples)("a source is downloaded once in a process", async () => {
  await liteLlm.getCost(call)
  await liteLlm.getCost(call, { provider: "openai_responses" })
  expect(server.requests.filter(({ path }) => path === "/litellm.json")).toHaveLength(1)
})

test("a subclass adds a source, and the cost of tools is reported but not added", async () => {
  const row = { modelId: "m", currency: "USD", inputCostPer1M: 1, outputCostPer1M: 2, toolUseSystemPromptTokens: 300 }
  class Mine extends Calculator {
    static pricingSource = {
      name: "mine",
      getPricingMap: async () =>
        new Map([
          ["m", row],
          ["bad", { ...row, inputCostPer1M: -1 }],
        ]),
      customLookup: (map, id) => map.get(id.replace("-tuned", "")),
    }
  }
  const usual = BestEffortCalculator.calculators
  using _ = { [Symbol.dispose]: () => Object.assign(BestEffortCalculator, { calculators: usual }) }
  BestEffortCalculator.calculators = [Mine]
  expect(await BestEffortCalculator.getCost(chat("acme/M", 1000, 500))).toStrictEqual({ currency: "USD", cost: 0.002 })
  const withTool = { ...anthropic("m-tuned", 1000, 500), content: [{ type: "tool_use" }] }
  expect(await Mine.getCost(withTool)).toEqual({ currency: "USD", cost: 0.002, toolCallCost: 0.0003 })
  expect((await failure(Mine.getCost(chat("bad", 1, 1)))).name).toBe("PricingUnavailableError")
  expect((await failure(Mine.getCost(call))).name).toBe("ModelNotFoundError")
})

test("LLMCOST_CONFIGS_DIR replaces the built-in mappings", async () => {
  using folder = tempFolder()
  using _ = withEnv({ LLMCOST_CONFIGS_DIR: folder.path })
  writeFileSync(
    join(folder.path, "response-mappings.json"),
    JSON.stringify({ openai: { inputTokensPaths: ["$.in"], outputTokensPaths: ["$.out"], totalTokensPaths: [] } }),
  )
  expect((await OfflineCalculator.getCost({ model: "gpt-4o-mini", in: "1000", out: 500 })).cost).toBe(0.00045)
  expect((await failure(OfflineCalculator.getCost(call))).name).toBe("UsageNotFoundError")
})

describe("the synchronous functions", () => {
  test("take counts that do not overlap, and never give cache tokens away", () => {
    expect(calculateBreakdown("gpt-4", { inputTokens: 200, cacheReadTokens: 800 })).toEqual({
      input: 0.006,
      output: 0,
      cacheRead: 0.024,
      cacheWrite: 0,
      total: 0.03,
      found: true,
    })
    expect(calculate(sonnet, { inputTokens: 250_000, outputTokens: 1000 }).total).toBe(1.5225)
  })

  test("give the vendor's row, not a reseller's", () => {
    for (const model of ["gpt-4o-mini", " OpenAI/gpt-4o-mini "])
      expect(calculate(model, { inputTokens: 1000, outputTokens: 500 })).toEqual({ total: 0.00045, found: true })
  })

  test("know aliases, and say when there is no price", () => {
    expect(lookup("claude-haiku-4-latest")).toEqual({
      inputPerToken: 1e-6,
      outputPerToken: 5e-6,
      cacheReadPerToken: 1e-7,
      cacheWritePerToken: 1.25e-6,
      found: true,
    })
    expect(lookup("claude-3-5-sonnet").inputPerToken).toBe(3e-6)
    expect(calculate("my-model", { inputTokens: 1 })).toEqual({ total: 0, found: false })
  })

  test("see a swapped source at the next call", () => {
    const usual = currentSource()
    using _ = { [Symbol.dispose]: () => setSource(usual) }
    setSource({
      name: "flat",
      lookup: (model) =>
        model === "m" ? { inputPerToken: 1e-6, outputPerToken: 2e-6, cacheReadPerToken: 0 } : undefined,
    })
    expect(currentSource().name).toBe("flat")
    expect(calculate("m", { inputTokens: 500, cacheReadTokens: 500, outputTokens: 500 }).total).toBe(0.002)
    expect(lookup("gpt-4").found).toBe(false)
  })
})
