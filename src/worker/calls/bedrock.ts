/** Bedrock streams in binary frames, and gives counts for models whose own replies have none. */
import { Buffer } from "node:buffer"
import { type Digest, type Fields, fields, parsedJson } from "../../pricing/digest.ts"
import { StreamDigest } from "../../pricing/stream-digest.ts"
import type { Reader, Reading } from "./reader.ts"

export const isBedrockStream = (headers: Headers): boolean =>
  headers.get("content-type")?.includes("vnd.amazon.eventstream") === true

/** A frame is its length, its headers' length and a checksum; then the headers, the payload and another checksum. */
const [preludeSize, checksumSize] = [12, 4]
const largestFrame = 32 * 2 ** 20

/** The model's own counts come first, as only they tell how long a cache write is kept. */
const withCounts = (reply: Digest, counts: Fields): Digest => {
  if (counts.inputTokens === undefined || (reply.usage !== undefined && !reply.cutOff)) return reply
  const { cutOff: _, ...whole } = reply
  return { ...whole, usage: counts }
}

export class BedrockStreamReader implements Reader {
  private readonly events = new StreamDigest()
  /** Undefined once the bytes have proved not to be frames. */
  private unread: Buffer | undefined = Buffer.alloc(0)
  private metrics: Fields = {}
  hasFinishReason = false

  push(bytes: Uint8Array): void {
    this.unread &&= Buffer.concat([this.unread, bytes])
    while (this.unread !== undefined && this.unread.length >= preludeSize) {
      const size = this.unread.readUInt32BE(0)
      if (size < preludeSize + checksumSize || size > largestFrame) this.unread = undefined
      if (this.unread === undefined || this.unread.length < size) return
      this.take(this.unread.toString("utf8", preludeSize + this.unread.readUInt32BE(4), size - checksumSize))
      this.unread = this.unread.subarray(size)
    }
  }

  /** Converse's events are the payload itself. Invoke wraps each of the model's own events in base64. */
  private take(payload: string): void {
    const outer = fields(parsedJson(payload))
    const event =
      typeof outer.bytes === "string" ? fields(parsedJson(Buffer.from(outer.bytes, "base64").toString())) : outer
    this.events.add(event)
    this.hasFinishReason ||= event.stopReason !== undefined
    this.metrics = fields(event["amazon-bedrock-invocationMetrics"] ?? this.metrics)
  }

  finish(): Reading {
    const { inputTokenCount, outputTokenCount, cacheReadInputTokenCount, cacheWriteInputTokenCount } = this.metrics
    return {
      digest: withCounts(this.events.finish(), {
        inputTokens: inputTokenCount,
        outputTokens: outputTokenCount,
        cacheReadInputTokenCount,
        cacheWriteInputTokenCount,
      }),
    }
  }
}

/** Adds what Bedrock's headers say of a reply. Any other provider's reply comes back as it is. */
export const withBedrockHeaders = (reply: Digest, headers: Headers): Digest => {
  const header = (name: string): string | undefined => headers.get(`x-amzn-bedrock-${name}`) ?? undefined
  const tier = header("performanceconfig-latency") === "optimized" ? "latency-optimized" : header("service-tier")
  return withCounts(tier === undefined ? reply : { service_tier: tier, ...reply }, {
    inputTokens: header("input-token-count"),
    outputTokens: header("output-token-count"),
    cacheReadInputTokens: header("cache-read-input-token-count"),
    cacheWriteInputTokens: header("cache-write-input-token-count"),
  })
}
