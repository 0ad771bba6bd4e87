/** Reads a reply as it passes to its caller, who gets its bytes just as soon. */

import type { Reader } from "./calls/reader.ts"

export interface Tapped {
  readonly response: Response
  /** Reports what has been read so far, without waiting for the rest. */
  readonly giveUp: () => void
  readonly abort: (reason: unknown) => void
  /** Settles once nothing more will be read. */
  readonly ended: Promise<void>
}

/** A new Response cannot be given these through its constructor. */
const withIdentityOf = (original: Response, copy: Response): Response => {
  const clone = copy.clone.bind(copy)
  return Object.defineProperties(copy, {
    url: { value: original.url },
    redirected: { value: original.redirected },
    type: { value: original.type },
    clone: { value: () => withIdentityOf(original, clone()) },
  })
}

/** How long a reply that its caller has left is still read, if the counts are all that is left of it. */
const countsWait = 500

export interface TapOptions<Result> {
  readonly reader: Reader<Result>
  /** Called once, before the caller sees the end, with whether the reply was read to its end. */
  readonly report: (result: Result, whole: boolean) => void
  readonly hangUp: (reason: unknown) => void
  /** Changes the bytes that the caller gets. */
  readonly filter?: { push(bytes: Uint8Array): Uint8Array; finish(): Uint8Array } | undefined
}

/**
 * The body is read even if the caller never reads it, so that no call waits for the money that an unread one holds.
 * A cancel or an abort goes through, so that the provider stops generating.
 */
export const tap = <Result>(
  original: Response,
  body: ReadableStream<Uint8Array>,
  { reader, report, hangUp, filter }: TapOptions<Result>,
): Tapped => {
  const source = body.getReader()
  let caller: ReadableStreamDefaultController<Uint8Array> | undefined
  let reported = false
  let hangUpTimer: ReturnType<typeof setTimeout> | undefined
  const conclude = (whole: boolean): void => {
    clearTimeout(hangUpTimer)
    if (reported) return
    reported = true
    report(reader.finish(), whole)
  }

  const leave = (reason: unknown): void => {
    if (caller === undefined) return
    caller = undefined
    const stop = (): void => {
      conclude(false)
      hangUp(reason)
    }
    if (reader.hasFinishReason && !reported) hangUpTimer = setTimeout(stop, countsWait)
    else stop()
  }

  const passed = new ReadableStream<Uint8Array>({
    start: (controller) => {
      caller = controller
    },
    cancel: leave,
  })

  const pass = (bytes: Uint8Array | undefined): void => {
    if (bytes?.length) caller?.enqueue(bytes)
  }

  const pump = async (): Promise<void> => {
    try {
      for (let read = await source.read(); !read.done; read = await source.read()) {
        if (!reported) reader.push(read.value)
        pass(filter?.push(read.value) ?? read.value)
      }
      conclude(true)
      pass(filter?.finish())
      caller?.close()
    } catch (error) {
      conclude(false)
      caller?.error(error)
    }
    caller = undefined
  }

  const headers = new Headers(original.headers)
  if (filter !== undefined) headers.delete("content-length")
  const { status, statusText } = original
  return {
    response: withIdentityOf(original, new Response(passed, { status, statusText, headers })),
    ended: pump(),
    giveUp: () => conclude(false),
    abort: (reason) => {
      caller?.error(reason)
      leave(reason)
    },
  }
}
