import { describe, expect, test } from "bun:test"
import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { digest } from "../../src/pricing/body-digest.ts"
import { sharedData } from "../support/cli.ts"
import { anthropic, chat, price, sse } from "./support.ts"

const interaction = (usage) => ({ id: "i", model: "gemini-2.5-flash", usage })
const thought = interaction({ total_input_tokens: 2000, total_output_tokens: 100, total_thought_tokens: 300 })
const response = (more) => ({ ...anthropic("gpt-4o", 2000, 0, { input_tokens_details: {} }), ...more })
const search = { type: "web_search_call", status: "completed" }
const drawn = (model) =>
  response({
    tools: [{ type: "image_generation", model }],
    tool_usage: { image_gen: { input_tokens: 300, input_tokens_details: { image_tokens: 200 }, output_tokens: 1000 } },
  })
const turn = (type, model, output) => ({ type, model, input_tokens: 1000, output_tokens: output })
const attempts = (output) => [
  turn("message", "claude-fable-5", output),
  turn("fallback_message", "claude-opus-4-8", 200),
]
const declined = (category) => ({ type: "fallback", trigger: { type: "refusal", category } })
const fallback = (output, ...content) => ({
  ...anthropic("claude-opus-4-8", 1000, 200, { iterations: attempts(output) }),
  content,
})
const refused = (category, output) => ({
  ...anthropic("claude-fable-5", 1000, output),
  stop_details: { type: "refusal", category },
})
const nova = (type) => ({ modelId: "us.amazon.nova-pro-v1:0", usage: { inputTokens: 10_000 }, serviceTier: { type } })
const nested = (inputTokens, outputTokens) => ({ model: "claude-sonnet-4-5", usage: { inputTokens, outputTokens } })

test.each([
  ["an interaction's thoughts are output", thought, 0.0016, false],
  ["a streamed interaction", sse({ event_type: "interaction.completed", interaction: thought }), 0.0016, false],
  [
    "an interaction's audio and tool prompt",
    interaction({
      total_input_tokens: 2000,
      total_tool_use_tokens: 1000,
      input_tokens_by_modality: [{ modality: "audio", tokens: 2000 }],
    }),
    0.0023,
    false,
  ],
  ["an unknown shape with a total", { model: "gpt-4o", usage: { read: 9, total_tokens: 1000 } }, 0.0025, true],
  ["a total beyond the known counts", anthropic("gpt-4o", 1000, 0, { total_tokens: 5000 }), 0.0025, true],
  ["an embedding's total", { model: "text-embedding-3-small", usage: { total_tokens: 1000 } }, 0.00002, false],
  ["the image tool, at its own model's rates", drawn("gpt-image-1.5"), 0.0391, false],
  ["the image tool in a stream", sse({ type: "response.completed", response: drawn("gpt-image-1.5") }), 0.0391, false],
  ["the image tool with no model", drawn(undefined), 0.0475, true],
  ["an image with no counts", response({ output: [{ type: "image_generation_call" }] }), 0.005, true],
  ["an unknown tool's counts", response({ tool_usage: { video_gen: { seconds: 4 } } }), 0.005, true],
  ["billable searches", response({ output: [search], tool_usage: { web_search: { num_requests: 2 } } }), 0.025, false],
  ["no billable search", response({ output: [search], tool_usage: { web_search: { num_requests: 0 } } }), 0.005, false],
  ["a fallback after some output", fallback(100), 0.025, false],
  ["a fallback after a free refusal", fallback(0, declined("cyber")), 0.01, false],
  ["a fallback after a billed refusal", fallback(0, declined("bio")), 0.02, false],
  ["a fallback after a refusal of unknown kind", fallback(0), 0.01, true],
  [
    "a streamed fallback",
    sse(
      { type: "message_start", message: anthropic("claude-fable-5", 1000, 0) },
      { type: "content_block_start", content_block: declined("bio") },
      { type: "message_delta", usage: { output_tokens: 200, iterations: attempts(0) } },
    ),
    0.02,
    false,
  ],
  ["a free refusal", refused(null, 0), 0, false],
  ["a refusal after some output", refused("cyber", 100), 0.015, false],
  ["Bedrock's default tier", nova("default"), 0.008, false],
  ["Bedrock's flex tier", nova("flex"), 0.004, true],
  ["Bedrock's priority tier", nova("priority"), 0.014, true],
  ["nested counts", nested({ total: 3000, noCache: 1000, cacheRead: 2000 }, { total: 100 }), 0.0051, false],
  [
    "nested counts with no totals",
    nested({ noCache: 1000, cacheRead: 2000 }, { text: 40, reasoning: 60 }),
    0.0051,
    false,
  ],
  ["an alias, at the rates of the model that it moved to", chat("mistral-large-latest", 1000, 0), 0.0005, true],
  ["a model that names its version", chat("mistral-large-2512", 1000, 0), 0.0005, false],
  ["an alias within one version", chat("claude-3-5-haiku-latest", 1000, 0), 0.0008, false],
])("%s", async (_, reply, cost, estimate) => {
  expect(await price(reply)).toMatchObject({ cost, estimate })
  expect(await price(JSON.stringify(digest(reply)))).toMatchObject({ cost, estimate })
})

test("an alias that moves is an estimate, except at the user's own rates", async () => {
  for (const model of ["mistral-small-latest", "mistral/mistral-large-latest"])
    expect((await price(chat(model, 10, 1))).notes).toEqual([expect.stringContaining("alias")])
  const pricing = { inputCostPer1M: 1, outputCostPer1M: 1 }
  expect((await price(chat("mistral-small-latest", 10, 1), { pricing })).estimate).toBe(false)
})

const replies = join(sharedData, "../faults/inputs/replies")

describe.skipIf(!existsSync(replies))("sample replies", () => {
  test.each(
    [
      ["interactions", 0.0228],
      ["image-tool", 0.17015],
      ["mistral-large-latest", 0.065],
      ["billable-searches", 0.0135],
      ["fallback-midstream", 0.525],
      ["bedrock-flex", 0.056, "us.amazon.nova-pro-v1:0"],
      ["gateway-v3-usage", 0.045, "claude-sonnet-4-5"],
    ].map(([name, cost, model]) => ({ name, cost, model })),
  )("$name", async ({ name, cost, model }) => {
    expect((await price(readFileSync(join(replies, `${name}.json`)), { model })).cost).toBe(cost)
  })
})
