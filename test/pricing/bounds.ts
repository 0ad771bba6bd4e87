/** Worst cases, worked out as the meter and the engine do it. */
import * as Effect from "effect/Effect"
import { digestRequest } from "../../src/pricing/requests/request-digest.ts"
import { worstCase } from "../../src/pricing/requests/worst-case.ts"
import { hintsFromUrl } from "../../src/pricing/url-hints.ts"
import { PriceSources } from "../../src/pricing.ts"

/** Only ever parsed. */
export const local = "http://127.0.0.1:1"

const absolute = (url) => (url.startsWith("/") ? local + url : url)

export const digestOf = (url, body, { headers, file, seconds } = {}) =>
  digestRequest({ url: absolute(url), headers: new Headers(headers), body, seconds }, file)

export const worstOf = (url, body, { prices = PriceSources.offline, ...options } = {}) => {
  const request = digestOf(url, body, options)
  if (request === undefined) throw new Error(`${url} was not taken for a call to a model`)
  const callee = { ...hintsFromUrl(absolute(url)), defaultModel: request.model }
  return Effect.runPromise(Effect.provide(worstCase(JSON.stringify(request), callee), prices))
}

export const said = (content) => [{ role: "user", content }]
