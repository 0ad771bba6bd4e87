/** The digest of a reply in whichever form it is given. */
import { cut, type Digest, fields, parsedJson } from "./digest.ts"
import { isEventStream, isStreamEvent, StreamDigest } from "./stream-digest.ts"

const digestList = (items: ReadonlyArray<unknown>): Digest => {
  // Gemini streams a JSON array unless asked for events, and its chunks look like whole replies.
  const ids = new Set(items.map((item) => fields(item).responseId))
  const isGeminiStream = ids.size === 1 && items.some((item) => fields(item).usageMetadata !== undefined)
  if (!isGeminiStream && !items.some(isStreamEvent)) return cut({ steps: items })
  const stream = new StreamDigest()
  for (const item of items) stream.add(item)
  return stream.finish()
}

/** The digest of a reply given as an object, an array of stream events, JSON text, event-stream text, or their bytes. */
export const digest = (body: unknown): Digest => {
  if (body instanceof Uint8Array) return digest(new TextDecoder().decode(body))
  if (typeof body !== "string") return Array.isArray(body) ? digestList(body) : cut(fields(body))
  if (!isEventStream(body)) {
    const value = parsedJson(body.trim())
    return typeof value === "object" ? digest(value) : {}
  }
  const stream = new StreamDigest()
  stream.push(body)
  return stream.finish()
}
