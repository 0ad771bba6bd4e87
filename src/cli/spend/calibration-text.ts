/** The estimator's history and status, for people. */
import type * as Effect from "effect/Effect"
import { formatUsd } from "../../input/money.ts"
import type { CostRecord } from "../../spend/estimates/history.ts"
import type { getCalibrationStatus } from "../../spend/estimates/status.ts"
import type { trackEstimate } from "../../spend/estimates/tracking.ts"
import { oneLine, table } from "../output.ts"

const times = (ratio: number | null): string => (ratio === null ? "-" : `${ratio.toFixed(2)}x`)

const verdicts = { optimistic: "under", expected: "within", over_pessimistic: "over" } as const

const remarkOn = ({ ignored, band_hit, outlier }: CostRecord): string =>
  ignored !== null
    ? `not learned: ${ignored.replace("_", " ")}`
    : `${verdicts[band_hit ?? "expected"]}${outlier ? ", outlier" : ""}`

/** A row for each record. */
export const historyText = (records: ReadonlyArray<CostRecord>): string =>
  table(
    ["ID", "RECORDED (UTC)", "SIZE", "EXPECTED", "RANGE", "ACTUAL", "RATIO", ""],
    records.map((record) => [
      record.id,
      record.timestamp?.slice(0, 16).replace("T", " ") ?? "unknown",
      oneLine(record.size, 8),
      ...(record.ratio === null
        ? ["-", "-"]
        : [
            formatUsd(record.expected_cost),
            `${formatUsd(record.optimistic_cost)} to ${formatUsd(record.pessimistic_cost)}`,
          ]),
      formatUsd(record.actual_cost),
      times(record.ratio),
      remarkOn(record),
    ]),
    { alignRight: [3, 5, 6] },
  )

/** The summary, the steps' costs and the advice. */
export const calibrationText = (status: Effect.Success<ReturnType<typeof getCalibrationStatus>>): string => {
  const steps = (status.cost_attribution?.steps ?? []).map((step) => [
    oneLine(step.step, 40),
    formatUsd(step.total),
    step.estimated_total > 0 ? formatUsd(step.estimated_total) : "-",
    times(step.accuracy_ratio),
    `${Math.round(step.pct_of_total * 100)}%`,
  ])
  const advice = [...(status.outliers?.patterns ?? []), ...status.recommendations.map(({ description }) => description)]
  return [
    status.text_summary.replace(/\. (?=[A-Z])/g, ".\n"),
    steps.length > 0 && table(["STEP", "ACTUAL", "ESTIMATED", "RATIO", "SHARE"], steps, { alignRight: [1, 2, 3, 4] }),
    advice.map((line) => `- ${oneLine(line)}`).join("\n"),
  ]
    .filter(Boolean)
    .join("\n\n")
}

/** What a transcript shows to be spent, and what that figure leaves out. */
export const trackingText = (found: Effect.Success<ReturnType<typeof trackEstimate>>): string => {
  const spent = found.warning ?? `${formatUsd(found.spent)} spent since the estimate.`
  return found.unpriced_replies === 0 ? spent : `${spent} Replies left out as unpriced: ${found.unpriced_replies}.`
}
