/** Helicone's list of costs. Rates are USD for a million tokens, and a row may be a pattern. */
import * as Schema from "effect/Schema"
import { fields, list } from "../digest.ts"
import type { CountedTable } from "../lookup.ts"
import { kinship, undated } from "../model-ids.ts"
import { providerId } from "../providers.ts"
import { collectRates, type Item, type RateCard, type RateRule, withoutPlaceholders } from "../rates.ts"
import type { Prices } from "../source.ts"
import { feedPrices, type LiveOptions, locationOf } from "./live.ts"
import { decoderOf, doubtAboutFields, maybe, Rate, rateIn, unknownFields } from "./rows.ts"

const rateKeys: { readonly [Name in Item]?: string } = {
  input: "input_cost_per_1m",
  output: "output_cost_per_1m",
  cacheRead: "prompt_cache_read_per_1m",
  cacheWrite: "prompt_cache_write_per_1m",
  inputAudio: "prompt_audio_per_1m",
  outputAudio: "completion_audio_per_1m",
  request: "per_call",
}

const decodeRow = decoderOf(
  Schema.Struct({
    provider: Schema.String,
    model: Schema.NonEmptyString,
    operator: Schema.Literals(["equals", "startsWith", "includes"]),
    input_cost_per_1m: Rate,
    output_cost_per_1m: Rate,
    per_image: maybe(Rate),
    date_range: maybe(Schema.Struct({ start: maybe(Schema.String), end: maybe(Schema.String) })),
  }),
)

interface Row {
  readonly provider: string
  readonly pattern: string
  readonly operator: "equals" | "startsWith" | "includes"
  readonly rule: RateRule
  readonly unknown: ReadonlyArray<string>
}

const knownKeys = new Set([...Object.values(rateKeys), "per_image"])
const isKnown = (key: string): boolean => knownKeys.has(key) || !/cost|pric|(^|_)per_|multiplier/.test(key)

const timeOf = (date: string | null | undefined): number | undefined => Date.parse(date ?? "") || undefined

const rowsOf = (entry: unknown): Array<Row> => {
  const row = decodeRow(entry)
  if (row === undefined || (row.per_image && !row.input_cost_per_1m)) return []
  const rates = withoutPlaceholders(collectRates((item) => rateIn(fields(entry)[rateKeys[item] ?? ""], 1)))
  const rule = { rates, replaces: true, from: timeOf(row.date_range?.start), until: timeOf(row.date_range?.end) }
  return [
    {
      provider: providerId(row.provider) ?? "",
      pattern: row.model.toLowerCase(),
      operator: row.operator,
      rule,
      unknown: unknownFields(fields(entry), isKnown),
    },
  ]
}

const fits = ({ operator, pattern }: Row, id: string): boolean =>
  operator !== "equals" &&
  (operator === "includes" ? id.includes(pattern) : id.startsWith(pattern)) &&
  kinship(id, pattern) !== "other"

const isDated = ({ from, until }: RateRule): number => Number(from !== undefined || until !== undefined)

const parse = (document: unknown): CountedTable => {
  const rows = list(fields(document).data)
    .flatMap(rowsOf)
    .sort((a, b) => b.pattern.length - a.pattern.length || b.pattern.localeCompare(a.pattern))
  const row = (provider: string, id: string): RateCard | undefined => {
    const own = rows.filter((candidate) => candidate.provider === provider)
    const best =
      own.find(({ pattern, operator }) => pattern === id && operator === "equals") ??
      own.find((candidate) => fits(candidate, id)) ??
      own.find(({ pattern }) => id.startsWith("claude") && undated(pattern) === id)
    if (best === undefined) return undefined
    const rules = own
      .filter(({ pattern, operator }) => pattern === best.pattern && operator === best.operator)
      .map(({ rule }) => rule)
      .sort((a, b) => isDated(a) - isDated(b))
    const doubt =
      kinship(id, best.pattern) === "same"
        ? doubtAboutFields("helicone", best.unknown)
        : `the model only resembles "${best.pattern}"`
    return { source: "helicone", model: best.pattern, provider, rules, doubt }
  }
  return { row, providers: [...new Set(rows.map(({ provider }) => provider))], size: rows.length }
}

/** Helicone's prices. */
export const heliconePrices = (options: LiveOptions): Prices =>
  feedPrices(
    { source: "helicone", url: locationOf("helicone", options, "https://www.helicone.ai/api/llm-costs"), parse },
    options,
  )
