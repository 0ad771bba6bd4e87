/** A model's rates, and which of them hold for a given call. Every source is translated into this form. */

/** Kinds of prompt token. */
export const inputItems = [
  "input",
  "inputAudio",
  "inputImage",
  "inputVideo",
  "cacheRead",
  "cacheReadAudio",
  "cacheReadImage",
  "cacheReadVideo",
  "cacheWrite",
  "cacheWrite1h",
] as const

/** Kinds of output token. */
export const outputItems = ["output", "reasoning", "outputAudio", "outputImage", "outputVideo"] as const

/** What is charged by the piece. */
const feeItems = ["webSearch", "fileSearch", "request"] as const

/** Everything that has a rate. */
export const items = [...inputItems, ...outputItems, ...feeItems] as const

/** Something that has a rate. */
export type Item = (typeof items)[number]

/** USD for a million tokens or, for a fee, for one. */
export type Rates = { [Name in Item]?: number }

/** Rates, and the conditions under which they hold. */
export interface RateRule {
  readonly rates: Readonly<Rates>
  /** For prompts of more than this many tokens. */
  readonly above?: number | undefined
  /** For this service tier, in place of the standard one. */
  readonly tier?: string | undefined
  /** From and until these times, in milliseconds since 1970. */
  readonly from?: number | undefined
  readonly until?: number | undefined
  /** Between these minutes of the UTC day. The end is excluded, and may be past midnight. */
  readonly daily?: readonly [start: number, end: number] | undefined
  /** At the times that pass this test, for a schedule by weekday or date. */
  readonly during?: ((at: number) => boolean) | undefined
  /** Discards the rates of earlier rules, where otherwise it would only override some. */
  readonly replaces?: boolean | undefined
}

/** All that a source knows of one model's price. */
export interface RateCard {
  readonly source: string
  /** The id of the row that matched. */
  readonly model: string
  readonly provider: string | undefined
  /** In order: a later rule overrides an earlier one, rate by rate. */
  readonly rules: ReadonlyArray<RateRule>
  /** The user's own rates, which no tier, surcharge or vendor's habit alters. */
  readonly own?: boolean | undefined
  /** Multipliers for fast mode and for inference in the United States only. */
  readonly surcharges?: { readonly fast?: number | undefined; readonly us?: number | undefined } | undefined
  /** USD for one image, character, second, search or page, for a model that is billed by the piece. */
  readonly pieceRate?: number | undefined
  /** Why these rates may not be the ones charged. */
  readonly doubt?: string | undefined
  /** The tokens that offering tools adds to a prompt. They are already in a reply's input count. */
  readonly toolUseSystemPromptTokens?: number | undefined
  /** The most tokens that the model reads in one call. */
  readonly contextTokens?: number | undefined
  /** The most tokens that it writes in one answer. */
  readonly maxOutputTokens?: number | undefined
}

/** What selects among a card's rules. */
export interface Conditions {
  readonly at: number
  readonly promptTokens: number
  readonly tier?: string | undefined
}

const fees = new Set<string>(feeItems)

/** Whether an item is charged by the piece. */
export const isFee = (item: string): boolean => fees.has(item)

/** Drops the noise that a change of unit leaves: 2.9999999999999996 is 3. */
export const tidy = (rate: number): number => Number(rate.toPrecision(12))

/** Collects the rates that `rateOf` knows. */
export const collectRates = (rateOf: (item: Item) => number | null | undefined): Rates => {
  const rates: Rates = {}
  for (const item of items) {
    const rate = rateOf(item)
    if (typeof rate === "number" && rate >= 0 && Number.isFinite(rate)) rates[item] = tidy(rate)
  }
  return rates
}

/** Multiplies the token rates. Fees stay as they are. */
export const scaleRates = (rates: Rates, factor: number): Rates =>
  collectRates((item) => (rates[item] ?? Number.NaN) * (isFee(item) ? 1 : factor))

