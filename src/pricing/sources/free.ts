/** Models that the user declares free, such as those of a local server. */
import * as Effect from "effect/Effect"
import { type ModelQuery, notListed } from "../lookup.ts"
import { providerId } from "../providers.ts"
import type { RateCard } from "../rates.ts"
import type { Prices } from "../source.ts"
import { isKnownHost } from "../url-hints.ts"

const literally = (part: string): string => part.replace(/[\\^$.+?()[\]{}|]/g, "\\$&")

/**
 * Prices at nothing the models whose names match a pattern, in which `*` stands for anything. A provider that charges
 * may serve a model of the same name, so there the pattern must name the provider too, as in `groq/llama*`.
 */
export const freePrices = (pattern: string): Prices => {
  const name = `free:${pattern}`
  const matcher = new RegExp(`^${pattern.split("*").map(literally).join(".*")}$`, "i")
  const findOwn = ({ model, provider }: ModelQuery): RateCard | undefined => {
    const host = providerId(provider)
    const namesHost = host !== undefined && pattern.toLowerCase().startsWith(`${host}/`)
    const isFree = namesHost ? matcher.test(`${host}/${model}`) : !isKnownHost(host) && matcher.test(model)
    const rules = [{ rates: { input: 0, output: 0, webSearch: 0, fileSearch: 0 } }]
    return isFree ? { source: "own", model, provider: undefined, rules, own: true } : undefined
  }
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
