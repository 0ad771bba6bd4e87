/** The most that a call can cost, worked out before it is sent. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { CallHints } from "../calls.ts"
import { roundUsd } from "../charges.ts"
import { pieceUnits } from "../digest.ts"
import { pieceCard } from "../piece-rates.ts"
import { providerId, storefrontOf } from "../providers.ts"
import { PriceSource, type Prices } from "../source.ts"
import { boundOf } from "./bound.ts"
import type { ModelUse } from "./model-use.ts"
import type { RequestDigest } from "./request-digest.ts"

/** What a budget must have room for. */
export interface WorstCase {
  /** The most that the call can cost or, if it is `unbounded`, the part that has a bound. */
  readonly usd: number
  /** Why there is no most, and the remedy, as a clause. A call that is `unpriced` always has one. */
  readonly unbounded?: string
  readonly isBatch: boolean
  /** The model has no known price. "ask the reply" is for a name or a kind of call that only the reply explains. */
  readonly unpriced?: "refuse" | "ask the reply"
}

const Count = Schema.Finite.check(Schema.isBetween({ minimum: 0, maximum: 1e24 }))
const [count, flag, words] = [Schema.optional(Count), Schema.optional(Schema.Boolean), Schema.optional(Schema.String)]

const Use = Schema.Struct({
  model: words,
  textTokens: Count,
  audioTokens: count,
  images: count,
  fillsContext: flag,
  contextTokens: count,
  manyInputs: flag,
  maxOutput: count,
  capName: words,
  extraOutput: count,
  answers: count,
  speaks: flag,
  tier: words,
  fast: flag,
  anyRegion: flag,
  inRegion: flag,
  cacheWrite: Schema.optional(Schema.Literals(["short", "long"])),
  toolRounds: count,
  webSearches: count,
  fileSearches: count,
  otherUnits: flag,
  pieces: Schema.optional(
    Schema.Struct({ unit: Schema.Literals(pieceUnits), count: Count, variant: Schema.optionalKey(Schema.String) }),
  ),
  times: count,
  unbounded: words,
})

const decodeDigest = Schema.decodeUnknownOption(
  Schema.fromJsonString(
    Schema.Struct({
      model: words,
      isDeployment: flag,
      batch: Schema.optional(Schema.Struct({ requests: Count })),
      uses: Schema.Array(Use),
    }),
  ),
)

const unread: RequestDigest = {
  uses: [{ textTokens: 0, maxOutput: 0, unbounded: "snap could not read the request (send it as JSON, uncompressed)" }],
}

/** These name the real model or the cost only in the reply. */
const pricedByReply = new Set<string | undefined>(["azure", "openrouter", "xai"])

const cardFor = (prices: Prices, model: string, { pieces }: ModelUse, callee: CallHints) => {
  const query = { model, provider: providerId(callee.provider), storefront: storefrontOf(callee.provider) }
  const byPiece = pieces && (prices.findOwn?.(query) ?? pieceCard(model, query.provider, pieces))
  return byPiece ? Effect.succeedSome(byPiece) : Effect.option(prices.find(query))
}

const untilReply = (model: string | undefined): string =>
  model === undefined
    ? "only its reply will show the model (name the model in the request)"
    : `only its reply will show what "${model}" costs (give its rates in a rates file, under that name)`

/**
 * The worst case of a request, given its digest as JSON. `callee.model` takes the place of the model that the request
 * names, as when an earlier reply has shown what a deployment stands for.
 */
export const worstCase = Effect.fnUntraced(function* (
  requestJson: string | undefined,
  callee: CallHints,
): Effect.fn.Return<WorstCase, never, PriceSource> {
  const request: RequestDigest = Option.getOrElse(decodeDigest(requestJson), () => unread)
  const prices = yield* PriceSource
  const now = yield* Clock.currentTimeMillis
  const provider = providerId(callee.provider)
  let usd = 0
  let unbounded: string | undefined
  let unpriced: WorstCase["unpriced"]
  for (const use of request.uses) {
    const isMain = use.model === undefined || use.model === request.model
    const model = isMain ? (callee.model ?? use.model ?? callee.defaultModel) : use.model
    const card = model === undefined ? Option.none() : yield* cardFor(prices, model, use, callee)
    if (model !== undefined && Option.isSome(card)) {
      const bound = boundOf(card.value, model, use, now)
      usd += bound.usd
      unbounded ??= bound.unbounded
    } else if (isMain) {
      const replyMayTell = model === undefined || request.isDeployment || use.otherUnits || pricedByReply.has(provider)
      unpriced ??= replyMayTell ? "ask the reply" : "refuse"
      unbounded ??= use.unbounded ?? untilReply(model)
    } else unbounded ??= `no price is known for "${model}", which it may use (give its rates in a rates file)`
  }
  return {
    usd: roundUsd(usd),
    isBatch: request.batch !== undefined,
    ...(unbounded === undefined ? {} : { unbounded }),
    ...(unpriced === undefined ? {} : { unpriced }),
  }
})