/** Multiplies the token rates of every rule. */
export const scaleCard = (card: RateCard, factor: number): RateCard => ({
  ...card,
  rules: card.rules.map((rule) => ({ ...rule, rates: scaleRates(rule.rates, factor) })),
})

/**
 * Leaves out rates that say nothing: a 0 that means "no surcharge", or a copy of the input or output rate, which
 * would otherwise stay behind when a long prompt raises those.
 */
export const withoutPlaceholders = (rates: Rates): Rates =>
  collectRates((item) => {
    const rate = rates[item]
    if (item === "input" || item === "output") return rate
    if (item === "reasoning" && rate === rates.output) return undefined
    return rate === 0 || (item.startsWith("input") && rate === rates.input) ? undefined : rate
  })

/** Whether a time is between two minutes of the UTC day. A window that ends where it starts is the whole day. */
export const isInWindow = ([start, end]: readonly [start: number, end: number], at: number): boolean => {
  const minute = (at / 60_000) % 1440
  return start < end ? minute >= start && minute < end : minute >= start || minute < end
}

const holds = (rule: RateRule, { at, promptTokens }: Conditions): boolean => {
  if (promptTokens <= (rule.above ?? -1) || at < (rule.from ?? at) || at >= (rule.until ?? at + 1)) return false
  return (rule.daily === undefined || isInWindow(rule.daily, at)) && (rule.during?.(at) ?? true)
}

const standardRates = (card: RateCard, conditions: Conditions): Rates => {
  let rates: Rates | undefined
  for (const rule of card.rules) {
    if (rule.tier !== undefined || !holds(rule, conditions)) continue
    rates = rates === undefined || rule.replaces ? rule.rates : { ...rates, ...rule.rates }
  }
  return rates ?? {}
}

/** Rates, and why they may not be the ones charged. */
export interface RatesInForce {
  readonly rates: Readonly<Rates>
  readonly doubt?: string | undefined
}

const unlistedTier = (card: RateCard, tier: string, standard: Rates): RatesInForce => {
  if (tier === "priority" && card.provider === "aws")
    return {
      rates: scaleRates(standard, 1.75),
      doubt: "no priority rates are listed, so Bedrock's usual 75% was added",
    }
  const halved = tier === "batch" || (tier === "flex" && card.provider !== "groq")
  return {
    rates: halved ? scaleRates(standard, 0.5) : standard,
    doubt: `no ${tier} rates are listed, so ${halved ? "half the standard rates" : "the standard rates"} were used`,
  }
}

/** The rates for a call. What a tier leaves out keeps the proportion that the tier has to the standard rates. */
export const ratesInForce = (card: RateCard, conditions: Conditions): RatesInForce => {
  const standard = standardRates(card, conditions)
  const { tier } = conditions
  if (tier === undefined || card.own) return { rates: standard }
  const tierRules = card.rules.filter((rule) => rule.tier === tier)
  // A table's first date for a tier is when it began to list it, which is not when the tier began.
  const at = Math.max(conditions.at, tierRules[0]?.from ?? 0)
  const rule = tierRules.findLast((candidate) => holds(candidate, { ...conditions, at }))
  if (rule?.rates.input === undefined) return unlistedTier(card, tier, standard)
  const reference = standardRates(card, { at, promptTokens: (rule.above ?? -1) + 1 })
  const ratio = (item: Item): number | undefined => {
    const [listed, usual] = [rule.rates[item], reference[item]]
    return listed === undefined || !usual ? undefined : listed / usual
  }
  const rates = collectRates((item) => {
    const usual = standard[item]
    if (usual === undefined || isFee(item)) return rule.rates[item] ?? usual
    const side = outputItems.some((output) => output === item) ? "output" : "input"
    return usual * (ratio(item) ?? ratio(side) ?? ratio("input") ?? 1)
  })
  const derived = reference.input !== standard.input
  return {
    rates,
    doubt: derived ? `the ${tier} rates for this date or length of prompt are derived, not listed` : undefined,
  }
}
