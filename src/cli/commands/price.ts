import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { warn } from "../../graph/warnings.ts"
import { nameOf } from "../../input/bytes.ts"
import { inputError } from "../../input/error.ts"
import { isUnknownCountsNote } from "../../pricing/calls.ts"
import { fields } from "../../pricing/digest.ts"
import { LlmcostError, type PricingError, UsageNotFoundError } from "../../pricing/errors.ts"
import * as PriceSources from "../../pricing/layers.ts"
import { type Price, type PriceOptions, priceBody, priceTokens } from "../../pricing/price.ts"
import { addToTally, emptyTally, type Outcome, type Tally } from "../../pricing/tally.ts"
import { addCacheToInput, type Counts } from "../../pricing/usage.ts"
import { ExitWith, UsageError } from "../failure.ts"
import { jsonFlag, optionalArgument, textFlag, toggle } from "../flags.ts"
import { note, print, printJson } from "../output.ts"
import { forEachRead } from "../pricing/each.ts"
import { atFlag, pricesFlag, providerFlag, tierFlag } from "../pricing/flags.ts"
import { readReplies } from "../pricing/replies.ts"
import { Problems, priceView, tallyView, withRemedy } from "../pricing/views.ts"

const countFlags = {
  input: textFlag("input", "With --model: prompt tokens, the cache left out (1200, 50k, 1.5M)"),
  output: textFlag("output", "With --model: output tokens, reasoning included"),
  cacheRead: textFlag("cache-read", "With --model: tokens read from the cache"),
  cacheWrite: textFlag("cache-write", "With --model: tokens written to the cache"),
  cacheWrite1h: textFlag("cache-write-1h", "With --model: tokens written to the one-hour cache"),
}

type CountTexts = Readonly<Record<keyof typeof countFlags, string | undefined>>

const parseCount = (flag: string, text: string | undefined): Effect.Effect<number, UsageError> => {
  const [, digits, unit] =
    /^(\d{1,3}(?:[,_]\d{3})+|\d+|\d*\.\d+(?=\s*[km]))\s*([km]?)$/i.exec(text?.trim() ?? "0") ?? []
  if (digits === undefined)
    return Effect.fail(new UsageError({ message: `--${flag}: "${text}" is not a count such as 1200, 50k or 1.5M` }))
  return Effect.succeed(
    Math.round(Number(digits.replace(/[,_]/g, "")) * (unit === "" ? 1 : unit?.toLowerCase() === "k" ? 1e3 : 1e6)),
  )
}

const parseCounts = Effect.fnUntraced(function* (texts: CountTexts) {
  const cacheWrite1hTokens = yield* parseCount("cache-write-1h", texts.cacheWrite1h)
  const counts: Counts = {
    inputTokens: yield* parseCount("input", texts.input),
    outputTokens: yield* parseCount("output", texts.output),
    cacheReadTokens: yield* parseCount("cache-read", texts.cacheRead),
    cacheWriteTokens: (yield* parseCount("cache-write", texts.cacheWrite)) + cacheWrite1hTokens,
    cacheWrite1hTokens,
  }
  addCacheToInput(counts)
  return counts
})

const failureJson = (error: PricingError) => {
  const { name, message, model, provider, usage } = error
  return { cost: null, error: name, message, model, provider, usage }
}

const showOne = (outcome: Outcome, json: boolean): Effect.Effect<void, LlmcostError> => {
  if (outcome._tag === "Success") return json ? printJson(outcome.success) : print(priceView(outcome.success))
  const failure = Effect.fail(new LlmcostError(withRemedy(outcome.failure)))
  return json ? Effect.andThen(printJson(failureJson(outcome.failure)), failure) : failure
}

const modelOf = (outcome: Outcome): string => Result.merge<Price, PricingError>(outcome).model ?? "unknown"

