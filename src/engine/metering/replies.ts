/** From the replies that an attempt reports to what is booked for them. */
import * as Effect from "effect/Effect"
import { type Digest, fields } from "../../pricing/digest.ts"
import { priceBody } from "../../pricing/price.ts"
import { addUsage, type Usage } from "../../pricing/usage.ts"
import { toNanoUsd } from "../../store/spend/ledger.ts"
import type { Outcome } from "../../store/spend/pending.ts"
import type { Callee } from "../../worker/protocol.ts"

/** A `nanoUsd` of `null` is an unknown cost. */
const priceReply = (reply: Digest, callee: Callee) =>
  priceBody(reply, callee).pipe(
    // The user's own rates may be under the name that was asked for, where the reply gives another.
    Effect.catchTag("ModelNotFoundError", (error) =>
      callee.defaultModel === undefined
        ? Effect.fail(error)
        : priceBody(reply, { ...callee, model: callee.defaultModel }),
    ),
    Effect.match({
      onSuccess: ({ cost, model, provider, source, usage }) => ({
        nanoUsd: toNanoUsd(cost),
        model,
        provider,
        priceSource: source,
        usage,
      }),
      onFailure: ({ model, provider, usage }) => ({ nanoUsd: null, model, provider, priceSource: undefined, usage }),
    }),
  )

/**
 * {@link priceReply} for a call that has been answered. A proxy may put zeros where it does not know the cost or the
 * counts, and no budget would hold if those were believed.
 */
export const priceAnswer = Effect.fnUntraced(function* (reply: Digest, callee: Callee) {
  const stated = yield* priceReply(reply, callee)
  const { nanoUsd, priceSource, provider, usage } = stated
  // OpenRouter has free models, and answers from its cache for nothing.
  if (nanoUsd !== 0 || priceSource === "own" || provider === "openrouter") return stated
  const isCounted = usage.inputTokens + usage.outputTokens > 0
  if (!isCounted && reply.pieces === undefined && reply.refusals === undefined)
    return { ...stated, nanoUsd: null, priceSource: undefined, usage: undefined }
  if (priceSource !== "reported") return stated
  const listed = yield* priceReply({ ...reply, usage: { ...fields(reply.usage), cost: undefined } }, callee)
  return listed.nanoUsd === null ? stated : listed
})

/** The cost of finished work, a line for each model, or `undefined` unless all of it can be priced. */
export const priceResults = Effect.fnUntraced(function* (results: Digest, callee: Callee) {
  const lines = new Map<string | undefined, Outcome & Usage>()
  for (const reply of results.steps ?? [results]) {
    const { nanoUsd, usage, ...names } = yield* priceReply(reply, callee)
    if (nanoUsd === null || reply.cutOff) return undefined
    const line = lines.get(names.model)
    lines.set(names.model, {
      ...names,
      ...(line ? addUsage(line, usage) : usage),
      nanoUsd: nanoUsd + (line?.nanoUsd ?? 0),
    })
  }
  const outcomes: ReadonlyArray<Outcome> = lines.size === 0 ? [{ nanoUsd: 0 }] : [...lines.values()]
  return outcomes
})

interface Seen {
  readonly id: string | undefined
  /** Empty for a reply that counts none. */
  readonly tokens: string
  /** Only for a reply that counts no tokens. */
  readonly pieces: string | undefined
  readonly byFetch: boolean
  /** It has been seen the other way too. */
  paired: boolean
}

/** Only the most recent replies can be metered a second time by mistake, in practice. */
const mostRemembered = 10_000

/** The replies that one attempt has reported. */
export class SeenReplies {
  private readonly seen: Array<Seen> = []

  /** Whether the reply is known already: seen both on its way in and by `ctx.meter`, or given to that twice. */
  isRepeat({ id, ...reply }: Digest, usage: Usage | undefined, byFetch: boolean): boolean {
    const tokens = usage?.inputTokens || usage?.outputTokens ? `${usage.inputTokens} ${usage.outputTokens}` : ""
    const pieces = tokens === "" ? reply.pieces && `${Math.ceil(reply.pieces.count)} ${reply.pieces.unit}` : undefined
    // Pieces may have been counted from the request, which `ctx.meter` is not given.
    const hasSameCounts = (each: Seen): boolean =>
      each.tokens === tokens && (each.pieces === pieces || (!byFetch && pieces === undefined))
    const wasGiven = (each: Seen): boolean => !each.byFetch && each.id === id && each.tokens === tokens
    if (!byFetch && id !== undefined && this.seen.some(wasGiven)) return true
    const twin = this.seen.findLast(
      (each) => each.byFetch !== byFetch && !each.paired && (id && each.id ? each.id === id : hasSameCounts(each)),
    )
    if (twin !== undefined) twin.paired = true
    if (this.seen.push({ id, tokens, pieces, byFetch, paired: twin !== undefined }) > mostRemembered) this.seen.shift()
    return twin !== undefined
  }
}
