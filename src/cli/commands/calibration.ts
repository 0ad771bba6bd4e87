import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { formatUsd, parseUsd } from "../../input/money.ts"
import * as PriceSources from "../../pricing/layers.ts"
import { summarised } from "../../spend/estimates/history.ts"
import { aliasKey, resolveStepName } from "../../spend/estimates/steps.ts"
import { Estimator } from "../../spend/estimator.ts"
import { Importers } from "../../transfer/importers.ts"
import { counted } from "../../values/counted.ts"
import { withDatabase, withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, optionalArgument, textFlag, toggle } from "../flags.ts"
import { note, oneLine, print, printJson, table } from "../output.ts"
import { calibrationText, historyText, trackingText } from "../spend/calibration-text.ts"
import { refusalsAsUsage } from "../spend/estimating.ts"

const common = { json: jsonFlag, db: dbFlag }
const windowFlag = textFlag("window", "30d for the last 30 days, 10 for the last 10 records, or all")
const text = (name: string, description: string) => Argument.String(name).pipe(Argument.withDescription(description))
const show = (json: boolean, value: unknown, words: string) => (json ? printJson(value) : print(words))
const estimating = <A, E, R>(use: (estimator: Estimator["Service"]) => Effect.Effect<A, E, R>) =>
  Effect.provide(Estimator.use(use), Estimator.layer)
const withPrices = Effect.provide(PriceSources.configured())

const status = Command.make("status", { window: windowFlag, ...common }, ({ window, json, db }) =>
  estimating(({ getCalibrationStatus }) => getCalibrationStatus({ window })).pipe(
    Effect.flatMap((found) => show(json, found, calibrationText(found))),
    withPrices,
    withExistingDatabase(db),
    refusalsAsUsage,
  ),
).pipe(
  Command.withDescription("Show how accurate the estimates have been"),
  Command.withExamples([{ command: "snap calibration status --json", description: "For a script" }]),
)

const history = Command.make("history", { window: windowFlag, ...common }, ({ window, json, db }) =>
  estimating(({ records }) => records(window, true)).pipe(
    Effect.flatMap((records) =>
      records.length === 0 && !json
        ? note("No actual cost is recorded.")
        : show(json, summarised(records), historyText(records)),
    ),
    withExistingDatabase(db),
    refusalsAsUsage,
  ),
).pipe(
  Command.withDescription("List past estimates beside what the work cost"),
  Command.withExamples([{ command: "snap calibration history", description: "With the ids that exclude takes" }]),
)

const report = Command.make(
  "report",
  {
    cost: text("cost", "What the work cost in all, in dollars; 0 drops the estimate"),
    estimate: textFlag("estimate", "The estimate's id (default: the latest one made here); again corrects it"),
    ...common,
  },
  Effect.fnUntraced(function* ({ cost, estimate, json, db }) {
    const { usd, problem } = parseUsd(cost)
    if (usd === undefined) return yield* new UsageError({ message: `${problem}.` })
    // Recording it without an estimate would count the money twice once the user had found the id.
    const result = yield* estimating(({ reportSession }) =>
      reportSession({ actual_cost: usd, estimate_id: estimate }, { needsEstimate: true }),
    ).pipe(
      Effect.mapError((error) =>
        error.code === "no_active_estimate"
          ? new UsageError({ message: `${error.message} Name one with --estimate.` })
          : error,
      ),
      withExistingDatabase(db),
    )
    const words = result.record_written
      ? `Recorded ${formatUsd(usd)} as ${result.estimate_id}.`
      : "Nothing is recorded."
    yield* show(json, result, words)
  }, refusalsAsUsage),
).pipe(
  Command.withDescription("Say what estimated work cost"),
  Command.withExamples([{ command: "snap calibration report 4.20", description: "The work of the last estimate" }]),
)

const track = Command.make(
  "track",
  {
    estimateId: text("estimate", "The estimate's id"),
    transcript: text("transcript", "A Claude Code session's transcript"),
    type: textFlag("subagent-type", "The type of a subagent that the session ran, which names its step"),
    id: textFlag("subagent-id", "That subagent's id"),
    close: toggle("close", "The session has ended"),
    ...common,
  },
  ({ type, id = null, json, db, ...tracking }) =>
    estimating(({ trackEstimate }) =>
      trackEstimate({ ...tracking, subagent: type === undefined ? undefined : { id, type } }),
    ).pipe(
      Effect.tap(({ skipped }) =>
        Effect.forEach(json ? [] : skipped, (problem) => note(oneLine(`Skipped ${problem}`))),
      ),
      Effect.flatMap((found) => show(json, found, trackingText(found))),
      withPrices,
      withExistingDatabase(db),
    ),
).pipe(
  Command.withDescription("Measure an estimate's cost from a transcript, as the Claude Code plugin does"),
  Command.withExamples([
    {
      command: "snap calibration track est-0123456789ab session.jsonl --close",
      description: "Measure it, and close it",
    },
  ]),
)