const priceFile = Effect.fnUntraced(function* (
  file: string,
  options: PriceOptions,
  show: { json: boolean; each: boolean },
) {
  const byModel = new Map<string, Tally>()
  const [problems, doubts] = [new Problems(), new Problems()]
  const seen: { total: Tally; last?: Outcome; isTranscript?: boolean } = { total: emptyTally }
  yield* forEachRead(
    readReplies(file),
    Effect.fnUntraced(function* (entry) {
      const outcome: Outcome =
        entry.error === undefined
          ? yield* Effect.result(priceBody(entry.body, options))
          : Result.fail(new UsageNotFoundError(entry.error.message))
      if (entry.error === undefined && fields(entry.body).sessionId !== undefined) seen.isTranscript = true
      seen.last = outcome
      seen.total = addToTally(seen.total, outcome)
      byModel.set(modelOf(outcome), addToTally(byModel.get(modelOf(outcome)) ?? emptyTally, outcome))
      if (outcome._tag === "Failure")
        problems.add(withRemedy(outcome.failure), entry.error === undefined ? entry.where : undefined)
      else for (const doubt of outcome.success.notes.filter(isUnknownCountsNote)) doubts.add(doubt, entry.where)
      if (show.each)
        yield* print(JSON.stringify({ where: entry.where, ...Result.merge(Result.mapError(outcome, failureJson)) }))
    }),
  )
  const { total, last } = seen
  if (last === undefined) return yield* inputError(nameOf(file), "syntax", "holds no replies")
  for (const { message, count, first } of doubts.kinds)
    yield* warn(`The cost may be too low: ${message} at ${first}${count > 1 ? `, and in ${count - 1} more` : ""}.`)
  if (seen.isTranscript)
    yield* note("This looks like an agent's transcript, which repeats replies. snap usage counts each once.")
  if (!show.each) {
    if (total.replies === 1) return yield* showOne(last, show.json)
    const rows = [...byModel].map(([key, tally]) => ({ key, ...tally })).sort((a, b) => (b.cost ?? -1) - (a.cost ?? -1))
    yield* show.json
      ? printJson({ ...total, currency: "USD", models: rows, problems: problems.kinds })
      : print(tallyView("model", rows, total))
  }
  yield* problems.report("Unpriced")
  if (total.unpriced > 0) return yield* new ExitWith({ code: 1 })
})

/** `snap price`. */
export const command = Command.make(
  "price",
  {
    file: optionalArgument("file", "JSON, JSON Lines or an event stream (default: standard input)"),
    model: textFlag("model", "The model, if the reply names none or the wrong one"),
    provider: providerFlag,
    counts: countFlags,
    tier: tierFlag,
    at: atFlag,
    prices: pricesFlag,
    mappings: textFlag("mappings", "A JSON file of JSONPath mappings, for formats that are not built in"),
    each: toggle("each", "Print every reply's price as a line of JSON, and no total"),
    json: jsonFlag,
  },
  Effect.fnUntraced(
    function* ({ file, model, provider, counts, tier, at, mappings, each, json }) {
      const options = { model, provider, tier, at }
      if (Object.values(counts).some((count) => count !== undefined)) {
        if (model === undefined || file !== undefined)
          return yield* new UsageError({ message: "Token counts go with --model, and with no file." })
        return yield* showOne(yield* Effect.result(priceTokens(model, yield* parseCounts(counts), options)), json)
      }
      if (file === undefined && process.stdin.isTTY) {
        return yield* new UsageError({
          message: "Give a file, pipe a reply in, or use --model with --input and --output.",
        })
      }
      const mapped =
        mappings && (yield* (yield* Effect.promise(() => import("../../pricing/mappings.ts"))).readMappings(mappings))
      yield* priceFile(file ?? "-", { ...options, mappings: mapped || undefined }, { json, each })
    },
    (run, { prices }) => Effect.provide(run, PriceSources.configured(prices)),
  ),
).pipe(
  Command.withDescription("Price LLM replies, or token counts for a model"),
  Command.withExamples([
    { command: "snap price reply.json", description: "Price one reply, from any provider" },
    { command: "snap price calls.jsonl --json", description: "Total a log of replies by model" },
    { command: "snap price --model claude-sonnet-4-5 --input 50k --output 2k", description: "Price token counts" },
  ]),
)
