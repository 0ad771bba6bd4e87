/** Making snap's estimates of tokencast's history. */

import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { inputError } from "../../input/error.ts"
import { parseTime } from "../../input/time.ts"
import * as PriceSources from "../../pricing/layers.ts"
import { meanTokens } from "../../spend/estimates/files.ts"
import { describeRecord } from "../../spend/estimates/history.ts"
import { complexities, fixedBands, type ModelRates, parallelSteps, rawRows } from "../../spend/estimates/prior.ts"
import { currentRates } from "../../spend/estimates/rates.ts"
import {
  allSteps,
  type Model,
  resolveStepName,
  reviewLoop,
  signatureOf,
  stepNamed,
  usualReviewCycles,
} from "../../spend/estimates/steps.ts"
import {
  addedByStep,
  type CostsByStep,
  FileBrackets,
  noOutcome,
  totalOfSteps,
} from "../../store/spend/estimates/figures.ts"
import type { EstimateRow } from "../../store/spend/estimates/records.ts"
import { importEstimatesIfNew } from "../../store/transfer/import.ts"
import type { ImportOptions } from "../../transfer/import.ts"
import type { HistoryImport } from "../../transfer/importers.ts"
import { asAmount, type Line, readCalibration } from "./files.ts"

/** Old lines may lack any field, so one that is not what it should be counts as absent. */
const lenient =
  <A>(schema: Schema.Codec<A, unknown>) =>
  (value: unknown): A | undefined =>
    Option.getOrUndefined(Schema.decodeUnknownOption(schema)(value))

const asText = lenient(Schema.NonEmptyString)
const asNames = lenient(Schema.Array(Schema.String))
const asGroups = lenient(Schema.Array(Schema.Array(Schema.String)))
const asBrackets = lenient(FileBrackets)

const asCosts = (value: unknown, aliases: ReadonlyMap<string, string>): CostsByStep =>
  addedByStep(
    Object.entries(Predicate.isObject(value) ? value : {}).flatMap(([name, cost]) => {
      const amount = asAmount(cost)
      return amount === undefined ? [] : [[resolveStepName(name, aliases), amount] as const]
    }),
  )

/** 0 if it cannot be read, which makes the record the oldest. */
const asTime = (value: unknown): number => {
  try {
    return Math.max(0, parseTime(String(value), "utc"))
  } catch {
    return 0
  }
}

/** The stored estimate already has tokencast's factors in it, so the raw one is worked out again from the inputs. */
const recomputed = (
  line: Line,
  size: string,
  names: ReadonlyArray<string>,
  context: Context,
): CostsByStep | undefined => {
  const files = asAmount(line.files)
  const complexity = complexities.find((known) => known === asText(line.complexity)?.trim().toLowerCase())
  const steps = names.length === 0 ? allSteps : names.flatMap((name) => stepNamed(name) ?? [])
  if (files === undefined || complexity === undefined || steps.length === 0) return undefined
  const groups = asGroups(line.parallel_groups) ?? []
  const resolved = groups.map((group) => group.map((name) => resolveStepName(name, context.aliases)))
  const work = {
    size,
    files,
    complexity,
    steps,
    fileTokens: meanTokens(asBrackets(line.file_brackets) ?? null),
    parallel: parallelSteps(resolved, steps),
    reviewCycles: asAmount(line.review_cycles_estimated) ?? usualReviewCycles(steps),
  }
  return addedByStep(rawRows(work, context.ratesOf).map(({ name, cost }) => [name, cost]))
}

interface Context {
  readonly aliases: ReadonlyMap<string, string>
  readonly ratesOf: (model: Model) => ModelRates
}

