import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { PriceSources } from "../../src/pricing.ts"
import { snap, tempFolder } from "../support/cli.ts"
import { anthropic, chat, failure, hasSamples, priceWith, samples, serve } from "./support.ts"

const million = (model = "gpt-4o") => chat(model, 1_000_000, 0)
const from = async (source, document, body = million(), options = {}) => {
  using server = serve(({ pathname }) => {
    const file = source === "portkey" ? document[pathname.slice(1, -5)] : document
    return file ? Response.json(file) : new Response(null, { status: 404 })
  })
  return await priceWith(PriceSources[source]({ url: server.url, cacheFolder: false }), body, options)
}
const liteLlm = (input, more) => ({ input_cost_per_token: input / 1e6, output_cost_per_token: 1e-6, ...more })
const openRouter = (more) => ({ data: [{ id: "acme/one", pricing: { prompt: "0.000002", completion: "0", ...more } }] })
const units = (rates) => ({
  pricing_config: {
    pay_as_you_go: Object.fromEntries(Object.entries(rates).map(([unit, rate]) => [unit, { price: rate / 10_000 }])),
  },
})
const helicone = (more) => ({
  data: [
    { provider: "OPENAI", model: "gpt-4o", operator: "equals", input_cost_per_1m: 2, output_cost_per_1m: 1, ...more },
  ],
})
const audio = (model) => chat(model, 1000, 200, { prompt_tokens_details: { audio_tokens: 1000 } })

describe("an implausible rate", () => {
  test("is left out with a note", async () => {
    const row = units({ request_token: 2, response_token: 5, request_audio_token: 3000 })
    expect(await from("portkey", { openai: { "gpt-4o": row } }, audio("gpt-4o"))).toMatchObject({
      cost: 0.003,
      notes: [expect.stringContaining("implausible rate (inputAudio)")],
    })
  })

  test.each([
    ["portkey", { openai: { "gpt-4o": units({ request_token: 6000 }) } }, "gpt-4o"],
    ["liteLlm", { "gpt-4o": liteLlm(1, { output_cost_per_token: 0.01 }) }, "gpt-4o"],
    ["openRouter", openRouter({ prompt: "2" }), "acme/one"],
    ["helicone", helicone({ input_cost_per_1m: 0.000002 }), "gpt-4o"],
  ])("for plain tokens leaves %s with no price", async (source, document, model) => {
    expect((await failure(from(source, document, million(model)))).name).toBe("ModelNotFoundError")
  })

  test.skipIf(!hasSamples)("is found in Portkey's own file", async () => {
    const source = PriceSources.portkey({ url: join(samples, "portkey") })
    expect(await priceWith(source, audio("gpt-4o-transcribe"))).toMatchObject({ cost: 0.0045, estimate: true })
  })
})

test.each([
  ["2026-11-07T02:00Z", 1],
  ["2026-11-09T02:00Z", 4],
  ["2026-11-09T05:00Z", 2],
])("OpenRouter's weekdays at %s", async (at, cost) => {
  const overrides = [
    { utc_days: ["saturday", "sunday"], prompt: "0.000001" },
    { utc_days: ["monday"], utc_start: 100, utc_end: 400, prompt: "0.000004" },
  ]
  const options = { at, provider: "openrouter" }
  expect(await from("openRouter", openRouter({ overrides }), million("acme/one"), options)).toMatchObject({
    cost,
    estimate: false,
  })
})

test.each([
  ["2026-11-09T02:00Z", 2],
  ["2026-11-09T23:00Z", 1],
  ["2026-11-06T17:00Z", 1],
  ["2026-11-08T17:00Z", 2],
  ["2026-11-11T02:00Z", 1],
  ["2026-11-14T02:00Z", 2],
])("LiteLLM's off-peak schedule at %s", async (at, cost) => {
  const off_peak_pricing = {
    input_cost_per_token: 1e-6,
    hours_utc: "22:00-01:00",
    weekday_timezone: "Asia/Shanghai",
    windows: [
      { hours_utc: "00:00-00:00", weekdays: [6, "Sunday"] },
      { hours_utc: "00:00-00:00", override_dates: ["2026-11-11"] },
      { hours_utc: ["10:00-11:00"], override_dates: ["2026-11-14"] },
    ],
  }
  const table = { "gpt-4o": liteLlm(2, { off_peak_pricing }) }
  expect(await from("liteLlm", table, million(), { at })).toMatchObject({ cost, estimate: false })
})

test("LiteLLM's ultrafast rates", async () => {
  const table = { "gpt-4o": liteLlm(2, { input_cost_per_token_ultrafast: 12e-6 }) }
  expect(await from("liteLlm", table, { ...million(), service_tier: "ultrafast" })).toMatchObject({
    cost: 12,
    estimate: false,
  })
})

