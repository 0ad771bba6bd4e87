/** The calculators of ai-cost-calculator, over snap's pricing. */
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { digest } from "../../pricing/body-digest.ts"
import { roundUsd } from "../../pricing/charges.ts"
import { fields, list, text } from "../../pricing/digest.ts"
import {
  BestEffortCalculationError,
  isPricingError,
  ModelInferenceError,
  ModelNotFoundError,
  messageOf,
  PricingUnavailableError,
  ProviderInferenceError,
} from "../../pricing/errors.ts"
import { lookUp, notListed } from "../../pricing/lookup.ts"
import type { ResponseMappingsConfig } from "../../pricing/mappings.ts"
import { priceBody } from "../../pricing/price.ts"
import { type RateCard, ratesInForce } from "../../pricing/rates.ts"
import { PriceSource, type Prices } from "../../pricing/source.ts"
import { type LiveSourceName, livePrices } from "../../pricing/sources/configured.ts"
import { offlinePrices } from "../../pricing/sources/offline.ts"
import { offlineTable } from "../../pricing/sources/offline-table.ts"
import { type CustomPricing, ownCard } from "../../pricing/sources/own.ts"

/** The one currency. */
export type CurrencyCode = "USD"

/** What a calculator gives. */
export interface CostResult {
  readonly currency: CurrencyCode
  readonly cost: number
  /** The part of `cost` that is the system prompt for tools, if the reply called one. */
  readonly toolCallCost?: number
}

/** Each of these overrides what would be detected or looked up. */
export interface CostOptions {
  readonly model?: string | undefined
  readonly provider?: string | undefined
  readonly pricing?: CustomPricing | undefined
}

/** A row of a {@link PricingSource}. */
export interface NormalizedPricingModel extends CustomPricing {
  readonly modelId: string
  readonly currency: CurrencyCode
  readonly toolUseSystemPromptTokens?: number | undefined
}

/** A source of the user's own, for a subclass of {@link Calculator}. */
export interface PricingSource {
  readonly name: string
  /** Rows by lower-case model id. */
  getPricingMap(): Promise<Map<string, NormalizedPricingModel>>
  /** Tried after the whole id, and the id without its first `prefix/`. */
  customLookup?(map: Map<string, NormalizedPricingModel>, modelId: string): NormalizedPricingModel | undefined
}

/** Token counts, as ai-cost-calculator names them. */
export interface TokenUsage {
  readonly inputTokens: number
  readonly outputTokens: number
  readonly totalTokens: number
  readonly cacheReadTokens?: number
  readonly cacheCreationTokens?: number
}

/** A reply to be priced. */
export interface CalculatorInput {
  readonly response: unknown
}

/** Who gave a reply. */
export interface ResponseMetadata {
  readonly model: string
  readonly provider: string
}

const pricesOf = (source: PricingSource): Prices => ({
  name: source.name,
  find: (query) =>
    Effect.tryPromise({
      try: async () => {
        const rows = await source.getPricingMap()
        const id = query.model.trim().toLowerCase()
        const row = rows.get(id) ?? rows.get(id.slice(id.indexOf("/") + 1)) ?? source.customLookup?.(rows, id)
        return (
          row && { ...ownCard(id, row), source: source.name, toolUseSystemPromptTokens: row.toolUseSystemPromptTokens }
        )
      },
      catch: (error) => new PricingUnavailableError(`${source.name}: ${messageOf(error)}`, { cause: error }),
    }).pipe(Effect.flatMap((card) => (card ? Effect.succeed(card) : Effect.fail(notListed(query, source.name))))),
})

/** Downloaded once for the life of the process, and not kept on disk. */
const oncePerProcess = (name: LiveSourceName): Effect.Effect<Prices> =>
  Effect.runSync(Effect.cached(livePrices(name, { cacheFolder: false, maxAge: Number.POSITIVE_INFINITY })))

const mappingsByFolder = new Map<string, ResponseMappingsConfig>()

const configuredMappings = async (): Promise<ResponseMappingsConfig | undefined> => {
  const folder = process.env.LLMCOST_CONFIGS_DIR
  if (!folder) return undefined
  const { readMappings } = await import("../../pricing/mappings.ts")
  const mappings =
    mappingsByFolder.get(folder) ?? (await Effect.runPromise(readMappings(join(folder, "response-mappings.json"))))
  mappingsByFolder.set(folder, mappings)
  return mappings
}

const callsTool = (response: unknown): boolean => {
  const { choices, content, output, candidates } = fields(response)
  const messages = list(choices).map((choice) => fields(fields(choice).message))
  const parts = list(candidates).flatMap((candidate) => list(fields(fields(candidate).content).parts))
  return (
    messages.some((message) => list(message.tool_calls).length > 0 || Boolean(message.function_call)) ||
    [...list(content), ...list(output)].some((item) =>
      /^(tool_use|function_call)$/.test(text(fields(item).type) ?? ""),
    ) ||
    parts.some((part) => fields(part).functionCall !== undefined)
  )
}

