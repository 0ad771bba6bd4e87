/** Warm `priceResponse` calls against genai-prices' extract-and-price. Run alone: `bun bench/pricing.ts`. */
import { calcPrice, extractUsage, findProvider } from "@pydantic/genai-prices"
import { priceResponse } from "../src/pricing.ts"
import { type Recording, readRecordings, recordingsPath, trustedPrices } from "./pricing-accuracy.ts"

/** Median calls a second on the same replies. */
export interface PricingSpeed {
  readonly replies: number
  readonly snapPerSecond: number
  readonly genaiPricesPerSecond: number
  /** The median of the rounds' ratios. */
  readonly ratio: number
}

/** genai-prices gets a head start: its provider and extractor are chosen before the clock runs. snap gets no hint. */
const rivalCall = (row: Recording): (() => number | undefined) | undefined => {
  const provider = findProvider({ providerId: row.provider })
  if (provider === undefined) return undefined
  const options = { providerId: provider.id, timestamp: new Date(row.priced_at) }
  const calls = (provider.extractors ?? []).map(({ api_flavor }) => () => {
    const { model, usage } = extractUsage(provider, row.body, api_flavor)
    return calcPrice(usage, model ?? "", options)?.total_price
  })
  return calls.find((call) => {
    try {
      return call() !== undefined
    } catch {
      return false
    }
  })
}

const median = (values: ReadonlyArray<number>): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? 0

/** Alternates the two for some rounds. Undefined if the recorded replies are absent. */
export const benchPricing = async (rounds = 15): Promise<PricingSpeed | undefined> => {
  const cases: Array<{ ours: () => Promise<unknown>; theirs: () => unknown }> = []
  for (const row of trustedPrices(await readRecordings())) {
    const options = { at: new Date(row.priced_at) }
    const ours = () => priceResponse(row.body, options)
    const theirs = rivalCall(row)
    if (theirs !== undefined && (await ours().catch(() => undefined)) !== undefined) cases.push({ ours, theirs })
  }
  if (cases.length === 0) return undefined

  const perSecond = async (pass: () => Promise<void> | void): Promise<number> => {
    const start = performance.now()
    let passes = 0
    for (; performance.now() - start < 100; passes++) await pass()
    return (passes * cases.length * 1000) / (performance.now() - start)
  }
  const round = async () => ({
    ours: await perSecond(async () => {
      for (const { ours } of cases) await ours()
    }),
    theirs: await perSecond(() => {
      for (const { theirs } of cases) theirs()
    }),
  })
  const warmUp = 3
  const results: Array<{ ours: number; theirs: number }> = []
  while (results.length < warmUp + rounds) results.push(await round())
  const warm = results.slice(warmUp)
  return {
    replies: cases.length,
    snapPerSecond: Math.round(median(warm.map(({ ours }) => ours))),
    genaiPricesPerSecond: Math.round(median(warm.map(({ theirs }) => theirs))),
    ratio: median(warm.map(({ ours, theirs }) => ours / theirs)),
  }
}

if (import.meta.main) {
  const speed = await benchPricing()
  if (speed === undefined) throw new Error(`No recordings in ${recordingsPath}`)
  console.log(
    `${speed.replies} replies, calls a second: snap ${speed.snapPerSecond}, genai-prices ${speed.genaiPricesPerSecond}`,
  )
  console.log(`snap is ${speed.ratio.toFixed(1)} times as fast`)
}
