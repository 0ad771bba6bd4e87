/** `snap-orchestrator/pricing`: hand over any LLM response, get its cost. Runs on Bun, Deno and Node. */
export type { Charge } from "./charges.ts"
export {
  BerrilmBasedCalculator,
  BestEffortCalculator,
  Calculator,
  type CalculatorInput,
  type CostOptions,
  type CostResult,
  type CurrencyCode,
  HeliconeBasedCalculator,
  type NormalizedPricingModel,
  OfflineCalculator,
  OpenRouterBasedCalculator,
  PortkeyBasedCalculator,
  type PricingSource,
  type ResponseMetadata,
  type TokenUsage,
} from "./compat/calculators.ts"
export {
  calculate,
  calculateBreakdown,
  currentSource,
  type DisjointUsage,
  lookup,
  type SyncSource,
  setSource,
  type TokenCosts,
  type TokenRates,
} from "./compat/synchronous.ts"
export {
  BestEffortCalculationError,
  InvalidUsageError,
  LlmcostError,
  ModelInferenceError,
  ModelNotFoundError,
  type PricingError,
  PricingUnavailableError,
  ProviderInferenceError,
  UsageNotFoundError,
} from "./errors.ts"
export * as PriceSources from "./layers.ts"
export type { ResponseMappingsConfig, ResponseProviderMapping } from "./mappings.ts"
export { type Price, type PriceOptions, priceBody, priceTokens } from "./price.ts"
export { type PriceResponseOptions, priceResponse } from "./price-response.ts"
export type { RateCard } from "./rates.ts"
export { PriceSource, type Prices } from "./source.ts"
export type { LiveOptions } from "./sources/live.ts"
export type { CustomPricing, OwnRates } from "./sources/own.ts"
export type { TokenCounts, Usage } from "./usage.ts"
