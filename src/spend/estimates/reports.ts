/** Being told what the work cost: step by step, and in the end. */

import * as Effect from "effect/Effect"
import { warn } from "../../graph/warnings.ts"
import { formatUsd } from "../../input/money.ts"
import { roundUsd } from "../../pricing/charges.ts"
import type { StoreError } from "../../store/connection/errors.ts"
import { storedAliases } from "../../store/spend/estimates/aliases.ts"
import {
  addedByStep,
  attributionOf,
  noOutcome,
  noPlan,
  type Outcome,
  stepActualsOf,
  totalOfSteps,
} from "../../store/spend/estimates/figures.ts"
import type { EstimateRow } from "../../store/spend/estimates/records.ts"
import { reviseEstimate } from "../../store/spend/estimates/revisions.ts"
import { checkArguments, EstimateError, mostUsd, SessionInput, StepCostInput } from "./arguments.ts"
import { entryFor } from "./bookings.ts"
import { isSurprising } from "./history.ts"
import { baseRates } from "./rates.ts"
import { estimateToReportOn, newEstimateId, type SessionOptions } from "./session.ts"
import { modelIds, modelOf, resolveStepName, reviewLoop, stepNamed } from "./steps.ts"

/** A cost up to this many dollars means that the work was not done. */
export const negligibleUsd = 0.001

const warningField = (...candidates: ReadonlyArray<string | false | undefined>): { readonly warning?: string } => {
  const warnings = candidates.filter(Boolean)
  return warnings.length === 0 ? {} : { warning: warnings.join("; ") }
}

/** Raises a warning, and gives it for the `warning` field as well, which is the one that tokencast's callers read. */
const unusualCost = (text: string) => Effect.as(warn(text), `unusual_cost: ${text}`)

const doubtAboutStep = ({ id, plan }: EstimateRow, step: string, cost: number) =>
  cost > plan.expected && isSurprising(cost, plan)
    ? unusualCost(
        `${formatUsd(cost)} for ${step} is far above the whole estimate of ${formatUsd(plan.expected)}. If it is a mistake, give the right cost in step_actuals when you call report_session for ${id}.`,
      )
    : Effect.undefined

const doubtAboutSession = ({ id, plan }: EstimateRow, outcome: Outcome, cost: number) => {
  const again = `call report_session again with estimate_id "${id}"`
  if (isSurprising(cost, plan)) {
    return unusualCost(
      `${formatUsd(cost)} is far from the estimate of ${formatUsd(plan.expected)}. It is recorded, and budgets count it. If it is a mistake, ${again}, or run: snap calibration report COST --estimate ${id}`,
    )
  }
  const [step, most = 0] = outcome.reportedSteps.find(([, spent]) => spent > 2 * cost) ?? []
  return step === undefined
    ? Effect.undefined
    : unusualCost(
        `${formatUsd(most)} for ${step} is far above the total of ${formatUsd(cost)}. To correct either, ${again} and step_actuals.`,
      )
}

const writeFailed = ({ message }: StoreError) => Effect.fail(new EstimateError({ code: "write_failed", message }))

const activeEstimate = (id: string | undefined, options: SessionOptions) =>
  Effect.filterOrFail(
    estimateToReportOn(id, options),
    (estimate): estimate is EstimateRow => estimate?.closedAt === null,
    () =>
      new EstimateError({
        code: "no_active_estimate",
        message: "No estimate is open. Call estimate_cost first, or give its estimate_id.",
      }),
  )

/** "opus" means the Opus that estimates use. */
const modelNamed = (name: string): string =>
  Object.entries(modelIds).find(([family]) => family.toLowerCase() === name.toLowerCase())?.[1] ?? name

const costOfCall = Effect.fnUntraced(function* (input: StepCostInput, stepName: string, size: string) {
  const {
    cost,
    tokens_in,
    tokens_out,
    tokens_cache_read: cacheReadTokens,
    tokens_cache_write: cacheWriteTokens,
  } = input
  const named = input.model?.trim() ? modelNamed(input.model.trim()) : undefined
  const hasTokens = (tokens_in ?? tokens_out ?? cacheReadTokens ?? cacheWriteTokens) !== undefined
  const inputTokens = (tokens_in ?? 0) + (cacheReadTokens ?? 0) + (cacheWriteTokens ?? 0)
  const usage = hasTokens
    ? {
        inputTokens,
        outputTokens: tokens_out ?? 0,
        cacheReadTokens: cacheReadTokens ?? 0,
        cacheWriteTokens: cacheWriteTokens ?? 0,
      }
    : {}
  if (cost !== undefined)
    return { cost, booking: entryFor(named, usage, { cost, provider: undefined, source: "reported" }) }
  if (!hasTokens) return { cost: 0, warning: "no_cost_data: give cost or token counts" }

  const step = stepNamed(stepName)
  const model = named ?? modelIds[step === undefined ? "Sonnet" : modelOf(step, size)]
  return yield* Effect.match(baseRates(model), {
    onSuccess: ({ rates, provider, source }) => {
      const fresh = (tokens_in ?? 0) * rates.input + (tokens_out ?? 0) * rates.output
      const cached = (cacheReadTokens ?? 0) * rates.cacheRead + (cacheWriteTokens ?? 0) * rates.cacheWrite
      const cost = roundUsd((fresh + cached) / 1e6)
      return { cost, booking: entryFor(model, usage, { cost, provider, source }), warning: undefined }
    },
    onFailure: ({ message }) => ({
      cost: null,
      booking: entryFor(model, usage),
      warning: `unpriced_model: ${message}`,
    }),
  })
})

