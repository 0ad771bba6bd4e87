/** The user's own rates, given in code or in a JSON file. */
import * as Effect from "effect/Effect"
import { readJson } from "../../input/json.ts"
import { parseUsd } from "../../input/money.ts"
import { type Fields, isFields } from "../digest.ts"
import { messageOf, PricingUnavailableError } from "../errors.ts"
import { type ModelQuery, notListed, routesOf } from "../lookup.ts"
import { spellingsOf } from "../model-ids.ts"
import { providerId } from "../providers.ts"
import type { Item, RateCard, Rates } from "../rates.ts"
import { type Prices, remembering } from "../source.ts"
import { freePrices } from "./free.ts"

/** A model's rates, in USD for a million tokens. A cache rate that is left out is the input rate. */
export interface CustomPricing {
  readonly inputCostPer1M: number
  readonly outputCostPer1M: number
  readonly cacheReadCostPer1M?: number | undefined
  readonly cacheCreationCostPer1M?: number | undefined
  readonly cacheCreation1hCostPer1M?: number | undefined
  /** USD for one search. */
  readonly webSearchCost?: number | undefined
  /** The model's context window, which bounds the worst case of a call that takes in stored content. */
  readonly contextTokens?: number | undefined
  /** The model's longest answer, which bounds the worst case of a call that sets no cap. */
  readonly maxOutputTokens?: number | undefined
  /** USD for one image, character, second, search or page, for a model that is billed by the piece. */
  readonly pieceCost?: number | undefined
}

/** Rates by model id, or by `provider/model` for one host's. Beside "free", the id may hold `*` for any text. */
export type OwnRates = Readonly<Record<string, CustomPricing | "free">>

const itemsByField = new Map<string, Item | "piece">([
  ["inputCostPer1M", "input"],
  ["outputCostPer1M", "output"],
  ["cacheReadCostPer1M", "cacheRead"],
  ["cacheCreationCostPer1M", "cacheWrite"],
  ["cacheCreation1hCostPer1M", "cacheWrite1h"],
  ["webSearchCost", "webSearch"],
  ["pieceCost", "piece"],
])

const knownFields = [...itemsByField.keys(), "contextTokens", "maxOutputTokens"]

const example = '{"inputCostPer1M": 3, "outputCostPer1M": 15}'

/** Beyond this a rate is a mistake, and a cost could overflow. */
const maxRate = 1e9

const refusal = (model: string, cause: string) => new PricingUnavailableError(`The rates for "${model}" ${cause}.`)

const limitIn = (model: string, pricing: Fields, field: string): number | undefined => {
  const tokens = pricing[field] ?? undefined
  if (tokens === undefined || (typeof tokens === "number" && Number.isSafeInteger(tokens) && tokens > 0)) return tokens
  throw refusal(model, `have a bad ${field}: it must be a whole number above 0`)
}

/** Checks a model's rates and makes them a card. Throws `PricingUnavailableError`, naming the field. */
export const ownCard = (model: string, pricing: unknown): RateCard => {
  if (!isFields(pricing)) throw refusal(model, `must be an object such as ${example}`)
  const given: Rates & { piece?: number } = {}
  for (const [field, item] of itemsByField) {
    const value = pricing[field]
    if (value === undefined || value === null) {
      if (item === "input" || item === "output") throw refusal(model, `lack ${field}; write them like ${example}`)
      continue
    }
    const { usd, problem } = parseUsd(typeof value === "number" || typeof value === "string" ? value : typeof value)
    if (usd === undefined || usd > maxRate) throw refusal(model, `have a bad ${field}: ${problem ?? "it is too large"}`)
    given[item] = usd
  }
  const { piece, ...rates } = given
  return {
    source: "own",
    model,
    provider: undefined,
    rules: [{ rates }],
    own: true,
    pieceRate: piece,
    contextTokens: limitIn(model, pricing, "contextTokens"),
    maxOutputTokens: limitIn(model, pricing, "maxOutputTokens"),
  }
}

const keyOf = (id: string): string =>
  id
    .trim()
    .toLowerCase()
    .replace(/^[^/]+(?=\/)/, (prefix) => providerId(prefix) ?? prefix)

const cardsOf = (rows: ReadonlyArray<readonly [string, unknown]>): Map<string, RateCard> =>
  new Map(
    rows.map(([model, pricing]) => {
      const card = ownCard(model, pricing)
      // A misspelled cache rate would silently become the input rate.
      const stray = Object.keys(isFields(pricing) ? pricing : {}).find((field) => !knownFields.includes(field))
      if (stray !== undefined)
        throw refusal(model, `have an unknown field ${stray}; the fields are ${knownFields.join(", ")}`)
      return [keyOf(model), card]
    }),
  )

const pricesOf = (name: string, table: unknown): Prices => {
  if (!isFields(table)) throw new PricingUnavailableError(`Rates must be an object such as {"my-model": ${example}}.`)
  const rows = Object.entries(table)
  const cards = cardsOf(rows.filter(([, pricing]) => pricing !== "free"))
  const free = rows.flatMap(([pattern, pricing]) => (pricing === "free" ? freePrices(pattern.trim()) : []))
  const findOwn = remembering((query: ModelQuery): RateCard | undefined => {
    const routes = routesOf(query)
    const hosted = routes.filter((route) => !route.borrowed).map((route) => `${route.provider}/${route.id}`)
    const bare = [query.model, ...routes.map((route) => route.id), query.model.slice(query.model.lastIndexOf("/") + 1)]
    const key = [...hosted, ...bare].flatMap((id) => spellingsOf(keyOf(id))).find((id) => cards.has(id))
    return key === undefined ? free.map((models) => models.findOwn?.(query)).find(Boolean) : cards.get(key)
  })
  return {
    name,
    findOwn,
    find: (query) =>
      Effect.suspend(() => {
        const card = findOwn(query)
        return card === undefined ? Effect.fail(notListed(query, name)) : Effect.succeed(card)
      }),
  }
}

/** The user's rates, from a table or the path of a JSON file that holds one. A fault in any row refuses it all. */
export const ownPrices = (rates: OwnRates | string): Effect.Effect<Prices, PricingUnavailableError> => {
  const name = typeof rates === "string" ? rates : "own"
  const table = typeof rates === "string" ? readJson(rates) : Effect.succeed<unknown>(rates)
  return table.pipe(
    Effect.mapError((error) => new PricingUnavailableError(error.message)),
    Effect.flatMap((value) =>
      Effect.try({
        try: () => pricesOf(name, value),
        catch: (error) =>
          new PricingUnavailableError(typeof rates === "string" ? `${name}: ${messageOf(error)}` : messageOf(error)),
      }),
    ),
  )
}
