/** The money of a run in one line. */
import { costText } from "../../graph/cost-caveat.ts"
import { formatUsd } from "../../input/money.ts"
import type { RunOutlook } from "../../tasks/run-outlook.ts"
import type { RunReport } from "../../tasks/runs.ts"
import { counted } from "../../values/counted.ts"

const likelyText = ({ likelyTotalUsd, tasksWithoutBasis }: RunOutlook): string => {
  if (likelyTotalUsd === null) return "no basis for a likely total yet"
  const rest = tasksWithoutBasis > 0 ? `, plus ${counted(tasksWithoutBasis, "task")} with no basis yet` : ""
  return `likely ${formatUsd(likelyTotalUsd)} in all${rest}`
}

/** "$0.40 spent, $0.10 reserved, likely $2.00 in all" while it goes on. Empty for a run that has no money in it. */
export const runMoneyText = (run: Pick<RunReport, "costUsd" | "costCaveat" | "outlook">): string => {
  const { costUsd, costCaveat, outlook } = run
  const cost = costText(run)
  if (outlook === undefined || outlook.remainingTasks === 0) return cost
  if (cost === "" && outlook.reservedUsd === 0 && !outlook.likelyTotalUsd) return ""
  const spent =
    costUsd === 0 && costCaveat ? cost : `${formatUsd(costUsd)} spent${costCaveat ? ` (${costCaveat.text})` : ""}`
  return [
    spent,
    ...(outlook.reservedUsd > 0 ? [`${formatUsd(outlook.reservedUsd)} reserved`] : []),
    likelyText(outlook),
  ].join(", ")
}