const exclude = Command.make(
  "exclude",
  {
    ids: text("id", "Records, as snap calibration history lists them").pipe(Argument.variadic({ min: 1 })),
    undo: toggle("undo", "Learn from them again"),
    ...common,
  },
  ({ ids, undo, json, db }) =>
    estimating(({ excludeRecords }) => excludeRecords(ids, { undo })).pipe(
      Effect.flatMap((found) =>
        show(
          json,
          { ids: found, excluded: !undo },
          `${undo ? "Restored" : "Excluded"} ${counted(found.length, "record")}.`,
        ),
      ),
      withExistingDatabase(db),
    ),
).pipe(
  Command.withDescription("Stop learning from records that are wrong"),
  Command.withExamples([
    { command: "snap calibration exclude est-0123456789ab", description: "One record; --undo brings it back" },
  ]),
)

const reset = Command.make("reset", { yes: toggle("yes", "Delete it, for good"), ...common }, ({ yes, json, db }) =>
  Effect.gen(function* () {
    if (!yes) {
      const message =
        "This deletes the history that estimates learn from. Spending and aliases stay. Add --yes to do it."
      return yield* new UsageError({ message })
    }
    const deleted = yield* withExistingDatabase(db)(estimating(({ resetHistory }) => resetHistory()))
    yield* show(json, { deleted }, `Deleted ${counted(deleted, "record")}.`)
  }),
).pipe(
  Command.withDescription("Forget all that estimates have learned"),
  Command.withExamples([{ command: "snap calibration reset --yes", description: "Spending and aliases stay" }]),
)

const alias = Command.make(
  "alias",
  {
    name: optionalArgument("name", "Your name for a step, such as a subagent's type"),
    step: optionalArgument("step", "The step that it means"),
    remove: toggle("remove", "Remove the alias"),
    ...common,
  },
  Effect.fnUntraced(function* ({ remove, json, db, ...given }) {
    const name = aliasKey(given.name ?? "")
    const step = resolveStepName(given.step ?? "")
    if (name === "" ? step !== "" || remove : remove === (step !== "")) {
      return yield* new UsageError({
        message: "Give NAME STEP to add an alias, NAME --remove to remove it, or nothing to list them.",
      })
    }
    const aliases = yield* estimating(({ setAlias, listAliases }) =>
      Effect.andThen(name === "" ? Effect.void : setAlias(name, remove ? null : step), listAliases()),
    ).pipe(step === "" ? withExistingDatabase(db) : withDatabase(db))
    const rows = [...aliases].map((pair) => pair.map((cell) => oneLine(cell)))
    yield* show(
      json,
      Object.fromEntries(aliases),
      rows.length === 0 ? "There are no aliases." : table(["ALIAS", "STEP"], rows),
    )
  }),
).pipe(
  Command.withDescription("List, add or remove your own names for steps"),
  Command.withExamples([
    { command: "snap calibration alias my-tester QA", description: "Count that subagent's cost as QA" },
  ]),
)

const importFolder = Command.make(
  "import",
  { folder: text("folder", "tokencast's calibration folder"), ...common },
  Effect.fnUntraced(function* ({ folder, json, db }) {
    const result = yield* withDatabase(db)((yield* Importers).history.import(folder))
    const { imported, learned, aliases, alreadyPresent, badLines } = result
    const words = `Imported ${counted(imported, "record")}, ${learned} of them to learn from. New aliases: ${aliases}. Already present: ${alreadyPresent}. Bad lines: ${badLines}.`
    yield* show(json, result, words)
    if (!json) for (const warning of result.warnings) yield* note(oneLine(warning))
  }),
).pipe(
  Command.withDescription("Bring in tokencast's history and aliases"),
  Command.withExamples([
    { command: "snap calibration import ~/.tokencast/calibration", description: "A second import adds nothing twice" },
  ]),
)

/** `snap calibration`. */
export const command = Command.make("calibration").pipe(
  Command.withDescription("See and steer what estimates learn from"),
  Command.withSubcommands([status, history, report, exclude, reset, alias, importFolder, track]),
  Command.withExamples([
    { command: "snap calibration status", description: "How accurate the estimates have been" },
    { command: "snap calibration report 4.20", description: "Say what the work of the last estimate cost" },
  ]),
)
