/** Estimating a plan for a coding agent. */

import * as Effect from "effect/Effect"
import { warn } from "../../graph/warnings.ts"
import { now } from "../../store/connection/database.ts"
import { storedAliases } from "../../store/spend/estimates/aliases.ts"
import { addedByStep, type EstimatedPlan, totalOfSteps } from "../../store/spend/estimates/figures.ts"
import { openEstimate } from "../../store/spend/estimates/revisions.ts"
import { version } from "../../version.ts"
import { checkArguments, EstimateError, EstimateInput } from "./arguments.ts"
import { applyFactors, learnFactors, lessonsOf } from "./calibration.ts"
import { estimateText, maxPlanQuotas } from "./estimate-text.ts"
import { sizeFiles } from "./files.ts"
import { parallelSteps, rawRows } from "./prior.ts"
import { currentRates } from "./rates.ts"
import { newEstimateId, type SessionOptions, sessionOf } from "./session.ts"
import { knownRecords } from "./shared-history.ts"
import { allSteps, resolveStepName, reviewLoop, signatureOf, stepNamed, usualReviewCycles } from "./steps.ts"

/** The most records that one estimate learns from. */
export const learningLimit = 1000

/** The review loop is a row and no step, so it is passed over here. */
const resolveSteps = (field: string, names: ReadonlyArray<string>, aliases: ReadonlyMap<string, string>) =>
  Effect.forEach(
    names.filter((name) => resolveStepName(name, aliases) !== reviewLoop),
    (name) => {
      const step = stepNamed(resolveStepName(name, aliases))
      if (step !== undefined) return Effect.succeed(step)
      const message = `${field}: "${name}" is not a step. Use: ${allSteps.map((known) => known.name).join(", ")}, ${reviewLoop}.`
      return Effect.fail(new EstimateError({ code: "unknown_step", field, message }))
    },
  )

const workOut = Effect.fnUntraced(function* (input: EstimateInput, project: string) {
  const aliases = yield* storedAliases
  const steps = input.steps?.length ? yield* resolveSteps("steps", input.steps, aliases) : allSteps
  const namesLoop = input.steps?.some((name) => resolveStepName(name, aliases) === reviewLoop) ?? false
  const groups = (yield* Effect.forEach(input.parallel_groups ?? [], (group) =>
    resolveSteps("parallel_groups", group, aliases),
  )).map((group) => group.map(({ name }) => name))
  const { size, files, complexity, file_paths: paths = [] } = input
  const averageLines = input.avg_file_lines ?? undefined
  const sized = yield* Effect.promise(() => sizeFiles({ files, paths, averageLines }, project))
  const parallel = parallelSteps(groups, steps)
  const reviewCycles = input.review_cycles ?? usualReviewCycles(steps, namesLoop)
  if (namesLoop && reviewCycles === 0) yield* warn(`The ${reviewLoop} is left out, as review_cycles is 0.`)
  const rates = yield* currentRates
  return {
    rows: rawRows({ size, files, complexity, fileTokens: sized.tokens, steps, parallel, reviewCycles }, rates.of),
    metadata: {
      size,
      files,
      complexity,
      project_type: input.project_type ?? "greenfield",
      language: input.language ?? "unknown",
      review_cycles: reviewCycles,
      file_brackets: sized.counts,
      files_measured: sized.measured,
      parallel_groups: groups,
      parallel_steps_detected: parallel.size,
      pricing_source: rates.source,
      pricing_last_updated: rates.day,
      pricing_stale: rates.stale,
      pipeline_signature: signatureOf(steps.map(({ name }) => name)),
    },
  }
})

/** The figures of an estimate. */
export type EstimateFigures = ReturnType<typeof applyFactors> &
  Pick<Effect.Success<ReturnType<typeof workOut>>, "metadata">

/** `estimate_cost`. */
export const estimateCost = Effect.fnUntraced(function* (given: unknown, options: SessionOptions = {}) {
  const input = yield* checkArguments(EstimateInput, given)
  const { session, project, maxPlan } = yield* sessionOf(options)
  if (maxPlan !== undefined && !maxPlanQuotas.has(maxPlan)) {
    return yield* new EstimateError({
      code: "invalid_argument",
      message: `The Max plan is 5x or 20x, not "${maxPlan}".`,
    })
  }
  const { rows, metadata } = yield* workOut(input, project)
  const lessons = lessonsOf(yield* knownRecords(learningLimit), yield* now)
  const { size, pipeline_signature: signature } = metadata
  const figures: EstimateFigures = { ...applyFactors(rows, learnFactors(lessons, { size, signature, rows })), metadata }

  const stepCosts = addedByStep(figures.steps.map(({ name, expected }) => [name, expected]))
  const rawSteps = addedByStep(rows.map(({ name, cost }) => [name, cost]))
  const { optimistic, expected, pessimistic } = figures.estimate
  const plan: EstimatedPlan = {
    size,
    files: metadata.files,
    complexity: metadata.complexity,
    projectType: metadata.project_type,
    language: metadata.language,
    steps: rows.map(({ name }) => name),
    signature,
    reviewCycles: metadata.review_cycles,
    optimistic,
    expected,
    pessimistic,
    stepCosts,
    raw: totalOfSteps(rawSteps),
    rawSteps,
  }
  const id = newEstimateId()
  yield* openEstimate({ id, session, project, plan })
  return {
    version,
    estimate_id: id,
    ...figures,
    step_costs: Object.fromEntries(stepCosts),
    text: estimateText(figures, lessons.length, maxPlan),
  }
})
