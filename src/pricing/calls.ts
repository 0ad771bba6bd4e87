/** From a reply to the calls that it bills. */
import { type Digest, type Fields, fields, list, type Pieces, text } from "./digest.ts"
import { isPricingError, UsageNotFoundError } from "./errors.ts"
import { type Callee, hasOnlyTotal, readCounts } from "./formats.ts"
import { afterRefusal, withIterations } from "./iterations.ts"
import { isBilledByPiece } from "./piece-rates.ts"
import { providerId, storefrontOf } from "./providers.ts"
import { type Counts, readCount, toUsage, type Usage, unknownCountsIn } from "./usage.ts"

/** One request to one model: the unit to which rates, and the long-context threshold, apply. */
export interface Call extends Callee {
  readonly usage: Usage
  readonly pieces?: Pieces | undefined
  /** Its tokens cannot price it. Otherwise its pieces count only where the user gives a rate for them. */
  readonly isByPiece?: boolean | undefined
  /** How many requests the usage is the sum of. */
  readonly requests?: number | undefined
  /** Which of a cloud's catalogues the caller named. */
  readonly storefront?: string | undefined
  /** "batch", "flex" or "priority"; undefined for the standard tier. */
  readonly tier?: string | undefined
  /** Anthropic's fast mode. */
  readonly fast?: boolean | undefined
  /** Anthropic's inference in the United States only. */
  readonly usOnly?: boolean | undefined
  /** What the provider says that it charged, in USD. */
  readonly reportedCost?: number | undefined
  /** In milliseconds since 1970. */
  readonly at?: number | undefined
  /** Why the counts may fall short of the bill. */
  readonly doubt?: string | undefined
  /** The counts that the reply leaves unknown. */
  readonly unknownCounts?: ReadonlyArray<string> | undefined
}

/** What the caller knows that the reply may not say. */
export interface CallHints {
  /** Who served the call, such as "openai", "bedrock" or "groq". Overrides detection. */
  readonly provider?: string | undefined
  /** Overrides the model in the reply. */
  readonly model?: string | undefined
  /** The model to use if the reply names none. */
  readonly defaultModel?: string | undefined
  /** Overrides the service tier in the reply. */
  readonly tier?: "standard" | "batch" | "flex" | "priority" | "ultrafast" | undefined
}

const standardTiers = new Set([undefined, "standard", "default", "auto", "on_demand", "unspecified"])

/** A tier's name as rate cards have it. */
export const tierId = (name: string | undefined): string | undefined => {
  if (standardTiers.has(name)) return undefined
  const tier = name?.toLowerCase().replace(/^(on_demand|service_tier|traffic_type)_/, "")
  return standardTiers.has(tier) ? undefined : tier === "fast" ? "priority" : tier
}

/** Members of a usage object that only one host sends. */
const hostMarks = [
  ["is_byok", "openrouter"],
  ["cost_details", "openrouter"],
  ["queue_time", "groq"],
  ["cost_in_usd_ticks", "xai"],
  ["prompt_cache_miss_tokens", "deepseek"],
  ["trafficType", "vertex"],
] as const

const hostOf = (usage: Fields): string | undefined =>
  hostMarks.find(([mark]) => usage[mark] !== undefined && usage[mark] !== null)?.[1]

/** A stated charge, if it is one that can be believed. */
export const readCharge = (value: unknown): number | undefined => {
  const usd = text(value) === undefined ? value : Number(value)
  return typeof usd === "number" && usd >= 0 && usd < 1e15 ? usd : undefined
}

const reportedCostOf = (usage: Fields): number | undefined => {
  const ticks = readCharge(usage.cost_in_usd_ticks)
  if (ticks !== undefined) return ticks / 1e10
  const cost = readCharge(usage.cost) ?? readCharge(fields(usage.cost).total_cost)
  if (usage.is_byok !== true) return cost
  // With the user's own key, OpenRouter's cost is only its fee.
  const upstream = readCharge(fields(usage.cost_details).upstream_inference_cost)
  return upstream === undefined ? undefined : upstream + (cost ?? 0)
}

/** The image tool's own call. A request that names no model for it gets gpt-image-1. */
const imageCall = ({ provider, at, tier }: Call, tool: NonNullable<Digest["imageTool"]>): Call => {
  const callee = { model: tool.model ?? "gpt-image-1", provider }
  return {
    ...callee,
    usage: toUsage(readCounts({ input_tokens_details: {}, ...tool.usage }, callee) ?? {}),
    at,
    tier: tier === "batch" ? tier : undefined,
    doubt: tool.model === undefined ? "the image tool names no model, so gpt-image-1's rates were used" : undefined,
  }
}

const noUsageFound =
  "The reply holds no token counts. It may be an error, or a stream that was cut off or (for OpenAI) " +
  "requested without stream_options.include_usage."

