/** A meter with a notebook in place of the engine, in front of a loopback server. */
import { isMetered } from "../../src/pricing/endpoints.ts"
import { priceResponse } from "../../src/pricing.ts"
import { Meter } from "../../src/worker/meter.ts"

/** The price of a reported digest, or null if it has none. */
const costOf = ({ digest, callee }) =>
  priceResponse(digest, { ...callee, at: "2026-11-02T12:00:00Z" }).then(
    ({ cost }) => cost,
    () => null,
  )

/** `answer(request, path)` gives a Response, or a value to send as JSON. `admit` stands for the wait for money. */
export const startMeter = (answer, admit = async () => {}) => {
  const told = []
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    idleTimeout: 0,
    fetch: async (request) => {
      const reply = await answer(request, new URL(request.url).pathname)
      return reply instanceof Response ? reply : Response.json(reply)
    },
  })
  const files = new Map()
  const heard = new EventTarget()
  const meter = new Meter(async (message) => {
    if (message.type === "remember") return files.set(message.file, [message.facts]) && []
    if (message.type === "recall") return files.get(message.file) ?? []
    told.push(message)
    heard.dispatchEvent(new Event(message.type))
    if (message.type === "call") await admit()
    return []
  })
  const metered = (input, init) => {
    const url = input.url ?? String(input)
    if (!isMetered(init?.method ?? input.method ?? "GET", url)) return fetch(input, init)
    const send = (signal, body) => fetch(input, { ...init, signal, ...(body && { body }) })
    return meter.fetch({ url, input, init, send })
  }
  const { origin } = server.url
  const of = (type) => told.filter((message) => message.type === type)
  return {
    url: origin,
    meter,
    told,
    of,
    fetch: metered,
    post: (path, body, init = {}) => metered(origin + path, { method: "POST", body: JSON.stringify(body), ...init }),
    get: async (path, init) => (await metered(origin + path, init)).text(),
    hears: (type) => new Promise((resolve) => heard.addEventListener(type, resolve, { once: true })),
    /** Ends the attempt, and prices its messages of one type. */
    costs: async (type = "reply") => {
      await meter.finish()
      return Promise.all(of(type).map(costOf))
    },
    [Symbol.dispose]: () => void server.stop(true),
  }
}

/** A response that comes in the given pieces. A promise among them holds up the rest. */
export const inPieces = (pieces, headers = { "content-type": "text/event-stream" }) =>
  new Response(
    async function* () {
      for (const piece of pieces) {
        if (piece instanceof Promise) await piece
        else yield piece
      }
    },
    { headers },
  )
