/** Decides what becomes of a request that a task is about to send, by whatever means. */
import { type CurrentAttempt, registry } from "../../define/registry.ts"
import { isMetered } from "../../pricing/endpoints.ts"

/** The meter that a request must go through. With none, the request goes out untouched. */
export const meterFor = (method: string, url: string): CurrentAttempt["meteredFetch"] => {
  const attempt = registry.currentAttempt()
  const meter = attempt?.meteredFetch
  if (meter !== undefined && isMetered(method, url)) return meter
  noteUnmetered(method, url)
  return undefined
}

/** Any POST may cost money, and one to a model's endpoint is likely to. */
export const noteUnmetered = (method: string, url: string): void => {
  const attempt = registry.currentAttempt()
  if (method.toUpperCase() !== "POST") attempt?.noteRead()
  else attempt?.noteUnseen(isMetered(method, url) ? (URL.parse(url)?.host ?? "a provider") : undefined)
}

/** Whether this is the first time that any copy of snap in this process has asked about `what`. */
export const isFirstToWatch = (what: string): boolean => {
  registry.watched ??= new Set()
  return !registry.watched.has(what) && Boolean(registry.watched.add(what))
}
