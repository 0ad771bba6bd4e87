/** Routes the LLM calls that a task makes with `fetch` through its meter. */
import { registry } from "../../define/registry.ts"
import { type Fetch, wrapNodeFetch } from "../../platform/node-fetch.ts"
import { isFirstToWatch, meterFor } from "./route.ts"

const watched = Symbol.for("snap.watchedFetch")

/** On Deno and Node, `fetch` announces its requests as undici does, and they must not be taken for that package's. */
const passing =
  (original: Fetch): Fetch =>
  (input, init) =>
    registry.insideFetch?.run(true, original, input, init) ?? original(input, init)

const watching = (original: Fetch): Fetch => {
  const pass = passing(original)
  return (input, init) => {
    const request = input instanceof Request ? input : undefined
    const url = request?.url ?? String(input)
    const meter = meterFor(init?.method ?? request?.method ?? "GET", url)
    if (meter === undefined) return pass(input, init)
    const send = (signal: AbortSignal, body?: Uint8Array<ArrayBuffer>): Promise<Response> => {
      if (body === undefined) return pass(input, { ...init, signal })
      const headers = new Headers(init?.headers ?? request?.headers)
      headers.delete("content-length")
      return pass(input, { ...init, signal, headers, body })
    }
    return meter({ url, input, init, send })
  }
}

/** Call before task files load, since SDK clients keep the `fetch` that they were made with. */
export const watchFetch = (): void => {
  const original = globalThis.fetch
  if (watched in original) return
  registry.unwatchedFetch ??= passing(original)
  globalThis.fetch = Object.assign(watching(original), original, { preconnect: original.preconnect, [watched]: true })
}

/** The same for a `node-fetch` that does not use `node:http`. */
export const watchNodeFetch = (): void => {
  if (isFirstToWatch("NodeFetch")) wrapNodeFetch(watching)
}
