/** A server on loopback that takes a program's requests through its attempt's meter to their providers. */
import { once } from "node:events"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import type { OutgoingCall } from "../../define/registry.ts"
import { fields } from "../../pricing/digest.ts"
import { isMetered } from "../../pricing/endpoints.ts"
import { Addresses } from "./addresses.ts"
import { isSubscription, notRelayed } from "./coding-agents.ts"
import { passBack, toCall } from "./forward.ts"

export interface ServerOptions {
  /** The task that the calls are booked to. */
  readonly taskId: string
  readonly meter: (call: OutgoingCall) => Promise<Response>
  readonly warn: (text: string) => void
  readonly relaySubscription: boolean
}

/** In a shape that the SDKs of OpenAI, Anthropic and Google all read. */
const errorBody = (code: number, type: string, message: string): string =>
  JSON.stringify({ type: "error", error: { type, code, status: type.toUpperCase(), message: `snap: ${message}` } })

const answer = (response: ServerResponse, status: number, type: string, message: string): void => {
  const retry = status < 500 && { "x-should-retry": "false" }
  response.writeHead(status, { "content-type": "application/json", ...retry }).end(errorBody(status, type, message))
}

/**
 * Clients retry a 429, take a 401 or a 403 for a bad key, and try a 400 again with fewer features. Codex, which names
 * itself in `originator`, is the exception: it retries a 402 five times, and gives up at once on a 400.
 */
const refusedStatus = ({ headers }: IncomingMessage): number => (/^codex/i.test(`${headers.originator}`) ? 400 : 402)

/** Codex falls back on HTTP at once for this status, and only after several tries for any other. */
const declinedStatus = 426
const noWebSockets = "The gateway cannot meter a WebSocket. Use HTTP."

const reasonOf = (error: unknown): string =>
  [fields(error).message, fields(fields(error).cause).message].filter(Boolean).join(": ")

export class GatewayServer {
  readonly addresses: Addresses
  /** How many requests it has turned away for a budget or a subscription, by the reason given. */
  readonly refusals = new Map<string, number>()
  /** Whether any request has come that may cost money. */
  sawCall = false
  readonly close: () => void
  private readonly options: ServerOptions

  private constructor(options: ServerOptions, port: unknown, close: () => void) {
    this.options = options
    this.addresses = new Addresses(`http://127.0.0.1:${port}`, options.taskId)
    this.close = close
  }

  static async start(options: ServerOptions): Promise<GatewayServer> {
    const server = createServer({ requestTimeout: 0 })
    // Closing an idle connection would race with the client's next request on it.
    server.keepAliveTimeout = 0
    await once(server.listen(0, "127.0.0.1"), "listening")
    const gateway = new GatewayServer(options, fields(server.address()).port, () => {
      server.closeAllConnections()
      server.close()
    })
    // With no listener for upgrades, a request for one arrives here like any other.
    server.on("request", (request, response) => void gateway.serve(request, response))
    return gateway
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const target = this.addresses.targetOf(request.url ?? "")
    if (target === undefined) return answer(response, 404, "not_found", "The gateway has no such address.")
    if (/websocket/i.test(request.headers.upgrade ?? ""))
      return answer(response.setHeader("connection", "close"), declinedStatus, "not_supported", noWebSockets)
    if (isSubscription(request.headers) && !this.options.relaySubscription) return this.refuse(response, notRelayed)

    const client = new AbortController()
    response.once("close", () => response.writableEnded || client.abort())
    try {
      const call = await toCall(request, target, client.signal)
      const isCall = isMetered(request.method ?? "GET", call.url)
      this.sawCall ||= isCall
      const reply = await (isCall ? this.options.meter(call) : call.send(client.signal))
      await passBack(reply, response, client.signal, this.redirectOf(reply, target, isCall))
    } catch (error) {
      // A reply that broke off must not look whole.
      if (response.headersSent || client.signal.aborted) response.destroy()
      else if (/^(BudgetExceeded|Unpriced)$/.test(String(fields(error).name))) this.refuse(response, reasonOf(error))
      else answer(response, 502, "api_error", `The call to ${target.host} failed. ${reasonOf(error)}`)
    }
  }

  private refuse(response: ServerResponse, reason: string): void {
    this.refusals.set(reason, (this.refusals.get(reason) ?? 0) + 1)
    answer(response, refusedStatus(response.req), "billing_error", reason)
  }

  /** The client follows a redirect, and stays behind the gateway if that leads to a configured provider. */
  private redirectOf({ status, headers }: Response, target: URL, isCall: boolean): string | undefined {
    const location = status >= 300 && status < 400 ? headers.get("location") : null
    const next = location === null ? null : URL.parse(location, target.origin + target.pathname)
    if (next === null) return undefined
    const address = this.addresses.addressOf(next)
    if (address === undefined && isCall)
      this.options.warn(`${target.host} redirected a call to ${next.host}, where snap cannot meter it.`)
    return address ?? next.href
  }
}
