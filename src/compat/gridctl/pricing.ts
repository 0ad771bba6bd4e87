/** The synchronous, offline functions of gridctl's pricing package, over snap's pricing. */
import type { Call } from "../../pricing/calls.ts"
import { billCall, ratesForCall, roundUsd } from "../../pricing/charges.ts"
import { LlmcostError } from "../../pricing/errors.ts"
import { lookUp } from "../../pricing/lookup.ts"
import { type RateCard, tidy } from "../../pricing/rates.ts"
import { offlineTable } from "../../pricing/sources/offline-table.ts"
import { ownCard } from "../../pricing/sources/own.ts"
import { addCacheToInput, type Counts, noUsage, readCount, toUsage } from "../../pricing/usage.ts"

/** Four counts that do not overlap: here `inputTokens` leaves the cache out. */
export interface DisjointUsage {
  readonly inputTokens?: number
  readonly outputTokens?: number
  readonly cacheReadTokens?: number
  readonly cacheWriteTokens?: number
}

/** USD for one token. A cache rate that is missing or 0 is the input rate. */
export interface TokenRates {
  readonly inputPerToken: number
  readonly outputPerToken: number
  readonly cacheReadPerToken?: number
  readonly cacheWritePerToken?: number
}

/** USD by kind of token, and their sum. */
export interface TokenCosts {
  readonly input: number
  readonly output: number
  readonly cacheRead: number
  readonly cacheWrite: number
  readonly total: number
}

/** A result with `found`. When that is false the figures are zeros that mean "no price", never "free". */
export type Found<Figures> = Figures & { readonly found: boolean }

/** Where the synchronous functions look rates up. */
export interface SyncSource {
  readonly name: string
  lookup(model: string): (TokenRates & { readonly found?: boolean }) | undefined
}

const aliases = new Map([
  ["claude-opus-4-latest", "claude-opus-4-7"],
  ["claude-sonnet-4-latest", "claude-sonnet-4-6"],
  ["claude-haiku-4-latest", "claude-haiku-4-5"],
])

const offlineCard = (model: string): RateCard | undefined => {
  const id = model
    .toLowerCase()
    .trim()
    .replace(/[^/]+$/, (name) => aliases.get(name) ?? name)
  const card = lookUp(offlineTable, { model: id }, "offline")
  return card instanceof LlmcostError ? undefined : card
}

const ratesOf = (card: RateCard | undefined, model: string): Found<Required<TokenRates>> => {
  const rates = card ? ratesForCall(card, { model, provider: undefined, usage: noUsage }, Date.now()).rates : {}
  const perToken = (rate = 0) => tidy(rate / 1e6)
  return {
    inputPerToken: perToken(rates.input),
    outputPerToken: perToken(rates.output),
    cacheReadPerToken: perToken(rates.cacheRead),
    cacheWritePerToken: perToken(rates.cacheWrite),
    found: card !== undefined,
  }
}

const offlineSource: SyncSource = { name: "offline", lookup: (model) => ratesOf(offlineCard(model), model) }

let source = offlineSource

/** Replaces the source for the whole process. With no argument, restores the offline table. */
export const setSource = (next: SyncSource = offlineSource): void => {
  source = next
}

/** The source in use. */
export const currentSource = (): SyncSource => source

const cardOf = (model: string): RateCard | undefined => {
  // Its whole card has what four rates cannot say, such as the price of a long prompt.
  if (source === offlineSource) return offlineCard(model)
  const rates = source.lookup(model)
  if (rates === undefined || rates.found === false) return undefined
  return ownCard(model, {
    inputCostPer1M: rates.inputPerToken * 1e6,
    outputCostPer1M: rates.outputPerToken * 1e6,
    cacheReadCostPer1M: (rates.cacheReadPerToken || rates.inputPerToken) * 1e6,
    cacheCreationCostPer1M: (rates.cacheWritePerToken || rates.inputPerToken) * 1e6,
  })
}

/** A model's standard rates today. */
export const lookup = (model: string): Found<Required<TokenRates>> => ratesOf(cardOf(model), model)

/** What one call's tokens cost, by kind. Throws `InvalidUsageError` for a count that is not one. */
export const calculateBreakdown = (model: string, usage: DisjointUsage): Found<TokenCosts> => {
  const counts: Counts = {}
  for (const name of ["inputTokens", "outputTokens", "cacheReadTokens", "cacheWriteTokens"] as const) {
    counts[name] = readCount(usage[name], name)
  }
  addCacheToInput(counts)
  const call: Call = { model, provider: undefined, usage: toUsage(counts) }
  const card = cardOf(model)
  const now = Date.now()
  const found = card !== undefined && (!counts.outputTokens || ratesForCall(card, call, now).rates.output !== undefined)
  const charges = found ? billCall(card, call, now).charges : []
  const costOf = (item: string) => charges.find((charge) => charge.item === item)?.cost ?? 0
  const costs = {
    input: costOf("input"),
    output: costOf("output"),
    cacheRead: costOf("cacheRead"),
    cacheWrite: costOf("cacheWrite"),
  }
  return { ...costs, total: roundUsd(costs.input + costs.output + costs.cacheRead + costs.cacheWrite), found }
}

/** What one call's tokens cost in all. */
export const calculate = (model: string, usage: DisjointUsage): Found<{ readonly total: number }> => {
  const { total, found } = calculateBreakdown(model, usage)
  return { total, found }
}
