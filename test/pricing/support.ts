import { existsSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { priceBody, priceResponse } from "../../src/pricing.ts"
import { sharedData } from "../support/cli.ts"

export const samples = join(sharedData, "pricing")
export const hasSamples = existsSync(samples)

/** Rates change, so every expected cost is that of one moment. */
export const at = "2026-11-02T12:00:00Z"

export const price = (body, options = {}) => priceResponse(body, { at, ...options })
export const cost = async (body, options = {}) => (await price(body, options)).cost
export const failure = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`priced at ${value.cost}`)),
    (error) => error,
  )
export const priceWith = (layer, body, options = {}) =>
  Effect.runPromise(Effect.provide(priceBody(body, { at, ...options }), layer))

export const chat = (model, prompt, completion, more = {}) => ({
  model,
  usage: { prompt_tokens: prompt, completion_tokens: completion, ...more },
})
export const anthropic = (model, input, output, more = {}) => ({
  model,
  usage: { input_tokens: input, output_tokens: output, ...more },
})
export const gemini = (modelVersion, prompt, candidates, more = {}) => ({
  modelVersion,
  usageMetadata: { promptTokenCount: prompt, candidatesTokenCount: candidates, ...more },
})

export const sse = (...events) =>
  events.map((event) => `data: ${typeof event === "string" ? event : JSON.stringify(event)}\n\n`).join("")

export const anthropicEvents = [
  {
    type: "message_start",
    message: { id: "msg_1", ...anthropic("claude-sonnet-4-5", 100, 1, { cache_read_input_tokens: 1000 }) },
  },
  { type: "content_block_delta", delta: { type: "text_delta", text: "héllo 😀" } },
  { type: "message_delta", usage: { output_tokens: 20 } },
  { type: "message_delta", usage: { input_tokens: null, cache_read_input_tokens: null, output_tokens: 50 } },
  { type: "message_stop" },
]

/** A loopback server that records its requests. It stops at the end of a `using` block. */
export const serve = (answer) => {
  const requests = []
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: (request) => {
      const url = new URL(request.url)
      requests.push({ path: url.pathname + url.search, headers: Object.fromEntries(request.headers) })
      return answer(url, requests.length)
    },
  })
  return { url: server.url.origin, requests, [Symbol.dispose]: () => void server.stop(true) }
}

/** Serves the sample tables under their own paths. */
export const serveSamples = () =>
  serve(({ pathname }) =>
    existsSync(join(samples, pathname))
      ? new Response(Bun.file(join(samples, pathname)))
      : new Response(null, { status: 404 }),
  )

/** Points every live source at a server, so that none can reach its real host. */
export const sourceUrls = (origin) => ({
  SNAP_OPENROUTER_URL: `${origin}/openrouter-models.json`,
  SNAP_LITELLM_URL: `${origin}/litellm.json`,
  SNAP_PORTKEY_URL: `${origin}/portkey`,
  SNAP_HELICONE_URL: `${origin}/helicone-reconstructed.json`,
})

/** Sets environment variables until the end of a `using` block. */
export const withEnv = (values) => {
  const before = Object.keys(values).map((name) => [name, process.env[name]])
  Object.assign(process.env, values)
  return {
    [Symbol.dispose]: () => {
      for (const [name, value] of before) {
        if (value === undefined) delete process.env[name]
        else process.env[name] = value
      }
    },
  }
}
