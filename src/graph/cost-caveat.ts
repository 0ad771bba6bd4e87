/** What a sum of money must say about itself when it is not exact. Every face shows it through this. */
import { formatUsd } from "../input/money.ts"
import { counted } from "../values/counted.ts"

/** Why a sum of money may differ from the bill. A sum that is exact has none. */
export interface CostCaveat {
  /** Calls whose cost is unknown. */
  readonly unknownCalls: number
  /** Batches and background responses whose results have not been seen yet. */
  readonly pendingCalls: number
  /** The part of the sum that was reserved and counts as spent, as nobody can say that it was not. */
  readonly assumedUsd: number
  /** The same in words. */
  readonly text: string
}

/** Goes with a `costUsd`. */
export interface WithCostCaveat {
  /** Present if the cost holds calls of unknown cost, pending calls, or reserved amounts. */
  readonly costCaveat?: CostCaveat
}

/** A field to spread beside the sum, or nothing if the sum is exact. */
export const caveatField = (figures: Omit<CostCaveat, "text">): WithCostCaveat => {
  const { unknownCalls, pendingCalls, assumedUsd } = figures
  const text = [
    unknownCalls > 0 && `${counted(unknownCalls, "call")} of unknown cost`,
    pendingCalls > 0 && `${counted(pendingCalls, "call")} pending`,
    assumedUsd > 0 && `includes ${formatUsd(assumedUsd)} that was reserved and may not have been spent`,
  ]
    .filter(Boolean)
    .join("; ")
  return text === "" ? {} : { costCaveat: { ...figures, text } }
}

/** "$0.25", "$0.25 (2 calls of unknown cost)", or "" if nothing was spent. */
export const costText = ({ costUsd, costCaveat }: { readonly costUsd: number } & WithCostCaveat): string => {
  if (costCaveat === undefined) return costUsd > 0 ? formatUsd(costUsd) : ""
  return costUsd > 0 ? `${formatUsd(costUsd)} (${costCaveat.text})` : costCaveat.text
}