/** `report_step_cost`. */
export const reportStepCost = Effect.fnUntraced(
  function* (given: unknown, options: SessionOptions = {}) {
    const input = yield* checkArguments(StepCostInput, given)
    const step = resolveStepName(input.step_name, yield* storedAliases)
    // Pricing may wait for a download, so it comes before the lock.
    const open = yield* activeEstimate(input.estimate_id, options)
    const call = yield* costOfCall(input, step, open.plan.size)
    if ((call.cost ?? 0) > mostUsd) {
      return yield* new EstimateError({
        code: "invalid_tokens",
        message: "These tokens would cost over a million dollars.",
      })
    }
    const { steps } = yield* reviseEstimate(activeEstimate(input.estimate_id, options), (estimate) => {
      const { reportedSteps, unpricedSteps } = estimate.outcome
      const outcome: Outcome = {
        ...estimate.outcome,
        reportedSteps: addedByStep([...reportedSteps, [step, call.cost ?? 0]]),
        unpricedSteps: call.cost === null ? [...new Set([...unpricedSteps, step])] : unpricedSteps,
      }
      return { revised: { ...estimate, outcome }, step: call.booking, steps: outcome.reportedSteps }
    })
    return {
      attribution_protocol_version: 1,
      estimate_id: open.id,
      step_name: step,
      cost_this_call: call.cost,
      cumulative_step_cost: new Map(steps).get(step) ?? 0,
      total_session_accumulated: totalOfSteps(steps),
      ...warningField(
        call.warning,
        step === reviewLoop && "pr_review_loop_is_derived",
        yield* doubtAboutStep(open, step, call.cost ?? 0),
      ),
    }
  },
  Effect.catchTag("StoreError", writeFailed),
)

const reportedOutcome = (outcome: Outcome, input: SessionInput, aliases: ReadonlyMap<string, string>): Outcome => {
  const given = new Map(
    addedByStep(Object.entries(input.step_actuals ?? {}).map(([name, cost]) => [resolveStepName(name, aliases), cost])),
  )
  return {
    ...outcome,
    actual: input.actual_cost,
    source: "reported",
    flaw: null,
    reportedSteps: [...new Map([...outcome.reportedSteps, ...given])],
    unpricedSteps: outcome.unpricedSteps.filter((step) => !given.has(step)),
    turns: input.turn_count ?? outcome.turns,
    reviewCycles: (input.review_cycles_actual ?? outcome.reviewCycles) || null,
  }
}

const recordWithoutEstimate = (time: number): EstimateRow => {
  const times = { createdAt: time, closedAt: time, recordedAt: time }
  return { id: newEstimateId(), session: null, project: null, ...times, excluded: 0, plan: noPlan, outcome: noOutcome }
}

const estimateToClose = Effect.fnUntraced(function* (id: string | undefined, options: ClosingOptions) {
  const found = yield* estimateToReportOn(id, options)
  if (found === undefined && options.needsEstimate)
    return yield* new EstimateError({ code: "no_active_estimate", message: "No estimate is open here." })
  if (found?.outcome.source !== "imported") return found
  const message = `${found.id} was imported, and cannot be changed. It can be excluded.`
  return yield* new EstimateError({ code: "invalid_argument", field: "estimate_id", message })
})

export interface ClosingOptions extends SessionOptions {
  /** Refuse a cost that belongs to no estimate, which is otherwise recorded by itself. */
  readonly needsEstimate?: boolean
}

/** `report_session`. With an `estimate_id`, a second report corrects the first. */
export const reportSession = Effect.fnUntraced(
  function* (given: unknown, options: ClosingOptions = {}) {
    const input = yield* checkArguments(SessionInput, given)
    const [isReal, aliases] = [input.actual_cost > negligibleUsd, yield* storedAliases]
    const {
      found,
      outcome,
      revised: estimate,
    } = yield* reviseEstimate(estimateToClose(input.estimate_id, options), (found, time) => {
      const open = found ?? (isReal ? recordWithoutEstimate(time) : undefined)
      const before = open?.outcome ?? noOutcome
      const outcome: Outcome = isReal
        ? reportedOutcome(before, input, aliases)
        : { ...before, actual: null, source: "dropped" }
      const recordedAt = !isReal ? null : open !== undefined && before.source === "reported" ? open.recordedAt : time
      return { found, outcome, revised: open && { ...open, outcome, closedAt: open.closedAt ?? time, recordedAt } }
    })
    const steps = isReal ? stepActualsOf(outcome) : []
    return {
      attribution_protocol_version: 1,
      estimate_id: estimate?.id ?? null,
      record_written: isReal,
      attribution_method: isReal ? attributionOf(outcome) : "proportional",
      actual_cost: input.actual_cost,
      step_actuals: steps.length === 0 ? null : Object.fromEntries(steps),
      ...warningField(
        found === undefined && "no_active_estimate",
        !isReal && `negligible_cost: nothing is learned from $${negligibleUsd} or less`,
        isReal && estimate !== undefined && (yield* doubtAboutSession(estimate, outcome, input.actual_cost)),
      ),
    }
  },
  Effect.catchTag("StoreError", writeFailed),
)
