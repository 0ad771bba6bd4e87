import { describe, expect, test } from "bun:test"
import { measureAccuracy, readRecordings, trustedPrices } from "../../bench/pricing-accuracy.ts"
import { digest } from "../../src/pricing/body-digest.ts"
import { priceResponse } from "../../src/pricing.ts"

const recordings = await readRecordings()
const outcome = (body, row) => priceResponse(body, { at: row.priced_at }).catch(({ name, usage }) => ({ name, usage }))

const countNames = {
  input_tokens: "inputTokens",
  output_tokens: "outputTokens",
  cache_read_tokens: "cacheReadTokens",
  cache_write_tokens: "cacheWriteTokens",
  cache_write_1h_tokens: "cacheWrite1hTokens",
  output_reasoning_tokens: "reasoningTokens",
  input_audio_tokens: "inputAudioTokens",
  input_image_tokens: "inputImageTokens",
  input_video_tokens: "inputVideoTokens",
  cache_audio_read_tokens: "cacheReadAudioTokens",
  cache_image_read_tokens: "cacheReadImageTokens",
  cache_video_read_tokens: "cacheReadVideoTokens",
  output_audio_tokens: "outputAudioTokens",
  output_image_tokens: "outputImageTokens",
  web_searches: "webSearches",
}

describe.skipIf(recordings.length === 0)("real recorded replies", () => {
  test("with no hint, 97% are within 1% and at most 1% are wrong", async () => {
    const { rows, right, wrong } = await measureAccuracy(trustedPrices(recordings), { withProvider: false })
    expect(right / rows).toBeGreaterThanOrEqual(0.97)
    expect(wrong.length / rows).toBeLessThanOrEqual(0.01)
  })

  test("with the provider, 99.5% are within 1%", async () => {
    const { rows, right } = await measureAccuracy(trustedPrices(recordings), { withProvider: true })
    expect(right / rows).toBeGreaterThanOrEqual(0.995)
  })

  test("the counts match wherever they can be trusted", async () => {
    for (const row of recordings.filter(({ caveats }) => caveats.length === 0)) {
      const expected = Object.entries(countNames).map(([theirs, ours]) => [ours, row.tokens[theirs] ?? 0])
      expect((await outcome(row.body, row)).usage, row.id).toMatchObject(Object.fromEntries(expected))
    }
  })

  test("a digest is priced as its reply is", async () => {
    for (const row of recordings)
      expect(await outcome(JSON.stringify(digest(row.body)), row)).toEqual(await outcome(row.body, row))
  })
})
