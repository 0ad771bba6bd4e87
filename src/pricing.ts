/** `snap-orchestrator/pricing`: hand over any LLM response, get its cost. Runs on Bun, Deno and Node. */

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
} from "./compat/ai-cost-calculator/calculators.ts"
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
} from "./compat/gridctl/pricing.ts"
export type { Charge } from "./pricing/charges.ts"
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
} from "./pricing/errors.ts"
export * as PriceSources from "./pricing/layers.ts"
export type { ResponseMappingsConfig, ResponseProviderMapping } from "./pricing/mappings.ts"
export { type Price, type PriceOptions, priceBody, priceTokens } from "./pricing/price.ts"
export { type PriceResponseOptions, priceResponse } from "./pricing/price-response.ts"
export type { RateCard } from "./pricing/rates.ts"
export { PriceSource, type Prices } from "./pricing/source.ts"
export type { LiveOptions } from "./pricing/sources/live.ts"
export type { CustomPricing, OwnRates } from "./pricing/sources/own.ts"
export type { TokenCounts, Usage } from "./pricing/usage.ts"