test.each(
  [
    ["liteLlm", { "gpt-4o": liteLlm(2, { input_cost_per_token_at_night: 1e-6 }) }],
    ["liteLlm", { "gpt-4o": liteLlm(2, { off_peak_pricing: { hours_utc: "late", input_cost_per_token: 1e-6 } }) }],
    ["openRouter", openRouter({ storage: "0.1" }), "acme/one"],
    [
      "openRouter",
      openRouter({ overrides: [{ min_prompt_tokens: 1, regions: ["eu"], prompt: "0.000009" }] }),
      "acme/one",
    ],
    ["portkey", { openai: { "gpt-4o": units({ request_token: 2, citation_token: 1 }) } }],
    ["helicone", helicone({ night_cost_per_1m: 1 })],
  ].map(([source, document, model]) => ({ source, document, model })),
)("an unknown price field of $source gives an estimate", async ({ source, document, model }) => {
  expect(await from(source, document, million(model), model ? { provider: "openrouter" } : {})).toMatchObject({
    cost: 2,
    notes: [expect.stringContaining("cannot apply")],
  })
})

test("LiteLLM's exact key wins, in any order of rows", async () => {
  const rows = [
    ["azure/big", liteLlm(8, { litellm_provider: "azure" })],
    ["azure_ai/big", liteLlm(2, { litellm_provider: "azure_ai" })],
    ["gemini-x", liteLlm(3, { litellm_provider: "vertex_ai-language-models" })],
    ["vertex_ai/gemini-x", liteLlm(4, { litellm_provider: "vertex_ai" })],
  ]
  for (const table of [rows, rows.toReversed()].map(Object.fromEntries)) {
    const cost = async (model, provider) => (await from("liteLlm", table, million(model), { provider })).cost
    expect([await cost("azure_ai/big"), await cost("big", "azure_ai"), await cost("azure_ai/big-2026-01-01")]).toEqual([
      2, 2, 2,
    ])
    expect([await cost("azure/big"), await cost("big", "azure"), await cost("vertex_ai/gemini-x")]).toEqual([8, 8, 4])
  }
})

describe("Portkey", () => {
  const region = (rate) => ({ execution_modes: { standard: units({ request_token: rate }) } })
  const files = {
    openai: { "gpt-image-1": units({ request_text_token: 5, request_image_token: 10, response_image_token: 40 }) },
    "azure-openai": { big: units({ request_token: 1 }) },
    "azure-ai": { big: units({ request_token: 2 }), phi: units({ request_token: 3 }) },
    "bedrock-mantle": { big: units({ request_token: 4 }) },
    "perplexity-ai": { sonar: units({ request_token: 5 }) },
    newcomer: { big: units({ request_token: 6 }) },
    "vertex-ai": {
      big: { custom_pricing: { regions: { "us-east5": region(9), "global,us": region(7) } } },
      local: { custom_pricing: { regions: { "us-east5": region(8) } } },
    },
  }

  test.each([
    ["azure", "big", 1, false],
    ["azure-ai", "big", 2, false],
    ["azure", "phi", 3, false],
    ["bedrock-mantle", "big", 4, false],
    ["perplexity-ai", "sonar", 5, false],
    ["newcomer", "big", 6, false],
    ["vertex", "big", 7, false],
    ["vertex", "local", 8, true],
  ])("finds %s's %s", async (provider, model, cost, estimate) => {
    expect(await from("portkey", files, million(model), { provider })).toMatchObject({ cost, estimate })
  })

  test("reads an image model's units", async () => {
    const image = anthropic("gpt-image-1", 300, 1000, { input_tokens_details: { image_tokens: 200 } })
    expect(await from("portkey", files, image)).toMatchObject({ cost: 0.0425, estimate: false })
  })

  test("an update names the files that it missed", async () => {
    using folder = tempFolder()
    writeFileSync(join(folder.path, "openai.json"), JSON.stringify(files.openai))
    const { stdout, stderr } = await snap(["prices", "update", "--prices", `portkey=${folder.path}`, "--json"])
    expect(stderr).toMatch(/\d+ files of portkey could not be updated[\s\S]*anthropic\.json/)
    expect(JSON.parse(stdout)).toMatchObject([{ models: 1, warnings: expect.any(Array) }])
  })
})

describe("Retry-After", () => {
  const busy = (wait) => new Response(null, { status: 429, headers: { "retry-after": wait } })

  test("is waited for", async () => {
    let opensAt = 0
    using server = serve(() => {
      opensAt ||= Date.now() + 1000
      return Date.now() < opensAt ? busy("1") : Response.json({ "gpt-4o": liteLlm(2) })
    })
    expect((await priceWith(PriceSources.liteLlm({ url: server.url, cacheFolder: false }), million())).cost).toBe(2)
    expect(server.requests).toHaveLength(2)
  })

  test.each(["3600", new Date(Date.now() + 3_600_000).toUTCString()])(
    "beyond the time-out fails at once",
    async (wait) => {
      using server = serve(() => busy(wait))
      const error = await failure(priceWith(PriceSources.liteLlm({ url: server.url, cacheFolder: false }), million()))
      expect(error.message).toContain("asked for a wait of 3")
      expect(server.requests).toHaveLength(1)
    },
  )
})
