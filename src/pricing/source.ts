import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import {
  LlmcostError,
  type LookupError,
  ModelNotFoundError,
  type PricingUnavailableError,
  ProviderInferenceError,
} from "./errors.ts"
import { lookUp, type ModelQuery, type PriceTable } from "./lookup.ts"
import type { RateCard } from "./rates.ts"

/** Somewhere to look rates up. */
export interface Prices {
  readonly name: string
  readonly find: (query: ModelQuery) => Effect.Effect<RateCard, LookupError>
  /** The user's own rates for a model, which come before even a cost that the provider reports. */
  readonly findOwn?: (query: ModelQuery) => RateCard | undefined
  /** Downloads a live source again, whatever the age of its copy, and gives the number of models. */
  readonly update?: Effect.Effect<number, PricingUnavailableError>
  /** For a source of several files: why each that the last update could not load was missed. */
  readonly missed?: () => ReadonlyArray<string>
}

/** The rates in use. Provide one of the layers in `PriceSources`, or any {@link Prices} of your own. */
export class PriceSource extends Context.Service<PriceSource, Prices>()("snap/PriceSource") {}

/** Model ids come from replies, so a long-lived process must not remember them without limit. */
const maxRemembered = 2000

/** Remembers what a look-up gives for each model and provider, as loosening an id takes many steps. */
export const remembering = <A>(look: (query: ModelQuery) => A): ((query: ModelQuery) => A) => {
  const byModel = new Map<string, Map<string | undefined, { readonly answer: A }>>()
  return (query) => {
    const host = query.storefront ?? query.provider
    const known = byModel.get(query.model)?.get(host)
    if (known !== undefined) return known.answer
    if (byModel.size >= maxRemembered) byModel.clear()
    const answer = look(query)
    byModel.set(query.model, new Map(byModel.get(query.model)).set(host, { answer }))
    return answer
  }
}

const findOnce = (table: PriceTable, query: ModelQuery, source: string): Effect.Effect<RateCard, LookupError> => {
  const found = lookUp(table, query, source)
  if (!(found instanceof LlmcostError)) return Effect.succeed(found)
  // An error goes on to carry one call's usage, so each call needs its own.
  const Kind = found._tag === "ProviderInferenceError" ? ProviderInferenceError : ModelNotFoundError
  return Effect.failSync(() => new Kind(found.message))
}

const finders = new WeakMap<PriceTable, Prices["find"]>()

/** Looks a model up in a table, and remembers the answer for as long as the table lives. */
export const findIn = (table: PriceTable, query: ModelQuery, source: string): Effect.Effect<RateCard, LookupError> => {
  let find = finders.get(table)
  if (find === undefined) {
    find = remembering((asked) => findOnce(table, asked, source))
    finders.set(table, find)
  }
  return find(query)
}
