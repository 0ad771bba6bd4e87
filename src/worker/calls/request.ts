/** Reads an outgoing request, whatever form its body has, and leaves it fit to be sent. */
import type { OutgoingCall } from "../../define/registry.ts"
import { type Fields, fields, parsedJson } from "../../pricing/digest.ts"

export interface ReadRequest {
  readonly url: string
  readonly headers: Headers
  /** Parsed JSON, a form, or undefined for anything else. */
  readonly body: unknown
  /** The members of the JSON or the form. */
  readonly members: Fields
  /** The body before any compression. Absent for a `FormData`, whose files need not be read. */
  readonly bytes: Uint8Array | undefined
  readonly send: OutgoingCall["send"]
  readonly isSealed?: boolean | undefined
}

export const methodOf = ({ input, init }: OutgoingCall): string =>
  init?.method ?? (input instanceof Request ? input.method : "GET")

export const signalOf = ({ input, init }: OutgoingCall): AbortSignal | undefined =>
  init?.signal ?? (input instanceof Request ? input.signal : undefined)

/** No provider takes a larger request, and a small compressed body can stand for any size. */
const maxOutputLength = 512 * 2 ** 20

const decompressors = new Map<string, "gunzipSync" | "inflateSync" | "brotliDecompressSync" | "zstdDecompressSync">([
  ["gzip", "gunzipSync"],
  ["deflate", "inflateSync"],
  ["br", "brotliDecompressSync"],
  ["zstd", "zstdDecompressSync"],
])

/** Undefined if the bytes are not what the header says. The provider will refuse them with its own error. */
const decompressed = (bytes: Uint8Array<ArrayBuffer>, headers: Headers): Uint8Array<ArrayBuffer> | undefined => {
  const name = decompressors.get(headers.get("content-encoding")?.trim().toLowerCase() ?? "")
  try {
    return name === undefined ? bytes : process.getBuiltinModule("node:zlib")[name](bytes, { maxOutputLength })
  } catch {
    return undefined
  }
}

const parse = async (bytes: Uint8Array<ArrayBuffer>, headers: Headers): Promise<unknown> => {
  const type = headers.get("content-type") ?? ""
  if (!/^multipart\/form-data/i.test(type)) {
    const mayBeJson = /^\s*[{[]/.test(new TextDecoder().decode(bytes.subarray(0, 1024)))
    return mayBeJson ? parsedJson(new TextDecoder().decode(bytes)) : undefined
  }
  return new Response(bytes, { headers: { "content-type": type } }).formData().catch(() => undefined)
}

const membersOf = (body: unknown): Fields => (body instanceof FormData ? Object.fromEntries(body) : fields(body))

const canBeReadOnce = (body: unknown): boolean =>
  typeof body === "object" && body !== null && (body instanceof ReadableStream || Symbol.asyncIterator in body)

export const readRequest = async ({ url, input, init, send, isSealed }: OutgoingCall): Promise<ReadRequest> => {
  const request = input instanceof Request ? input : undefined
  const headers = new Headers(init?.headers ?? request?.headers)
  const given = init?.body ?? undefined
  if (given instanceof FormData) return { url, headers, body: given, members: membersOf(given), bytes: undefined, send }

  const holder = given === undefined ? request?.clone() : new Response(given)
  const sent = new Uint8Array((await holder?.arrayBuffer()) ?? new ArrayBuffer(0))
  const bytes = decompressed(sent, headers)
  const body = bytes && (await parse(bytes, headers))
  return {
    url,
    headers,
    body,
    members: membersOf(body),
    bytes,
    isSealed,
    send: canBeReadOnce(given) ? (signal, replacement = sent) => send(signal, replacement) : send,
  }
}
