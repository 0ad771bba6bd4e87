import { expect, test } from "bun:test"
import * as fc from "fast-check"
import { digest } from "../../src/pricing/body-digest.ts"
import { inputItems, outputItems } from "../../src/pricing/rates.ts"
import { StreamDigest } from "../../src/pricing/stream-digest.ts"
import { LlmcostError } from "../../src/pricing.ts"
import { anthropicEvents, price, sse } from "./support.ts"

const settings = { seed: 3, numRuns: 1500 }

// Parts are drawn apart from their wholes, so many replies contradict themselves.
const count = fc.oneof(fc.nat(50), fc.nat(400_000), fc.integer({ min: -9, max: 0 }))
const counts = (...names) => Object.fromEntries(names.map((name) => [name, count]))
const details = fc.array(
  fc.record({ modality: fc.constantFrom("TEXT", "AUDIO", "IMAGE", "VIDEO", "DOCUMENT"), tokenCount: count }),
  { maxLength: 4 },
)
const whole = (...parts) => parts.reduce((sum, part) => sum + Math.max(0, part), 0)

/** A usage object, with the whole input and output that its format implies. */
const usage = fc.oneof(
  fc
    .record({
      ...counts("prompt_tokens", "completion_tokens", "total_tokens"),
      prompt_tokens_details: fc.record(counts("cached_tokens", "cache_write_tokens", "audio_tokens", "image_tokens")),
      completion_tokens_details: fc.record(counts("reasoning_tokens", "audio_tokens", "image_tokens")),
    })
    .map((u) => [
      u,
      whole(u.prompt_tokens),
      Math.max(whole(u.completion_tokens), u.total_tokens - whole(u.prompt_tokens)),
    ]),
  fc
    .record({
      ...counts("input_tokens", "output_tokens", "cache_read_input_tokens", "cache_creation_input_tokens"),
      cache_creation: fc.record(counts("ephemeral_1h_input_tokens", "ephemeral_5m_input_tokens")),
      server_tool_use: fc.record({ web_search_requests: fc.nat(5) }),
      speed: fc.constantFrom("fast", "standard"),
    })
    .map((u) => [
      u,
      whole(u.input_tokens, u.cache_read_input_tokens, u.cache_creation_input_tokens),
      whole(u.output_tokens),
    ]),
  fc
    .record({
      ...counts(
        "promptTokenCount",
        "candidatesTokenCount",
        "cachedContentTokenCount",
        "thoughtsTokenCount",
        "toolUsePromptTokenCount",
      ),
      promptTokensDetails: details,
      cacheTokensDetails: details,
      candidatesTokensDetails: details,
    })
    .map((u) => [
      u,
      whole(u.promptTokenCount, u.toolUsePromptTokenCount),
      whole(u.candidatesTokenCount, u.thoughtsTokenCount),
    ]),
)

const model = fc.constantFrom(
  "claude-sonnet-4-5",
  "claude-opus-4-6",
  "gpt-5.4",
  "gpt-4",
  "gpt-realtime",
  "gemini-2.5-flash",
  "gemini-3-pro-image-preview",
  "grok-4.5",
  "sonar-deep-research",
)
const tier = fc.constantFrom(undefined, "batch", "flex", "priority")

test("every token is charged exactly once, nothing is negative, and the parts add up to the total", async () => {
  await fc.assert(
    fc.asyncProperty(model, usage, tier, async (model, [usage, input, output], tier) => {
      const { cost, breakdown } = await price({ model, usage }, { tier })
      const charged = (items) =>
        breakdown.filter(({ item }) => items.includes(item)).reduce((sum, { count }) => sum + count, 0)
      expect([charged(inputItems), charged(outputItems)]).toEqual([input, output])
      expect(breakdown.every((charge) => charge.count > 0 && charge.rate > 0 && charge.cost > 0)).toBe(true)
      expect(breakdown.reduce((sum, charge) => sum + charge.cost, 0)).toBeCloseTo(cost, 10)
    }),
    settings,
  )
})

const keys =
  "model usage usageMetadata response message steps iterations type cost is_byok prompt_tokens input_tokens inputTokens promptTokenCount total_tokens billed_units meta output candidates created service_tier custom_id".split(
    " ",
  )
const { body } = fc.letrec((tie) => ({
  body: fc.dictionary(fc.constantFrom(...keys), tie("value"), { maxKeys: 6 }),
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom("gpt-5", "message", "compaction", "12", null, true),
    count,
    fc.double(),
    fc.string(),
    tie("body"),
    fc.array(tie("body"), { maxLength: 2 }),
  ),
}))

test("any body gives a sound price or a typed error, and its digest gives the same", async () => {
  const outcome = (value) =>
    price(value, { defaultModel: "gpt-5" }).catch((error) =>
      error instanceof LlmcostError ? error.name : Promise.reject(error),
    )
  await fc.assert(
    fc.asyncProperty(body, body, async (outer, usage) => {
      const reply = JSON.parse(JSON.stringify({ usage, ...outer }))
      const result = await outcome(reply)
      if (typeof result !== "string") expect(result.cost >= 0 && Number.isFinite(result.cost)).toBe(true)
      expect(await outcome(JSON.stringify(digest(reply)))).toEqual(result)
    }),
    settings,
  )
})

test("a stream folds the same wherever it is split", () => {
  const bytes = Buffer.from(sse(...anthropicEvents).replaceAll("\n", "\r\n"))
  fc.assert(
    fc.property(fc.array(fc.nat(bytes.length)), (cuts) => {
      const stream = new StreamDigest()
      const borders = [0, ...cuts.sort((a, b) => a - b)]
      for (const [index, start] of borders.entries()) stream.push(bytes.subarray(start, borders[index + 1]))
      expect(stream.finish()).toEqual(digest(anthropicEvents))
    }),
    settings,
  )
})
