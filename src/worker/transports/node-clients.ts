/**
 * Routes the LLM calls that a task makes with `node:http`, `node:https` or `node:http2` through its meter. The runtime
 * announces each request on a diagnostics channel, so it does not matter how the module was imported, or when.
 */
import type { ClientRequest, IncomingMessage } from "node:http"
import type { ClientHttp2Stream, IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http2"
import { registry } from "../../define/registry.ts"
import { runtime } from "../../platform/runtime.ts"
import { meterRequest, type NodeRequest } from "./held-request.ts"
import { meterFor, noteUnmetered } from "./route.ts"

/** Says whether the request is metered. */
const route = (request: NodeRequest): boolean => {
  const meter = meterFor(request.method, request.url)
  if (meter !== undefined) meterRequest(request, meter)
  return meter !== undefined
}

const onHttp = ({ request }: { readonly request: ClientRequest }): void => {
  const { method, protocol, host, path } = request
  const isMetered = route({
    stream: request,
    method,
    // A request to a proxy has the whole URL for its path.
    url: path.startsWith("/") ? `${protocol}//${request.getHeader("host") ?? host}${path}` : path,
    headers: () => request.getHeaders(),
    connected: "socket",
    headOf: ({ statusCode, headers }: IncomingMessage) => ({ status: statusCode ?? 0, headers }),
    reply: (body: IncomingMessage) => ({ body, isWhole: () => body.complete }),
  })
  // If a reused connection breaks, Deno sends the request again by itself. That could be billed twice, and it hangs
  // when the body was written late.
  if (isMetered && runtime === "deno") Reflect.set(request, "_retrying", true)
}

const onHttp2 = ({ stream, headers }: { readonly stream: ClientHttp2Stream; readonly headers: OutgoingHttpHeaders }) =>
  route({
    stream,
    method: String(headers[":method"] ?? "GET"),
    url: `${headers[":scheme"] ?? "https"}://${headers[":authority"] ?? headers.host}${headers[":path"] ?? "/"}`,
    headers: () => headers,
    hasEnded: stream.writableEnded,
    headOf: (replied: IncomingHttpHeaders) => ({ status: Number(replied[":status"]), headers: replied }),
    reply: { body: stream, isWhole: () => !stream.rstCode && !stream.destroyed },
  })

/** These can only be watched, not held. */
const onUndici = ({ request }: { readonly request: Record<"method" | "origin" | "path", string> }): void => {
  if (!registry.insideFetch?.getStore()) noteUnmetered(request.method, request.origin + request.path)
}

export const watchNodeClients = (): void => {
  const { subscribe } = process.getBuiltinModule("node:diagnostics_channel")
  const listen = (channel: string, listener: (message: never) => void): void =>
    subscribe(channel, (message) => Reflect.apply(listener, undefined, [message]))
  listen("http.client.request.created", onHttp)
  listen("http2.client.stream.created", onHttp2)
  registry.insideFetch = new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)()
  listen("undici:request:create", onUndici)
}
