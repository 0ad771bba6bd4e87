import { existsSync } from "node:fs"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { warn } from "../../graph/warnings.ts"
import { type InputError, inputError } from "../../input/error.ts"
import * as PriceSources from "../../pricing/layers.ts"
import { priceCalls } from "../../pricing/price.ts"
import { addToTally, emptyTally, type Tally } from "../../pricing/tally.ts"
import { findTranscripts, transcriptFolders } from "../../pricing/transcripts/find.ts"
import { type Agent, agents, leftOutOfLogs, type TranscriptReply } from "../../pricing/transcripts/reply.ts"
import { UnknownCounts } from "../../pricing/transcripts/unknown-counts.ts"
import { readAgentLogs } from "../../spend/agent-logs.ts"
import { counted } from "../../values/counted.ts"
import { jsonFlag, optional, textFlag } from "../flags.ts"
import { note, oneLine, print, printJson } from "../output.ts"
import { dayFlags, readDays } from "../pricing/days.ts"
import { forEachRead } from "../pricing/each.ts"
import { pricesFlag } from "../pricing/flags.ts"
import { Problems, tallyView, withRemedy } from "../pricing/views.ts"

/** An advisor inside a reply is billed as its own model, so a reply can fall under two. */
const splitByModel = (reply: TranscriptReply): Array<readonly [string, TranscriptReply["calls"]]> => [
  ...Map.groupBy(reply.calls, (call) => call.model ?? "unknown"),
]

/** `snap usage`. */
export const command = Command.make(
  "usage",
  {
    paths: Argument.String("path").pipe(
      Argument.withDescription("Transcripts, or folders of them (default: where the agents keep theirs)"),
      Argument.variadic(),
    ),
    by: Flag.Literals("by", ["day", "month", "session", "project", "model"]).pipe(
      Flag.withDescription("What to total by (default: day)"),
      Flag.withDefault("day"),
    ),
    ...dayFlags,
    agent: Flag.Literals("agent", agents).pipe(Flag.withDescription("Count only this agent"), optional),
    timezone: textFlag(
      "timezone",
      "The zone in which days begin, such as UTC or Europe/Paris (default: this machine's)",
    ),
    prices: pricesFlag,
    json: jsonFlag,
  },
  Effect.fnUntraced(
    function* ({ paths, by, agent, json, ...flags }) {
      const { dayOf, since, until } = yield* readDays(flags, flags.timezone)
      const missing = paths.find((path) => !existsSync(path))
      if (missing !== undefined) return yield* inputError(missing, "missing", "no such file or folder")

      const skipped = { count: 0, problems: new Problems() }
      const onSkip = (error: InputError) => {
        skipped.count++
        skipped.problems.add(error.message)
      }
      const places = paths.length > 0 ? paths : (agent === undefined ? agents : [agent]).flatMap(transcriptFolders)
      const files = findTranscripts(
        places.filter((place) => existsSync(place)),
        onSkip,
      )

      const groups = new Map<string, Tally>()
      const unpriced = new Problems()
      const unknownCounts = new UnknownCounts()
      const seen = new Set<Agent>()
      let total = emptyTally
      yield* forEachRead(
        yield* readAgentLogs(files, onSkip),
        Effect.fnUntraced(function* (reply) {
          const day = reply.at === undefined ? undefined : dayOf(reply.at)
          if (agent !== undefined && reply.agent !== agent) return
          if ((since ?? until) !== undefined && (day === undefined || day < (since ?? day) || day > (until ?? day)))
            return
          seen.add(reply.agent)
          unknownCounts.add(reply)
          const outcome = yield* Effect.result(priceCalls(reply.calls, { at: reply.at }))
          total = addToTally(total, outcome)
          if (outcome._tag === "Failure") {
            unpriced.add(
              outcome.failure._tag === "ModelInferenceError"
                ? "The transcript names no model."
                : withRemedy(outcome.failure),
            )
          }
          const keys = { day, month: day?.slice(0, 7), session: reply.session, project: reply.project }
          const parts = by === "model" ? splitByModel(reply) : [[keys[by] ?? "unknown", reply.calls] as const]
          for (const [key, calls] of parts) {
            const part = parts.length === 1 ? outcome : yield* Effect.result(priceCalls(calls, { at: reply.at }))
            groups.set(key, addToTally(groups.get(key) ?? emptyTally, part))
          }
        }),
      )

      yield* Effect.forEach(unknownCounts.warnings, warn)
      const leftOut = [...seen].flatMap((each) => leftOutOfLogs[each] ?? [])
      const rows = [...groups].map(([key, tally]) => ({ key, ...tally }))
      rows.sort(
        (a, b) => (by === "day" || by === "month" ? 0 : (b.cost ?? -1) - (a.cost ?? -1)) || a.key.localeCompare(b.key),
      )
      if (json)
        yield* printJson({
          by,
          currency: "USD",
          rows,
          total,
          files: files.length,
          skipped: skipped.count,
          leftOut,
          problems: [...unpriced.kinds, ...skipped.problems.kinds],
        })
      else if (rows.length > 0) yield* print(tallyView(by, rows, total))
      if (files.length === 0) yield* note(oneLine(`No transcripts in ${places.join(", ")}.`))
      else if (rows.length === 0) yield* note(`No replies to count in ${counted(files.length, "transcript")}.`)
      if (!json) yield* Effect.forEach(leftOut, (text) => note(text))
      yield* unpriced.report("Unpriced")
      yield* skipped.problems.report("Skipped")
    },
    (run, { prices }) => Effect.provide(run, PriceSources.configured(prices)),
  ),
).pipe(
  Command.withDescription("Total what Claude Code, Codex, Gemini CLI and OpenCode sessions used and cost"),
  Command.withExamples([
    { command: "snap usage --since 7d", description: "The last seven days, day by day" },
    { command: "snap usage --by project --json", description: "All time, by project" },
  ]),
)
