/**
 * Shows the meter a request of `node:http` or `node:http2` as if it were a `fetch`. The request stays the caller's own,
 * with its agent, proxy and TLS options: its body is only held back until the meter lets it go.
 */
import type { EventEmitter } from "node:events"
import type { CurrentAttempt } from "../../define/registry.ts"
import { copyOfBody, type IncomingBody, type ReplyHead, toHeaders } from "./reply-copy.ts"

type Sender = EventEmitter & Record<"write" | "end", (...args: Array<never>) => unknown>

export interface NodeRequest {
  readonly stream: Sender & { destroy(error?: Error): unknown }
  readonly method: string
  readonly url: string
  /** They may change until the body is written. */
  readonly headers: () => object
  /** The event by which it gets a connection, if it may have to wait for one. */
  readonly connected?: string
  /** Whether its end was sent as it was made. */
  readonly hasEnded?: boolean
  /** Reads the first argument of its `response` event. */
  readonly headOf: (event: never) => ReplyHead
  /** The reply's body, or how to get it from that argument. In HTTP/2 it can arrive before the event. */
  readonly reply: IncomingBody | ((event: never) => IncomingBody)
}

const toBytes = (chunk: unknown, encoding: unknown): Buffer<ArrayBuffer> | undefined => {
  if (chunk instanceof Uint8Array) return Buffer.from(chunk)
  if (typeof chunk !== "string") return undefined
  return Buffer.from(chunk, typeof encoding === "string" && Buffer.isEncoding(encoding) ? encoding : "utf8")
}

const isCallback = (value: unknown): value is () => void => typeof value === "function"

/** Keeps what is written until `release` is called, and then writes it in the same pieces. */
const holdBody = (stream: Sender, onEnd: (body: Buffer<ArrayBuffer>) => void): { readonly release: () => void } => {
  const { write, end } = stream
  const chunks: Array<Buffer> = []
  let last: { readonly bytes: Buffer | undefined; readonly callback: (() => void) | undefined } | undefined
  let isHeld = true
  stream.write = (...args) => {
    const bytes = isHeld ? toBytes(args[0], args[1]) : undefined
    // The runtime has the right error for what is not bytes.
    if (bytes === undefined) return Reflect.apply(write, stream, args)
    if (last !== undefined) return false
    chunks.push(bytes)
    // Some clients wait for this before they write on.
    for (const callback of args.filter(isCallback)) process.nextTick(callback)
    return true
  }
  stream.end = (...args) => {
    if (!isHeld) return Reflect.apply(end, stream, args)
    if (last !== undefined) return stream
    last = { bytes: toBytes(args[0], args[1]), callback: args.find(isCallback) }
    onEnd(Buffer.concat(last.bytes ? [...chunks, last.bytes] : chunks))
    return stream
  }
  return {
    release: () => {
      isHeld = false
      for (const chunk of chunks.splice(0)) Reflect.apply(write, stream, [chunk])
      if (last !== undefined) Reflect.apply(end, stream, [last.bytes, last.callback])
    },
  }
}

export const meterRequest = (request: NodeRequest, meter: NonNullable<CurrentAttempt["meteredFetch"]>): void => {
  const { stream, method, url } = request
  const left = new AbortController()
  const connection = Promise.withResolvers<void>()
  const reply = Promise.withResolvers<Response>()
  const metered = Promise.withResolvers<void>()
  let copy = typeof request.reply === "function" ? undefined : copyOfBody(request.reply, metered.promise)
  let copied: Response | undefined
  let isRefused = false
  reply.promise.catch(() => {})
  if (request.connected === undefined) connection.resolve()

  // Listeners would change what the runtime does with an error or a reply that the caller does not listen for.
  const { emit } = stream
  stream.emit = (name, ...args) => {
    if (name === request.connected) connection.resolve()
    else if (name === "response" && copied === undefined) {
      const incoming: IncomingBody =
        typeof request.reply === "function" ? Reflect.apply(request.reply, undefined, args) : request.reply
      copy ??= copyOfBody(incoming, metered.promise)
      copied = copy.toResponse(Reflect.apply(request.headOf, undefined, args))
      reply.resolve(copied)
      // A reply that nobody listens for would be thrown away unread.
      return emit.call(stream, name, ...args) || Boolean(incoming.body.resume())
    } else if ((name === "error" || name === "close") && copied === undefined) {
      const error = name === "error" ? args[0] : new Error("The request was closed before its reply.")
      reply.reject(error)
      left.abort(error)
    }
    // HTTP/2 announces this first, and clients would report it in place of the refusal.
    return !(isRefused && name === "aborted") && emit.call(stream, name, ...args)
  }

  const run = async (bytes: Buffer<ArrayBuffer>): Promise<void> => {
    let isSent = false
    const send = (): Promise<Response> => {
      isSent = true
      held.release()
      return reply.promise
    }
    // Money must not be reserved for a request that waits for the connection of one that waits for money.
    const body = new ReadableStream({
      start: async (controller) => {
        await connection.promise
        controller.enqueue(bytes)
        controller.close()
      },
    })
    try {
      const init = { method, headers: toHeaders(request.headers()), body, signal: left.signal }
      const response = await meter({ url, input: url, init, isSealed: true, send })
      if (response === copied) copy?.stop()
      else await response.body?.pipeTo(new WritableStream())
    } catch (error) {
      // Once it is sent, the caller hears of any failure from the runtime.
      isRefused = !isSent && !left.signal.aborted
      if (isRefused) stream.destroy(error instanceof Error ? error : new Error(String(error)))
    }
    metered.resolve()
  }

  // The end may be written from a pipe's callback, which belongs to no attempt or reservation.
  const inContext = process.getBuiltinModule("node:async_hooks").AsyncLocalStorage.snapshot()
  const held = request.hasEnded ? { release: () => {} } : holdBody(stream, (bytes) => void inContext(run, bytes))
  if (request.hasEnded) void run(Buffer.alloc(0))
}
