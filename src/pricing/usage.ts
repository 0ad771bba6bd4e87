/** Token counts in one convention, whichever the provider uses. */
import { InvalidUsageError } from "./errors.ts"

/** What a call used. `inputTokens` and `outputTokens` are wholes, and every other token count is a part of one. */
export interface Usage {
  /** The whole prompt, cache reads and writes included. */
  readonly inputTokens: number
  /** The whole output, reasoning included. */
  readonly outputTokens: number
  readonly totalTokens: number
  readonly cacheReadTokens: number
  readonly cacheWriteTokens: number
  /** The part of the cache writes that is kept for an hour. */
  readonly cacheWrite1hTokens: number
  readonly reasoningTokens: number
  /** Audio in the prompt, cached or not. Likewise images and video. */
  readonly inputAudioTokens: number
  readonly inputImageTokens: number
  readonly inputVideoTokens: number
  readonly cacheReadAudioTokens: number
  readonly cacheReadImageTokens: number
  readonly cacheReadVideoTokens: number
  readonly outputAudioTokens: number
  readonly outputImageTokens: number
  readonly outputVideoTokens: number
  readonly webSearches: number
  readonly fileSearches: number
}

/** The name of a count that is given, not derived. */
export type CountName = Exclude<keyof Usage, "totalTokens">

/** Counts in the convention of {@link Usage}. A missing one is 0. */
export type TokenCounts = { readonly [Name in CountName]?: number | undefined }

/** {@link TokenCounts} while they are being read. */
export type Counts = { [Name in CountName]?: number | undefined }

/** Completes counts, cutting any part that claims more than its whole holds. */
export const toUsage = (counts: TokenCounts): Usage => {
  const { inputTokens = 0, outputTokens = 0 } = counts
  const part = (count: number | undefined, whole: number) => Math.min(count ?? 0, whole)
  const cacheReadTokens = part(counts.cacheReadTokens, inputTokens)
  const cacheWriteTokens = part(counts.cacheWriteTokens, inputTokens - cacheReadTokens)
  return {
    inputTokens,
    outputTokens,
    totalTokens: inputTokens + outputTokens,
    cacheReadTokens,
    cacheWriteTokens,
    cacheWrite1hTokens: part(counts.cacheWrite1hTokens, cacheWriteTokens),
    reasoningTokens: part(counts.reasoningTokens, outputTokens),
    inputAudioTokens: part(counts.inputAudioTokens, inputTokens),
    inputImageTokens: part(counts.inputImageTokens, inputTokens),
    inputVideoTokens: part(counts.inputVideoTokens, inputTokens),
    cacheReadAudioTokens: part(counts.cacheReadAudioTokens, cacheReadTokens),
    cacheReadImageTokens: part(counts.cacheReadImageTokens, cacheReadTokens),
    cacheReadVideoTokens: part(counts.cacheReadVideoTokens, cacheReadTokens),
    outputAudioTokens: part(counts.outputAudioTokens, outputTokens),
    outputImageTokens: part(counts.outputImageTokens, outputTokens),
    outputVideoTokens: part(counts.outputVideoTokens, outputTokens),
    webSearches: counts.webSearches ?? 0,
    fileSearches: counts.fileSearches ?? 0,
  }
}

/** The usage of no call. */
export const noUsage: Usage = toUsage({})

/** Every {@link CountName}. */
export const countNames = Object.keys(noUsage).filter((name): name is CountName => name !== "totalTokens")

/** The usage of two calls together. */
export const addUsage = (first: Usage, second: Usage): Usage => {
  const sum = { ...first, totalTokens: first.totalTokens + second.totalTokens }
  for (const name of countNames) sum[name] += second[name]
  return sum
}

/** More than any call uses, and small enough for sums to stay exact. */
const maxCount = 1e12

/** Reads a count: a whole number, or one in a string. A negative one is 0. Throws {@link InvalidUsageError}. */
export const readCount = (value: unknown, field: string): number | undefined => {
  if (value === undefined || value === null) return undefined
  const count = typeof value === "string" && /^\s*[+-]?\d+(\.\d*)?(e\+?\d+)?\s*$/i.test(value) ? Number(value) : value
  if (typeof count !== "number" || !Number.isFinite(count)) throw new InvalidUsageError(field, value, "a count")
  if (count <= 0) return 0
  if (count > maxCount) throw new InvalidUsageError(field, value, "a believable count (the limit is a trillion)")
  if (!Number.isInteger(count)) throw new InvalidUsageError(field, value, "a whole number")
  return count
}

const isUnknown = (count: unknown): boolean =>
  count === null || ((typeof count === "number" || typeof count === "string") && Number(count) < 0)

/** The names of the token counts in a usage object that are null or negative, and so are taken as 0. */
export const unknownCountsIn = (usage: Readonly<Record<string, unknown>>): Array<string> =>
  Object.keys(usage).filter((key) => isUnknown(usage[key]) && /tokens$|tokenCount$/i.test(key) && !/^total/.test(key))

/** For providers that count the cache on top of the input: moves it inside. */
export const addCacheToInput = (counts: Counts): void => {
  counts.inputTokens = (counts.inputTokens ?? 0) + (counts.cacheReadTokens ?? 0) + (counts.cacheWriteTokens ?? 0)
}

/** For providers that count reasoning on top of the output: moves it inside. */
export const addReasoningToOutput = (counts: Counts): void => {
  counts.outputTokens = (counts.outputTokens ?? 0) + (counts.reasoningTokens ?? 0)
}

/** Settles counts against a stated total. It fills a missing input; any other excess is unreported reasoning. */
export const settleWithTotal = (counts: Counts, total: number): void => {
  const excess = Math.max(0, total - (counts.inputTokens ?? 0) - (counts.outputTokens ?? 0))
  if (counts.inputTokens === undefined) {
    counts.inputTokens = excess
  } else if (excess > 0) {
    counts.outputTokens = (counts.outputTokens ?? 0) + excess
    counts.reasoningTokens = Math.max(counts.reasoningTokens ?? 0, excess)
  }
}