const toRecord = (line: Line, id: string, context: Context): EstimateRow => {
  const size =
    asText(line.size)
      ?.trim()
      .replace(/^(xs|s|m|l)$/i, (known) => known.toUpperCase()) ?? "M"
  // These are proper names already, which the user's aliases must not turn into others.
  const steps = (asNames(line.steps) ?? []).map(
    (name) => stepNamed(name)?.name ?? resolveStepName(name, context.aliases),
  )
  const expected = asAmount(line.expected_cost) ?? 0
  const rawSteps = recomputed(
    line,
    size,
    steps.filter((name) => name !== reviewLoop),
    context,
  )
  const stepActuals = asCosts(line.step_actuals, context.aliases)
  const at = asTime(line.timestamp)
  const legacySignature =
    asText(line.pipeline_signature)
      ?.split("+")
      .map((name) => resolveStepName(name)) ?? []
  return {
    id,
    session: null,
    project: null,
    createdAt: at,
    closedAt: at,
    recordedAt: at,
    excluded: Number(Boolean(line.excluded)),
    plan: {
      size,
      files: asAmount(line.files) ?? null,
      complexity: asText(line.complexity) ?? null,
      projectType: asText(line.project_type) ?? "unknown",
      language: asText(line.language) ?? "unknown",
      steps,
      signature: signatureOf(steps.length > 0 ? steps : legacySignature),
      reviewCycles: asAmount(line.review_cycles_estimated) ?? null,
      optimistic: asAmount(line.optimistic_cost) || expected * fixedBands.low,
      expected,
      pessimistic: asAmount(line.pessimistic_cost) || expected * fixedBands.high,
      stepCosts: asCosts(line.step_costs_estimated, new Map()),
      raw: rawSteps === undefined ? expected : totalOfSteps(rawSteps),
      rawSteps: rawSteps ?? [],
    },
    outcome: {
      ...noOutcome,
      actual: asAmount(line.actual_cost) ?? 0,
      source: "imported",
      flaw: line.continuation === true ? "continuation" : null,
      [line.attribution_method === "sidecar" ? "measuredSteps" : "reportedSteps"]: stepActuals,
      turns: asAmount(line.turn_count) ?? null,
      reviewCycles: asAmount(line.review_cycles_actual) || null,
    },
  }
}

/** The same on every import, even after the line was marked `excluded`. Equal lines are told apart by their order. */
const identify = (lines: ReadonlyArray<Line>): Array<readonly [Line, string]> => {
  const seen = new Map<string, number>()
  return lines.map((line) => {
    const key = JSON.stringify([asTime(line.timestamp), asAmount(line.expected_cost), asAmount(line.actual_cost)])
    seen.set(key, (seen.get(key) ?? 0) + 1)
    return [
      line,
      `est-${createHash("sha256")
        .update(`${key} ${seen.get(key)}`)
        .digest("hex")
        .slice(0, 12)}`,
    ]
  })
}

const shownProblems = 5

/**
 * Adds the history and the aliases in one transaction; importing again adds nothing. The costs stay out of the ledger,
 * as they may be inflated and no budget should count them.
 */
export const importTokencast = Effect.fnUntraced(function* (
  folder: string,
  options: Pick<ImportOptions, "strict" | "dryRun"> = {},
) {
  const { lines, problems, aliases } = yield* readCalibration(folder)
  const context = { aliases, ratesOf: (yield* currentRates).of }
  const records = identify(lines).map(([line, id]) => toRecord(line, id, context))

  if (options.strict && problems.length > 0) {
    return yield* inputError(
      folder,
      "syntax",
      `nothing was imported, as --strict allows no bad lines. Skipped ${problems[0]}`,
    )
  }
  const { added, newAliases, time } = yield* importEstimatesIfNew(records, aliases, options.dryRun)
  const learned = added.filter((record) => describeRecord(record, time).ignored === null)
  const some = (those: ReadonlyArray<unknown>, what: string) =>
    those.length === 0 ? [] : [`${those.length} of the records ${what}`]
  const result: HistoryImport = {
    imported: added.length,
    learned: learned.length,
    alreadyPresent: records.length - added.length,
    badLines: problems.length,
    aliases: newAliases.length,
    warnings: [
      ...problems.slice(0, shownProblems).map((problem) => `Skipped ${problem}`),
      ...some(
        learned.filter(({ plan }) => plan.rawSteps.length === 0),
        "lack their files or complexity, so their stored estimates are taken as uncalibrated.",
      ),
      ...some(
        added.filter(({ recordedAt }) => recordedAt === 0),
        "have no readable time, and count as the oldest.",
      ),
      ...(added.length === 0
        ? []
        : [
            "Costs that tokencast's hook wrote may be about twice too high, as it counted replies more than once. Check them with: snap calibration history",
          ]),
    ],
  }
  return result
}, Effect.provide(PriceSources.configured()))