/** Whether a model's id, or any start of it, is one whose provider is known. */
const isOfKnownFamily = (model: string): boolean => {
  const id = model.replace(/.*\//, "")
  const starts = [...id.matchAll(/[-:.]|$/g)].map(({ index }) => id.slice(0, index))
  return [model, ...starts].some(
    (start) => !(lookUp(offlineTable, { model: start }, "offline") instanceof ModelNotFoundError),
  )
}

/** ai-cost-calculator asks who serves a model before it asks the price, so a wholly unknown one fails at that. */
const inOriginalTerms = (error: ModelNotFoundError, { provider }: CostOptions) =>
  provider !== undefined || isOfKnownFamily(error.model ?? "")
    ? error
    : new ProviderInferenceError(`${error.message} Its provider is not known either.`, { cause: error }).about(error)

const costWith = async (prices: Prices, response: unknown, options: CostOptions): Promise<CostResult> => {
  const reply = digest(response)
  if ((text(options.model) ?? reply.model ?? reply.steps?.[0]?.model) === undefined) {
    throw new ModelInferenceError("The reply names no model; give one in the options.")
  }
  let card: RateCard | undefined
  const watched: Prices = {
    ...prices,
    find: (query) =>
      Effect.tap(prices.find(query), (found) =>
        Effect.sync(() => {
          card ??= found
        }),
      ),
  }
  const priced = priceBody(response, { ...options, mappings: await configuredMappings() })
  const { cost, usage } = await priced.pipe(
    Effect.provideService(PriceSource, watched),
    Effect.catchTag("ModelNotFoundError", (error) => Effect.fail(inOriginalTerms(error, options))),
    Effect.runPromise,
  )
  if (!card?.toolUseSystemPromptTokens || !callsTool(response)) return { currency: "USD", cost }
  const { input = 0 } = ratesInForce(card, { at: Date.now(), promptTokens: usage.inputTokens }).rates
  return { currency: "USD", cost, toolCallCost: roundUsd((card.toolUseSystemPromptTokens * input) / 1e6) }
}

/** The base of the calculators. To add a source, extend it with a static `pricingSource`. */
// biome-ignore lint/complexity/noStaticOnlyClass: the interface being kept is static methods on subclasses
export abstract class Calculator {
  static pricingSource?: PricingSource
  protected static prices: Effect.Effect<Prices> = Effect.succeed(offlinePrices)

  /** What a reply cost. Rejects with a `LlmcostError`. */
  static async getCost(response: unknown, options: CostOptions = {}): Promise<CostResult> {
    // biome-ignore lint/complexity/noThisInStatic: `this` is the subclass, which names the source
    const { pricingSource, prices } = this
    return costWith(pricingSource ? pricesOf(pricingSource) : await Effect.runPromise(prices), response, options)
  }
}

/** Prices with OpenRouter's list. */
export class OpenRouterBasedCalculator extends Calculator {
  protected static override prices = oncePerProcess("openrouter")
}

/** Prices with LiteLLM's table. */
export class BerrilmBasedCalculator extends Calculator {
  protected static override prices = oncePerProcess("litellm")
}

/** Prices with Portkey's tables. */
export class PortkeyBasedCalculator extends Calculator {
  protected static override prices = oncePerProcess("portkey")
}

/** Prices with Helicone's list. */
export class HeliconeBasedCalculator extends Calculator {
  protected static override prices = oncePerProcess("helicone")
}

/** Prices with the table that ships with snap. */
export class OfflineCalculator extends Calculator {}

/** Only LiteLLM lists the size of the prompt for tools, and an earlier source may well have priced the reply. */
const withToolCallCost = async (result: CostResult, response: unknown, options: CostOptions): Promise<CostResult> => {
  if (result.toolCallCost !== undefined || !callsTool(response)) return result
  const { toolCallCost } = await BerrilmBasedCalculator.getCost(response, options).catch(() => result)
  return toolCallCost === undefined ? result : { ...result, toolCallCost }
}

/** Tries each of `calculators` in turn, and gives the first cost. */
export class BestEffortCalculator extends Calculator {
  static calculators: Array<Pick<typeof Calculator, "getCost">> = [
    OpenRouterBasedCalculator,
    BerrilmBasedCalculator,
    PortkeyBasedCalculator,
    HeliconeBasedCalculator,
    OfflineCalculator,
  ]

  static override async getCost(response: unknown, options: CostOptions = {}): Promise<CostResult> {
    if (options.pricing !== undefined) return OfflineCalculator.getCost(response, options)
    const causes: Array<Error> = []
    // biome-ignore lint/complexity/noThisInStatic: a subclass may have its own order
    const { calculators } = this
    for (const [index, calculator] of calculators.entries()) {
      try {
        const result = await calculator.getCost(response, options)
        const isLiteLlmLeft = calculators.includes(BerrilmBasedCalculator, index + 1)
        return isLiteLlmLeft ? await withToolCallCost(result, response, options) : result
      } catch (error) {
        causes.push(error instanceof Error ? error : new Error(String(error)))
      }
    }
    throw new BestEffortCalculationError(causes).about(causes.find(isPricingError) ?? {})
  }
}
