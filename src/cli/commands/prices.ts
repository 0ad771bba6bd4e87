import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { tierId } from "../../pricing/calls.ts"
import { ratesForCall } from "../../pricing/charges.ts"
import { LlmcostError, type LookupError } from "../../pricing/errors.ts"
import { type Item, isFee, items, type RateCard, type Rates } from "../../pricing/rates.ts"
import { configuredPrices, configuredSources, liveSourceNames } from "../../pricing/sources/configured.ts"
import { toUsage } from "../../pricing/usage.ts"
import { counted } from "../../values/counted.ts"
import { ExitWith, UsageError } from "../failure.ts"
import { jsonFlag, textFlag } from "../flags.ts"
import { note, oneLine, paint, print, printJson, table } from "../output.ts"
import { atFlag, pricesFlag, providerFlag, tierFlag } from "../pricing/flags.ts"
import { formatCount, formatRate, itemLabel, withRemedy } from "../pricing/views.ts"

const lookupInputs = {
  model: Argument.String("model").pipe(Argument.withDescription("A model id, as a provider's replies spell it")),
  provider: providerFlag,
  tier: tierFlag,
  at: atFlag,
  json: jsonFlag,
}

/** A card's rates at a time: the base ones, and those for each length of prompt that changes them. */
const describe = (card: RateCard, model: string, tier: string | undefined, at = Date.now()) => {
  const ratesAbove = (tokens: number) =>
    ratesForCall(
      card,
      { model, provider: card.provider, tier: tierId(tier), usage: toUsage({ inputTokens: tokens + 1 }) },
      at,
    )
  const { rates, doubts } = ratesAbove(0)
  const longContext = [...new Set(card.rules.flatMap((rule) => rule.above ?? []))]
    .sort((a, b) => a - b)
    .map((above) => ({ above, rates: ratesAbove(above).rates }))
    .filter((long) => long.rates.input !== rates.input || long.rates.output !== rates.output)
  return {
    model,
    provider: card.provider,
    source: card.source,
    pricedAs: card.model,
    currency: "USD",
    rates,
    longContext,
    notes: doubts,
  }
}

const rateCell = (rates: Rates, item: Item): string => {
  const rate = rates[item]
  return rate === undefined ? "-" : formatRate(rate)
}

const show = Command.make(
  "show",
  { ...lookupInputs, prices: pricesFlag },
  Effect.fnUntraced(function* ({ model, provider, tier, at, prices, json }) {
    const source = yield* configuredPrices(prices)
    const card = yield* Effect.mapError(
      source.find({ model, provider }),
      (error) => new LlmcostError(withRemedy(error)),
    )
    const shown = describe(card, model, tier, at)
    if (json) return yield* printJson(shown)
    const columns = [shown.rates, ...shown.longContext.map((long) => long.rates)]
    const rows = items
      .filter((item) => shown.rates[item] !== undefined)
      .map((item) => [
        `${itemLabel(item)}${isFee(item) ? " (each)" : ""}`,
        ...columns.map((rates) => rateCell(rates, item)),
      ])
    const header = [
      "PER MILLION TOKENS",
      "RATE",
      ...shown.longContext.map((long) => `PROMPT OVER ${formatCount(long.above)}`),
    ]
    const about = [card.provider, `${card.source} rates`, tier].filter((part) => part !== undefined).join(", ")
    yield* print(`${paint("bold", oneLine(card.model))}  ${oneLine(about)}\n`)
    yield* print(table(header, rows, { alignRight: columns.map((_, index) => index + 1) }))
    for (const text of shown.notes) yield* print(`Note: ${oneLine(text)}.`)
  }),
).pipe(
  Command.withDescription("Show a model's rates"),
  Command.withExamples([
    { command: "snap prices show gpt-5.4 --tier batch", description: "Batch rates, with those for long prompts" },
  ]),
)

const comparedItems = ["input", "output", "cacheRead", "cacheWrite"] as const

const everySource = (): string => {
  const configured = (process.env.SNAP_PRICES ?? "").split(",").map((entry) => entry.trim())
  const others = ["offline", ...liveSourceNames].filter(
    (name) => !configured.some((entry) => entry.toLowerCase().split("=")[0] === name),
  )
  return [...configured, ...others].join(",")
}

const absence = (error: LookupError): string =>
  error._tag === "ModelNotFoundError"
    ? "not listed"
    : error._tag === "ProviderInferenceError"
      ? "needs --provider"
      : "unavailable"

