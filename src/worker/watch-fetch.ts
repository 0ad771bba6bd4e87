/** Routes a task's LLM calls through its meter. Every other request passes untouched. */
import { registry } from "../define/registry.ts"
import { isMetered } from "../pricing/endpoints.ts"

const watched = Symbol.for("snap.watchedFetch")

/** Call before task files load, since SDK clients keep the `fetch` that they were made with. */
export const watchFetch = (): void => {
  const original = globalThis.fetch
  if (watched in original) return
  registry.unwatchedFetch ??= original
  const watching = (input: RequestInfo | URL, init?: RequestInit): Promise<Response> => {
    const attempt = registry.currentAttempt()
    const [url, method] =
      input instanceof Request ? [input.url, init?.method ?? input.method] : [String(input), init?.method]
    if (attempt?.meteredFetch !== undefined && isMetered(method ?? "GET", url)) {
      const send = (signal: AbortSignal, body?: Uint8Array<ArrayBuffer>): Promise<Response> => {
        if (body === undefined) return original(input, { ...init, signal })
        const headers = new Headers(init?.headers ?? (input instanceof Request ? input.headers : undefined))
        headers.delete("content-length")
        return original(input, { ...init, signal, headers, body })
      }
      return attempt.meteredFetch({ url, input, init, send })
    }
    if (method?.toUpperCase() === "POST") attempt?.noteUnmeteredPost()
    return original(input, init)
  }
  globalThis.fetch = Object.assign(watching, original, { preconnect: original.preconnect, [watched]: true })
}
