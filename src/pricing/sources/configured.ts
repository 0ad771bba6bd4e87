/** Price sources by name, as `--prices` and `SNAP_PRICES` give them. */

import * as Effect from "effect/Effect"
import { variable } from "../../input/environment.ts"
import { PricingUnavailableError } from "../errors.ts"
import type { Prices } from "../source.ts"
import { chainPrices } from "./chain.ts"
import { freePrices } from "./free.ts"
import type { LiveOptions } from "./live.ts"
import { offlinePrices } from "./offline.ts"
import { ownPrices } from "./own.ts"

/** Each is loaded on demand, as it brings Schema and the HTTP client with it. */
const liveSources = {
  openrouter: async () => (await import("./openrouter.ts")).openRouterPrices,
  litellm: async () => (await import("./litellm.ts")).liteLlmPrices,
  portkey: async () => (await import("./portkey.ts")).portkeyPrices,
  helicone: async () => (await import("./helicone.ts")).heliconePrices,
}

/** The name of a source that is downloaded. */
export type LiveSourceName = keyof typeof liveSources

const isLive = (name: string): name is LiveSourceName => Object.hasOwn(liveSources, name)

/** Every {@link LiveSourceName}. */
export const liveSourceNames = Object.keys(liveSources).filter(isLive)

/** A live source. Nothing is downloaded until a price is asked for. */
export const livePrices = (name: LiveSourceName, options: LiveOptions = {}): Effect.Effect<Prices> =>
  Effect.promise(async () => (await liveSources[name]())(options))

const freePattern = (entry: string): string | undefined => /^free:\s*(.+)$/is.exec(entry)?.[1]

const namedPrices = (entry: string): Effect.Effect<Prices, PricingUnavailableError> => {
  const free = freePattern(entry)
  if (free !== undefined) return Effect.succeed(freePrices(free))
  const [, label = "", url] = /^([^=]*)(?:=(.+))?$/s.exec(entry) ?? []
  const name = label.trim().toLowerCase()
  if (name === "offline") return Effect.succeed(offlinePrices)
  if (isLive(name)) return livePrices(name, { url: url?.trim() })
  if (/[./\\]/.test(entry) && !/^https?:/i.test(entry)) return ownPrices(entry)
  const choices = `offline, ${liveSourceNames.join(", ")}, one of those as NAME=URL, free:MODEL, or the path of a rates file`
  return Effect.fail(new PricingUnavailableError(`"${entry}" is not a price source. Use ${choices}.`))
}

/** The sources that a comma-separated setting names. By default that is `SNAP_PRICES`, else "offline". */
export const configuredSources = (setting?: string): Effect.Effect<Array<Prices>, PricingUnavailableError> =>
  Effect.flatMap(variable("SNAP_PRICES"), (usual) => {
    const entries = (setting ?? usual ?? "").split(",").flatMap((entry) => entry.trim() || [])
    // Declaring a model free must not take away the prices of all others.
    const namesTable = entries.some((entry) => freePattern(entry) === undefined)
    return Effect.forEach(namesTable ? entries : [...entries, "offline"], namedPrices)
  })

/** {@link configuredSources} as one chain. */
export const configuredPrices = (setting?: string): Effect.Effect<Prices, PricingUnavailableError> =>
  Effect.map(configuredSources(setting), (sources) =>
    sources.length === 1 && sources[0] ? sources[0] : chainPrices(sources),
  )