const compare = Command.make(
  "compare",
  { ...lookupInputs, prices: textFlag("prices", "The sources to compare, separated by commas (default: all)") },
  Effect.fnUntraced(function* ({ model, provider, tier, at, prices, json }) {
    const answers = yield* Effect.forEach(
      yield* configuredSources(prices ?? everySource()),
      (source) =>
        source.find({ model, provider }).pipe(
          Effect.map((card) => describe(card, model, tier, at)),
          Effect.result,
          Effect.map((result) => ({ source: source.name, result })),
        ),
      { concurrency: "unbounded" },
    )
    const asJson = answers.map(({ source, result }) => ({
      ...Result.merge(Result.mapError(result, ({ name, message }) => ({ rates: null, error: name, message }))),
      source,
    }))
    const rows = answers.map(({ source, result }) =>
      result._tag === "Success"
        ? [
            oneLine(source),
            oneLine(result.success.pricedAs),
            ...comparedItems.map((item) => rateCell(result.success.rates, item)),
          ]
        : [oneLine(source), absence(result.failure)],
    )
    const header = ["SOURCE", "ROW", ...comparedItems.map((item) => `${itemLabel(item).toUpperCase()}/M`)]
    yield* json ? printJson(asJson) : print(table(header, rows, { alignRight: [2, 3, 4, 5] }))
    for (const { source, result } of answers) {
      if (result._tag === "Success")
        for (const text of result.success.notes) yield* note(oneLine(`${source}: ${text}.`))
      else if (result.failure._tag !== "ModelNotFoundError") yield* note(oneLine(result.failure.message))
    }
    if (answers.every(({ result }) => result._tag === "Failure")) return yield* new ExitWith({ code: 1 })
  }),
).pipe(
  Command.withDescription("Show a model's rates in every source, downloading those that are not cached"),
  Command.withExamples([
    { command: "snap prices compare claude-sonnet-4-5", description: "See whether the sources agree" },
  ]),
)

const warningsOf = (source: string, missed: ReadonlyArray<string> = []): { warnings?: Array<string> } =>
  missed.length === 0
    ? {}
    : { warnings: [`${counted(missed.length, "file")} of ${source} could not be updated.`, ...missed] }

const update = Command.make(
  "update",
  {
    prices: textFlag(
      "prices",
      "The sources to download, separated by commas (default: the live ones in $SNAP_PRICES, else all)",
    ),
    json: jsonFlag,
  },
  Effect.fnUntraced(function* ({ prices, json }) {
    const named = (yield* configuredSources(prices)).filter((source) => source.update !== undefined)
    if (named.length === 0 && prices !== undefined) {
      return yield* new UsageError({
        message: `Only ${liveSourceNames.join(", ")} can be updated. The offline table comes with snap.`,
      })
    }
    const sources = named.length > 0 ? named : yield* configuredSources(liveSourceNames.join(","))
    const updates = sources.flatMap(({ name, update, missed }) =>
      update === undefined
        ? []
        : [
            Effect.match(update, {
              onSuccess: (models) => ({ source: name, models, error: null, ...warningsOf(name, missed?.()) }),
              onFailure: ({ message }) => ({ source: name, models: null, error: message }),
            }),
          ],
    )
    const results = yield* Effect.all(updates, { concurrency: "unbounded" })
    if (json) yield* printJson(results)
    for (const result of results) {
      if (result.error !== null) yield* note(oneLine(result.error))
      else if (!json) yield* print(`${result.source}: ${counted(result.models, "model")}`)
      if ("warnings" in result) for (const warning of result.warnings ?? []) yield* note(oneLine(warning))
    }
    const updated = results.find((result) => result.error === null)
    if (named.length === 0 && updated) yield* note(`To use a source, name it: SNAP_PRICES=offline,${updated.source}`)
    if (results.some((result) => result.error !== null)) return yield* new ExitWith({ code: 1 })
  }),
).pipe(
  Command.withDescription("Download the live sources' prices again"),
  Command.withExamples([
    { command: "snap prices update --prices litellm", description: "Renew the copy of LiteLLM's table" },
  ]),
)

/** `snap prices`. */
export const command = Command.make("prices").pipe(
  Command.withDescription("Show, compare and update models' rates"),
  Command.withSubcommands([show, compare, update]),
  Command.withExamples([{ command: "snap prices show claude-sonnet-4-5", description: "Show a model's rates" }]),
)