const takenAsZero = "a token count that is null or negative was taken as 0"

/** The note on a price whose reply leaves these counts unknown. */
export const unknownCountsNote = (names: ReadonlyArray<string>): string => `${takenAsZero} (${names.join(", ")})`

/** Whether a price's note is one of those. */
export const isUnknownCountsNote = (note: string): boolean => note.startsWith(takenAsZero)

const doubtAbout = (reply: Digest, counts: Counts, unknown: ReadonlyArray<string>): string | undefined => {
  if (reply.cutOff) return "the stream ended before its final counts"
  if (reply.uncountedTools)
    return `the charge for tools (${reply.uncountedTools.join(", ")}) is not known, and is left out`
  // Providers' own libraries write null for a cache or a feature that was not used, and a total makes up for the rest.
  const needed = unknown.filter((name) => /^(input|output|prompt|completion|candidates)_?token/i.test(name))
  const isSettled = fields(reply.usage).total_tokens === (counts.inputTokens ?? 0) + (counts.outputTokens ?? 0)
  if (needed.length > 0 && !isSettled) return unknownCountsNote(needed)
  return counts.outputTokens && !counts.inputTokens ? "the reply counts output but no prompt" : undefined
}

/** Models that write nothing, so that their total is all input. */
const readsOnly = /embed|rerank|voyage|jina|bge-|moderation/i

/** A stated total is the check on a shape that is unknown, or known only in part. */
const doubtAboutTotal = (usage: Fields, counts: Counts, model = ""): string | undefined => {
  if (counts.outputTokens === undefined && !readsOnly.test(model) && hasOnlyTotal(usage))
    return "only a total of tokens could be read, and it was charged as input; output costs more"
  const total = Number(usage.total_tokens ?? usage.totalTokens ?? usage.totalTokenCount)
  const unplaced = total - (counts.inputTokens ?? 0) - (counts.outputTokens ?? 0)
  return unplaced > 0 ? "the reply's total holds tokens of an unknown kind, which are left out" : undefined
}

/** A `created` outside these years is a placeholder, or in another unit. */
const isPlausibleTime = (seconds: number) => seconds > Date.UTC(2020, 0) / 1000 && seconds < Date.UTC(2100, 0) / 1000

/**
 * The calls that a reply bills, at least one. `mapped` stands in for the counts that its format would give.
 * Throws `UsageNotFoundError` or `InvalidUsageError`.
 */
export const callsOf = (reply: Digest, hints: CallHints, mapped?: Counts): Array<Call> => {
  if (reply.steps !== undefined && mapped === undefined) {
    const inherited = { ...hints, defaultModel: reply.model ?? hints.defaultModel }
    return reply.steps.flatMap((step) => callsOf(step, inherited))
  }
  const usage = fields(reply.usage)
  const model = text(hints.model) ?? reply.model ?? text(hints.defaultModel)
  const provider = providerId(hints.provider) ?? reply.servedBy ?? hostOf(usage)
  const reportedCost = reportedCostOf(usage)
  try {
    const tokens = mapped ?? readCounts(usage, { model, provider })
    const { pieces } = reply
    const counts = tokens ?? ((reportedCost ?? pieces) === undefined ? undefined : {})
    if (counts === undefined) throw new UsageNotFoundError(noUsageFound)
    counts.webSearches ||= readCount(reply.webSearchCalls, "webSearchCalls")
    counts.fileSearches = readCount(reply.fileSearchCalls, "fileSearchCalls")
    const unknown = unknownCountsIn(usage)
    const call: Call = {
      model,
      provider,
      storefront: storefrontOf(hints.provider),
      usage: toUsage(counts),
      pieces,
      isByPiece: tokens === undefined || isBilledByPiece(model),
      requests: reply.requests,
      tier: tierId(
        hints.tier ?? reply.service_tier ?? text(usage.service_tier ?? usage.serviceTier ?? usage.trafficType),
      ),
      fast: usage.speed === "fast",
      usOnly: usage.inference_geo === "us",
      reportedCost,
      at: reply.created !== undefined && isPlausibleTime(reply.created) ? reply.created * 1000 : undefined,
      doubt: doubtAbout(reply, counts, unknown) ?? (mapped ? undefined : doubtAboutTotal(usage, counts, model)),
      unknownCounts: unknown.length > 0 ? unknown : undefined,
    }
    if (reportedCost !== undefined || mapped !== undefined) return [call]
    const iterations = list(usage.iterations)
    const calls =
      iterations.length === 0
        ? [afterRefusal(call, reply.refusals?.[0])]
        : withIterations(call, iterations.map(fields), reply.refusals)
    if (reply.imageTool !== undefined) calls.push(imageCall(call, reply.imageTool))
    return calls
  } catch (error) {
    throw isPricingError(error) ? error.about({ model, provider }) : error
  }
}
