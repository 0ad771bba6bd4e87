import type { Price } from "../../pricing/price.ts"
import type { Usage } from "../../pricing/usage.ts"
import { toNanoUsd } from "../../store/spend/ledger.ts"

/** The ledger's columns for a call. Without a price, its money is unknown. */
export const entryFor = (
  model: string | undefined,
  usage: Partial<Usage>,
  price?: Pick<Price, "cost" | "provider" | "source">,
) => ({
  model,
  provider: price?.provider,
  priceSource: price?.source,
  nanoUsd: price === undefined ? null : toNanoUsd(price.cost),
  inputTokens: usage.inputTokens,
  outputTokens: usage.outputTokens,
  cacheReadTokens: usage.cacheReadTokens,
  cacheWriteTokens: usage.cacheWriteTokens,
})
