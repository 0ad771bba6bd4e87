/**
 * Stands in for LLM providers on loopback, and keeps its own bill. The prices are written here from the providers'
 * lists, so that the bill owes nothing to snap's pricing.
 *
 * A request is billed one input token for every four bytes, and `outputTokens` or else its own cap. Words in a prompt
 * steer one call, through any client:
 * - `[hold]` waits for `release()`: a stream after its first event, anything else before it answers.
 * - `[drop]` is billed, and then its connection breaks before any counts are sent.
 * - `[fail]` gets a 500 and is not billed.
 * - `[cached]` has half of its input read from the cache.
 * - `[output 300]` gives that many output tokens, within its cap.
 */
import { createServer } from "node:http"
import { textRoutes } from "./provider-text.ts"

/** Dollars for a million tokens. */
const listPrices = {
  "gpt-4o-mini": { input: 0.15, cached: 0.075, output: 0.6 },
  "gpt-4o": { input: 2.5, cached: 1.25, output: 10 },
  "gpt-4.1": { input: 2, cached: 0.5, output: 8 },
  "gpt-5": { input: 1.25, cached: 0.125, output: 10 },
  "claude-haiku-4-5": { input: 1, cached: 0.1, output: 5 },
  "claude-sonnet-4-5": { input: 3, cached: 0.3, output: 15 },
  "claude-sonnet-4-6": { input: 3, cached: 0.3, output: 15 },
  "gemini-2.5-flash": { input: 0.3, cached: 0.03, output: 2.5 },
  "gemini-2.5-pro": { input: 1.25, cached: 0.125, output: 10 },
}

const parsed = (text) => {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

const refusal = (status, message) => ({ status, json: { error: { message } } })

/**
 * `routes` are tried before the built-in ones. Each is `[pattern, answer]`: the pattern is matched against
 * "METHOD /path", and `answer({ id, body, bytes, headers, match, query, tokens, charge })` gives `{ json }`, or
 * `{ type, chunks }` for a stream or for bytes, with `status` and `headers` if it likes. `tokens(model, cap)` bills a
 * text call and gives its counts; `charge(usd, details)` bills anything else.
 */
export const startProvider = ({ latency = 0, outputTokens = 500, prices = {}, routes = [] } = {}) => {
  /** What was billed: `{ path, headers, body, usd }`, and for text `model`, `input`, `cached` and `output`. */
  const calls = []
  let held = Promise.withResolvers()
  let inFlight = 0
  let mostInFlight = 0

  const answer = async (request, bytes, text) => {
    const { pathname: path, searchParams: query } = new URL(request.url, "http://provider")
    const { headers } = request
    const body = parsed(text)
    const charge = (usd, details) => void calls.push({ path, headers, body, usd, ...details })
    const tokens = (model, cap) => {
      const rates = prices[model] ?? listPrices[model]
      if (rates === undefined) throw new Error(`The model ${model} does not exist.`)
      const input = Math.ceil(bytes.length / 4)
      const cached = text.includes("[cached]") ? Math.floor(input / 2) : 0
      const output = Math.min(Number(/\[output (\d+)\]/.exec(text)?.[1] ?? outputTokens), cap ?? Infinity)
      const usd =
        ((input - cached) * rates.input + cached * (rates.cached ?? rates.input) + output * rates.output) / 1e6
      charge(usd, { model, input, cached, output })
      return { input, cached, output }
    }
    if (text.includes("[fail]")) return refusal(500, "The server had an error.")
    for (const [pattern, route] of [...routes, ...textRoutes]) {
      const match = pattern.exec(`${request.method} ${decodeURIComponent(path)}`)
      if (match === null) continue
      try {
        return await route({ id: crypto.randomUUID(), body, bytes, headers, match, query, tokens, charge })
      } catch (error) {
        return refusal(400, error.message)
      }
    }
    return refusal(404, `Nothing is served at ${request.method} ${path}.`)
  }

  const serve = async (request, response) => {
    const sent = Buffer.concat(await Array.fromAsync(request))
    const bytes = request.headers["content-encoding"] === "zstd" ? Bun.zstdDecompressSync(sent) : sent
    const text = bytes.toString()
    const hold = text.includes("[hold]") && held.promise
    const isDropped = text.includes("[drop]")
    const { status = 200, headers, json, type = "application/json", chunks } = await answer(request, bytes, text)
    if (latency > 0) await Bun.sleep(latency)
    const pieces = chunks ?? [JSON.stringify(json)]
    if (pieces.length === 1) {
      await hold
      if (isDropped) return response.destroy()
    }
    response.writeHead(status, { "content-type": type, ...headers })
    for (const piece of pieces.slice(0, -1)) {
      await new Promise((resolve) => response.write(piece, resolve))
      await hold
      if (isDropped) return response.destroy()
    }
    response.end(pieces.at(-1))
  }

  const listener = async (request, response) => {
    mostInFlight = Math.max(mostInFlight, ++inFlight)
    // A client may hang up at any moment.
    await serve(request, response).catch(() => response.destroy())
    inFlight--
  }
  const server = createServer(listener).listen(0, "127.0.0.1")

  return {
    url: `http://127.0.0.1:${server.address().port}`,
    calls,
    /** Serves a request, for a server of another kind (TLS, HTTP/2) that is to share this bill. */
    listener,
    /** The dollars owed for all calls, or for those that `filter` picks. */
    bill: (filter = () => true) => calls.filter(filter).reduce((sum, call) => sum + call.usd, 0),
    inFlight: () => inFlight,
    mostInFlight: () => mostInFlight,
    /** Lets the calls that are held now go on. Later ones are held again. */
    release: () => {
      held.resolve()
      held = Promise.withResolvers()
    },
    [Symbol.dispose]: () => {
      held.resolve()
      server.closeAllConnections()
      server.close()
    },
  }
}
