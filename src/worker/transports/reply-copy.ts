/** A copy for the meter of a reply that arrives through `node:http` or `node:http2`. The caller gets the original. */
import type { Readable, Transform } from "node:stream"

export interface IncomingBody {
  readonly body: Readable
  /** Once the body has stopped, whether it came to its proper end. */
  readonly isWhole: () => boolean
}

export interface ReplyHead {
  readonly status: number
  readonly headers: object
}

export interface BodyCopy {
  /** Call once, when the head has arrived. */
  readonly toResponse: (head: ReplyHead) => Response
  /** Copies no more. */
  readonly stop: () => void
}

/** Leaves out what `Headers` refuses, such as the `:path` of HTTP/2. */
export const toHeaders = (given: object): Headers =>
  new Headers(
    Object.entries(given)
      .map(([name, value]): [string, string] => [name, String(value)])
      .filter(([name, value]) => /^[\w-]+$/.test(name) && /^[\t -~]*$/.test(value)),
  )

/** Unlike `fetch`, these modules leave a body compressed. One that is cut short gives what it has. */
const decoderFor = (headers: Headers): Transform | undefined => {
  const encoding = headers.get("content-encoding")?.trim().toLowerCase() ?? ""
  if (!/^((x-)?gzip|deflate|br|zstd)$/.test(encoding)) return undefined
  const zlib = process.getBuiltinModule("node:zlib")
  const { BROTLI_OPERATION_FLUSH, ZSTD_e_flush, Z_SYNC_FLUSH } = zlib.constants
  if (encoding === "br") return zlib.createBrotliDecompress({ finishFlush: BROTLI_OPERATION_FLUSH })
  if (encoding === "zstd") return zlib.createZstdDecompress({ finishFlush: ZSTD_e_flush })
  return zlib.createUnzip({ finishFlush: Z_SYNC_FLUSH })
}

/** As with `fetch`, the body is read even if the caller never reads it, and its end waits until it is `metered`. */
export const copyOfBody = ({ body, isWhole }: IncomingBody, metered: Promise<void>): BodyCopy => {
  const copied = new (process.getBuiltinModule("node:stream").PassThrough)()
  let state: "copying" | "whole" | "broken" | "stopped" = "copying"
  let hasHead = false
  const end = (whole: boolean): void => {
    if (state !== "copying") return
    state = whole ? "whole" : "broken"
    copied.end()
  }

  const push = body.push.bind(body)
  body.push = (chunk, encoding) => {
    if (chunk === null) {
      end(isWhole())
      // The meter learns that no head will come only when the stream closes, which needs this end.
      if (!hasHead) return push(null)
      void metered.then(() => push(null))
      return false
    }
    if (state !== "copying") return push(chunk, encoding)
    copied.write(chunk)
    push(chunk, encoding)
    return true
  }
  body.once("close", () => end(false))

  const toResponse = ({ status, ...head }: ReplyHead): Response => {
    hasHead = true
    // HTTP/2 reads nothing until it is asked to.
    process.nextTick(() => body.read(0))
    const headers = toHeaders(head.headers)
    // Its errors reach the meter through the iterator.
    const decoder = decoderFor(headers)?.on("error", () => {})
    const chunks = (decoder ? copied.pipe(decoder) : copied)[Symbol.asyncIterator]()
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const { done, value } = await chunks.next()
      if (!done) controller.enqueue(value)
      else if (state === "broken") throw new Error("The reply was cut short.")
      else controller.close()
    }
    const hasBody = ![204, 205, 304].includes(status)
    const init = { status: status >= 200 && status < 600 ? status : 502, headers }
    return new Response(hasBody ? new ReadableStream({ pull }, { highWaterMark: 0 }) : null, init)
  }
  const stop = (): void => {
    state = "stopped"
    copied.destroy()
  }
  return { toResponse, stop }
}
