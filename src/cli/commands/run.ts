import { parse } from "node:path"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import { startEngine } from "../../engine/engine.ts"
import { otlpLayer } from "../../engine/otlp.ts"
import { checkSettings, type Settings } from "../../engine/settings.ts"
import { drainOnRequest, stopRequests } from "../../engine/signals.ts"
import { formatDuration } from "../../input/duration.ts"
import { Admin } from "../../tasks/admin.ts"
import { isUrl, withoutPassword } from "../../tasks/database.ts"
import type { Catalog } from "../../tasks/files/catalog.ts"
import { newRunId, Runs } from "../../tasks/runs.ts"
import { isSensitive } from "../../values/codec.ts"
import { counted } from "../../values/counted.ts"
import { withDatabase } from "../database.ts"
import { engineFlags } from "../engine-flags.ts"
import { ExitWith, UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, moneyFlag, strictFlag, textFlag } from "../flags.ts"
import { note, oneLine, print, printJson, shellWord } from "../output.ts"
import { showProgress } from "../views/run-progress.ts"
import { resultText, runSummary } from "../views/run-report.ts"
import { paramFlag, planFile, printingToStderr } from "../workflow-file.ts"

/** Works on the run until it ends or a signal comes, and gives the signal if one did. */
const work = Effect.fnUntraced(
  function* (catalog: Catalog, settings: Settings, runId: string) {
    const requests = yield* stopRequests
    yield* showProgress(runId)
    const engine = yield* startEngine(catalog, settings, { runId })
    const signal = yield* Effect.raceAllFirst([
      Effect.as((yield* Runs).wait(runId), undefined),
      requests.first,
      engine.stuck,
      engine.lost,
    ])
    if (signal === undefined) return undefined
    yield* note(
      `Stopping. Running tasks get ${formatDuration(settings.stopTimeout)}; a second signal stops them at once.`,
    )
    yield* drainOnRequest(requests, engine.drain, settings.stopTimeout)
    return signal
  },
  Effect.scoped,
  // The progress shows what the engine would log.
  Effect.updateService(References.MinimumLogLevel, (level) => (level === "Info" ? "Warn" : level)),
)

/** Without its TLS settings an address would still connect, less safely, so it is then left to the reader. */
const shownDatabase = (db: string): string => (!isUrl(db) ? db : /ssl\w*\s*=/.test(db) ? "…" : withoutPassword(db))

const commandsFor = (file: string, id: string, params: Record<string, string>, db: string | undefined) => {
  const snap = (...words: ReadonlyArray<string>): string =>
    ["snap", ...words, ...(db === undefined ? [] : ["--db", shownDatabase(db)])].map(shellWord).join(" ")
  const given = Object.entries(params).flatMap(([key, value]) => [
    "--param",
    `${key}=${isSensitive(key, value) ? "…" : value}`,
  ])
  return { snap, resume: snap("run", file, "--id", id, ...given) }
}

export const command = Command.make(
  "run",
  {
    file: Argument.String("file").pipe(
      Argument.withDescription("A TypeScript file whose default export is a workflow"),
    ),
    id: textFlag("id", "A name for the run; the same id resumes it"),
    params: paramFlag,
    budget: moneyFlag("budget", "The most that the run may spend; giving more resumes a run that it had paused"),
    strict: strictFlag,
    settings: engineFlags,
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const began = performance.now()
    if (flags.id?.trim() === "") return yield* new UsageError({ message: "--id must not be empty." })
    const settings = yield* Effect.mapError(checkSettings(flags.settings), ({ message }) => new UsageError({ message }))
    const { file, plan, catalog } = yield* planFile(flags.file, flags.params)
    const id = flags.id ?? newRunId(parse(file).name)

    yield* Effect.gen(function* () {
      const { resumed } = yield* (yield* Admin).startRun(plan, id, {
        file,
        budgetUsd: flags.budget,
        strictBudget: flags.strict,
      })
      yield* note(`${resumed ? "Resuming" : "Starting"} run ${oneLine(id)}: ${counted(plan.drafts.length, "task")}.`)
      if (flags.budget !== undefined) {
        const { warnIfBudgetIsShort } = yield* Effect.promise(() => import("../spend/forecast-text.ts"))
        yield* warnIfBudgetIsShort(plan, id, settings.maxWorkers)
      }
      const signal = yield* printingToStderr(work(catalog, settings, id))

      const report = yield* (yield* Runs).report(id)
      yield* note(runSummary(report, performance.now() - began, commandsFor(flags.file, id, flags.params, flags.db)))
      if (flags.json) yield* printJson(report)
      else if (report.result !== null) yield* print(resultText(report))
      if (report.status !== "completed")
        return yield* new ExitWith({ code: signal === undefined ? 1 : signal === "SIGINT" ? 130 : 143 })
    }).pipe(
      Effect.provide([Runs.layer, Admin.layer]),
      withDatabase(flags.db),
      Effect.withSpan("snap run", { attributes: { "snap.run.id": id } }),
      Effect.provide(otlpLayer),
    )
  }),
).pipe(
  Command.withDescription("Run a workflow file to its end"),
  Command.withExamples([
    { command: "snap run workflows/folder-report.ts --param folder=docs", description: "Run with a parameter" },
    { command: "snap run nightly.ts --id 2026-03-01", description: "Name the run; the same command resumes it" },
  ]),
)
