/** Pricing with promises, for programs that do not use Effect. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Price, type PriceOptions, priceBody } from "./price.ts"
import { PriceSource } from "./source.ts"
import { configuredPrices } from "./sources/configured.ts"
import { offlinePrices } from "./sources/offline.ts"

/** The options of {@link priceResponse}. */
export interface PriceResponseOptions extends PriceOptions {
  /** Sources to try in order, as `SNAP_PRICES` names them: "rates.json,litellm,offline". By default the offline table. */
  readonly prices?: string | undefined
}

const runOffline = Effect.runPromiseWith(Context.make(PriceSource, offlinePrices))

/** Kept so that a source is loaded once. A setting that fails is tried again. */
const runners = new Map<string, typeof runOffline>()

const runnerFor = async (setting: string): Promise<typeof runOffline> => {
  const prices = await Effect.runPromise(configuredPrices(setting))
  const runner = runners.get(setting) ?? Effect.runPromiseWith(Context.make(PriceSource, prices))
  runners.set(setting, runner)
  return runner
}

/**
 * What a reply cost. It can be an object, JSON text, the text or events of a stream, or a `fetch` response, which
 * stays readable. Rejects with a `LlmcostError` if the price is unknown.
 */
export const priceResponse = async (body: unknown, options: PriceResponseOptions = {}): Promise<Price> => {
  const run =
    options.prices === undefined ? runOffline : (runners.get(options.prices) ?? (await runnerFor(options.prices)))
  if (!(body instanceof Response)) return run(priceBody(body, options))
  const { hintsFromUrl } = await import("./url-hints.ts")
  const hints = hintsFromUrl(body.url)
  const { provider = hints.provider, model = hints.model, defaultModel = hints.defaultModel } = options
  return run(priceBody(await body.clone().text(), { ...options, provider, model, defaultModel }))
}
