/** What is kept of an estimate and of the work that followed it. Money here is in dollars. */
import * as Schema from "effect/Schema"

/** How many files there are of each length. */
export const FileBrackets = Schema.Struct({ small: Schema.Number, medium: Schema.Number, large: Schema.Number })
export type FileBrackets = typeof FileBrackets.Type

/** Pairs, since a step's name is the user's text and may be `__proto__`. */
const CostsByStep = Schema.Array(Schema.Tuple([Schema.String, Schema.Number]))
export type CostsByStep = typeof CostsByStep.Type

/** An estimate as it was made. An imported one may lack any of the nullable fields. */
export const EstimatedPlan = Schema.Struct({
  size: Schema.String,
  files: Schema.NullOr(Schema.Number),
  complexity: Schema.NullOr(Schema.String),
  projectType: Schema.String,
  language: Schema.String,
  /** In order, with the review loop. */
  steps: Schema.Array(Schema.String),
  signature: Schema.String,
  reviewCycles: Schema.NullOr(Schema.Number),
  /** As shown. `expected` is 0 for work that had no estimate. */
  optimistic: Schema.Number,
  expected: Schema.Number,
  pessimistic: Schema.Number,
  stepCosts: CostsByStep,
  /** Before calibration, which is what factors multiply and so what they are learned against. */
  raw: Schema.Number,
  rawSteps: CostsByStep,
})
export type EstimatedPlan = typeof EstimatedPlan.Type

/** What is known of the work so far. */
export const Outcome = Schema.Struct({
  actual: Schema.NullOr(Schema.Number),
  /** Where `actual` is from. Once it is `reported`, or `dropped` by a report of nothing, no transcript changes it. */
  source: Schema.Literals(["none", "transcript", "reported", "dropped", "imported"]),
  /** Why `actual` is not the cost of the plan, and so teaches nothing. */
  flaw: Schema.NullOr(Schema.Literals(["unpriced", "not_started", "continuation"])),
  reportedSteps: CostsByStep,
  measuredSteps: CostsByStep,
  /** Steps of whose cost a part is unknown. */
  unpricedSteps: Schema.Array(Schema.String),
  /** The known cost in the session's transcript, once that has been read. */
  measured: Schema.NullOr(Schema.Number),
  subagents: Schema.Array(Schema.Struct({ id: Schema.NullOr(Schema.String), type: Schema.String })),
  turns: Schema.NullOr(Schema.Number),
  reviewCycles: Schema.NullOr(Schema.Number),
})
export type Outcome = typeof Outcome.Type

/** The outcome of work that has not begun. */
export const noOutcome: Outcome = {
  actual: null,
  source: "none",
  flaw: null,
  reportedSteps: [],
  measuredSteps: [],
  unpricedSteps: [],
  measured: null,
  subagents: [],
  turns: null,
  reviewCycles: null,
}

/** The plan of work that nobody estimated. */
export const noPlan: EstimatedPlan = {
  size: "unknown",
  files: null,
  complexity: null,
  projectType: "unknown",
  language: "unknown",
  steps: [],
  signature: "",
  reviewCycles: null,
  optimistic: 0,
  expected: 0,
  pessimistic: 0,
  stepCosts: [],
  raw: 0,
  rawSteps: [],
}

/** Adds up the costs that share a step. */
export const addedByStep = (costs: Iterable<readonly [string, number]>): CostsByStep => {
  const sums = new Map<string, number>()
  for (const [step, cost] of costs) sums.set(step, (sums.get(step) ?? 0) + cost)
  return [...sums]
}

/** The sum over all steps. */
export const totalOfSteps = (costs: CostsByStep): number => costs.reduce((sum, [, cost]) => sum + cost, 0)

/** What each step cost. A report outranks a measurement. */
export const stepActualsOf = (outcome: Outcome): CostsByStep => [
  ...new Map([...outcome.measuredSteps, ...outcome.reportedSteps]),
]

/** How the cost is known to be spread over the steps, in the words of the tools. */
export const attributionOf = (outcome: Outcome): "mcp" | "sidecar" | "proportional" =>
  outcome.reportedSteps.length > 0 ? "mcp" : outcome.measuredSteps.length > 0 ? "sidecar" : "proportional"
