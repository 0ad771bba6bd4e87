/** The estimator's five tools. They check their own arguments, as the library does, and their code loads on first use. */

import * as Effect from "effect/Effect"
import type { PriceSource } from "../../pricing/source.ts"
import {
  EstimateInput,
  HistoryInput,
  SessionInput,
  StatusInput,
  StepCostInput,
} from "../../spend/estimates/arguments.ts"
import type { SessionOptions } from "../../spend/estimates/session.ts"
import { Estimator } from "../../spend/estimator.ts"
import { Session, type Tool, type ToolError } from "../tool.ts"

type Call = (args: unknown, options: SessionOptions) => Effect.Effect<object, ToolError, PriceSource>

const calling =
  (choose: (estimator: Estimator["Service"]) => Call): Tool["call"] =>
  (args) =>
    Effect.gen(function* () {
      const prices = yield* Effect.promise(() => import("../../pricing/layers.ts"))
      // A server with many clients cannot tell them apart, so there each report has to name its estimate.
      const session = (yield* Session).connected === undefined ? crypto.randomUUID() : undefined
      return yield* Effect.provide(choose(yield* Estimator)(args, { session }), prices.configured())
    }).pipe(Effect.provide(Estimator.layer))

/** In the order of their use. */
export const costTools: ReadonlyArray<Tool> = [
  {
    name: "estimate_cost",
    description:
      "Estimate a coding plan in USD before starting; learns from past actuals. size: XS 1-2 steps, S 2-3, M 5-8, L more. steps (default all): research, architect, engineer-initial, staff-reviewer, engineer-final, test, implement, qa.",
    group: "cost",
    hint: "writes",
    input: EstimateInput,
    call: calling((estimator) => estimator.estimateCost),
  },
  {
    name: "report_step_cost",
    description: "Add to a step's cost under the open estimate: cost in USD, or tokens (tokens_in excludes cached).",
    group: "cost",
    hint: "writes",
    input: StepCostInput,
    call: calling((estimator) => estimator.reportStepCost),
  },
  {
    name: "report_session",
    description: "Close the open estimate with its total USD, steps included. 0 drops a plan that was not done.",
    group: "cost",
    hint: "writes",
    input: SessionInput,
    call: calling((estimator) => estimator.reportSession),
  },
  {
    name: "get_cost_history",
    description: 'Past estimates and actuals. window: "30d", "10" (records) or "all".',
    group: "cost",
    hint: "reads",
    input: HistoryInput,
    call: calling((estimator) => estimator.getCostHistory),
  },
  {
    name: "get_calibration_status",
    description: "Accuracy of estimates, cost by step, outliers and advice.",
    group: "cost",
    hint: "reads",
    input: StatusInput,
    call: calling((estimator) => estimator.getCalibrationStatus),
  },
]
