import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { checkSettings } from "../../engine/settings.ts"
import * as PriceSources from "../../pricing/layers.ts"
import { checkArguments, EstimateInput } from "../../spend/estimates/arguments.ts"
import { Estimator } from "../../spend/estimator.ts"
import { withDatabase, withExistingDatabase } from "../database.ts"
import { engineFlags } from "../engine-flags.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, optionalArgument, repeatedFlag, textFlag } from "../flags.ts"
import { note, plainText, print, printJson } from "../output.ts"
import { pricesFlag } from "../pricing/flags.ts"
import { refusalsAsUsage } from "../spend/estimating.ts"
import { forecastText } from "../spend/forecast-text.ts"
import { paramFlag, planFile } from "../workflow-file.ts"

/** Anything but digits is passed on as text, for the estimator to refuse in its own words. */
const wholeFlag = (name: string, description: string) =>
  Flag.map(textFlag(name, description), (text) => (text !== undefined && /^\d+$/.test(text) ? Number(text) : text))

const names = (text: string): Array<string> => text.split(",").filter((name) => name.trim() !== "")

/** A list that is left out if its flag is not given. */
const listFlag = <A>(name: string, metavar: string, description: string, read: (text: string) => A) =>
  Flag.map(repeatedFlag(name, metavar, description), (given) => (given.length === 0 ? undefined : given.map(read)))

/** Named as the arguments of `estimate_cost`. */
const planFlags = {
  size: Flag.map(textFlag("size", "Plan: XS (1-2 steps), S (2-3), M (5-8) or L (more)"), (size) => size?.toUpperCase()),
  files: wholeFlag("files", "Plan: how many files it touches"),
  complexity: Flag.map(textFlag("complexity", "Plan: low, medium or high"), (text) => text?.toLowerCase()),
  steps: Flag.map(textFlag("steps", "Plan: its steps, such as research,implement,qa (default: all eight)"), (text) =>
    text === undefined ? undefined : names(text),
  ),
  parallel_groups: listFlag(
    "parallel",
    "STEPS",
    "Plan: steps that run together, such as test,implement; may be repeated",
    names,
  ),
  file_paths: listFlag("path", "FILE", "Plan: a file to measure; may be repeated", String),
  avg_file_lines: wholeFlag("avg-file-lines", "Plan: the length of the files that are not measured"),
  review_cycles: wholeFlag("review-cycles", "Plan: rounds of review (default: 2 if there is a review step, else 0)"),
  project_type: textFlag("project-type", "Plan: a label, such as refactor or bug_fix"),
  language: textFlag("language", "Plan: a label, such as typescript"),
}

const config = {
  file: optionalArgument("file", "A workflow file, to forecast from the history of its tasks"),
  params: paramFlag,
  id: textFlag("id", "Workflow: forecast only what this run has left to do"),
  workers: engineFlags.maxWorkers,
  plan: planFlags,
  maxPlan: textFlag("max-plan", "Plan: also show it as a share of Claude Max 5x or 20x"),
  prices: pricesFlag,
  json: jsonFlag,
  db: dbFlag,
}

type Flags = Command.Command.Config.Infer<typeof config>

const forecastWorkflow = Effect.fnUntraced(function* (file: string, flags: Flags) {
  const { plan } = yield* planFile(file, flags.params)
  const { maxWorkers: workers } = yield* checkSettings({ maxWorkers: flags.workers })
  const forecast = yield* Estimator.use(({ forecastPlan }) => forecastPlan(plan, { workers, runId: flags.id })).pipe(
    Effect.provide(Estimator.layer),
    withExistingDatabase(flags.db),
  )
  yield* flags.json ? printJson(forecast) : print(forecastText(forecast))
})

const estimatePlan = Effect.fnUntraced(function* (flags: Flags) {
  // Before the database is opened, so that a mistake leaves no file behind.
  const input = yield* checkArguments(EstimateInput, flags.plan)
  const result = yield* Estimator.use(({ estimateCost }) => estimateCost(input, { maxPlan: flags.maxPlan })).pipe(
    Effect.provide(Estimator.layer),
    withDatabase(flags.db),
    Effect.provide(PriceSources.configured(flags.prices)),
  )
  if (flags.json) return yield* printJson(result)
  yield* print(plainText(result.text))
  yield* note(`\nWhen the work is done: snap calibration report COST --estimate ${result.estimate_id}`)
}, refusalsAsUsage)

/** `snap estimate`. */
export const command = Command.make(
  "estimate",
  config,
  Effect.fnUntraced(function* (flags) {
    const { file, plan, maxPlan, params, id, workers } = flags
    const isGiven = (value: unknown) => value !== undefined
    const describesPlan = [...Object.values(plan), maxPlan].some(isGiven)
    if (describesPlan === isGiven(file)) {
      return yield* new UsageError({
        message: "Give either a workflow file, or a plan: snap estimate --size M --files 5 --complexity medium",
      })
    }
    if (file !== undefined) return yield* forecastWorkflow(file, flags)
    if ([id, workers, ...Object.values(params)].some(isGiven))
      return yield* new UsageError({ message: "--id, --workers and --param go with a workflow file, not a plan." })
    yield* estimatePlan(flags)
  }),
).pipe(
  Command.withDescription("Say what a workflow, or a plan for a coding agent, will cost"),
  Command.withExamples([
    { command: "snap estimate nightly.ts --param folder=docs", description: "Forecast a workflow without running it" },
    { command: "snap estimate --size M --files 5 --complexity medium", description: "Estimate a coding plan" },
  ]),
)
