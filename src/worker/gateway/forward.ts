/** Passes one request on to its provider, and the reply back. */
import { Buffer } from "node:buffer"
import { once } from "node:events"
import type { IncomingMessage, ServerResponse } from "node:http"
import { type OutgoingCall, registry } from "../../define/registry.ts"
import { withoutTimeout } from "../../platform/patient-fetch.ts"

/** These describe one connection, and each side of the gateway has its own. */
const ofOneHop = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|http2-settings)$/

/** `fetch` writes these itself, and asks only for encodings that it can decode. */
const setByFetch = /^(host|content-length|expect|accept-encoding)$/

const decodedByFetch = /^(gzip|deflate|br|zstd)$/i

const headersFor = (request: IncomingMessage, { username, password }: URL): Headers => {
  const headers = new Headers()
  for (const [name, values = []] of Object.entries(request.headers))
    if (!ofOneHop.test(name) && !setByFetch.test(name)) for (const value of [values].flat()) headers.append(name, value)
  if (username + password !== "" && !headers.has("authorization"))
    headers.set(
      "authorization",
      `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString("base64")}`,
    )
  return headers
}

/** Reads the whole request, since its worst case must be known before any of it is sent. */
export const toCall = async (request: IncomingMessage, target: URL, signal: AbortSignal): Promise<OutgoingCall> => {
  const { method = "GET" } = request
  const bytes = Buffer.concat(await Array.fromAsync<Uint8Array>(request))
  const url = target.origin + target.pathname + target.search
  const init = { method, headers: headersFor(request, target), body: bytes.length > 0 ? bytes : null, signal }
  // A model may think for many minutes. How long to wait is the client's choice.
  const asItIs = { redirect: "manual", ...withoutTimeout } as const
  const send: OutgoingCall["send"] = (signal, body) =>
    (registry.unwatchedFetch ?? fetch)(url, { ...init, ...asItIs, signal, body: body ?? init.body })
  return { url, input: url, init, send }
}

/** Writes each piece of a reply as it arrives. `location` replaces the reply's own. */
export const passBack = async (
  reply: Response,
  response: ServerResponse,
  signal: AbortSignal,
  location: string | undefined,
): Promise<void> => {
  const isDecoded = decodedByFetch.test(reply.headers.get("content-encoding") ?? "")
  for (const [name, value] of reply.headers)
    if (!ofOneHop.test(name) && !(isDecoded && /^content-(encoding|length)$/.test(name)))
      response.appendHeader(name, value)
  if (location !== undefined) response.setHeader("location", location)
  response.writeHead(reply.status).flushHeaders()
  for await (const piece of reply.body ?? []) if (!response.write(piece)) await once(response, "drain", { signal })
  response.end()
}
