/** What a request may use of one model, in terms that are the same for every API. */
import type { Pieces } from "../digest.ts"

/** Plain JSON, with sizes and settings and no content. */
export interface ModelUse {
  readonly model?: string | undefined
  /** The most tokens that the prompt's text can be, with what the provider adds to it. */
  readonly textTokens: number
  readonly audioTokens?: number | undefined
  /** What an image counts as depends on the model, which the request may not name. */
  readonly images?: number | undefined
  /** The prompt takes in content whose size the request does not show, such as a stored conversation or a PDF. */
  readonly fillsContext?: boolean | undefined
  /** The request asks for a context window of this size, which may be more than the model's usual one. */
  readonly contextTokens?: number | undefined
  /** The prompt is many inputs, so the context window does not limit their sum. */
  readonly manyInputs?: boolean | undefined
  /** The request's cap on each answer. Without one, the model's own limit holds. */
  readonly maxOutput?: number | undefined
  /** The API's name for that cap. */
  readonly capName?: string | undefined
  /** Tokens billed as output that the cap does not count, such as a rejected prediction. */
  readonly extraOutput?: number | undefined
  /** How many answers are asked for. One by default. */
  readonly answers?: number | undefined
  readonly speaks?: boolean | undefined
  /** A service tier as the request spells it. "auto" leaves it to the account's settings. */
  readonly tier?: string | undefined
  readonly fast?: boolean | undefined
  /** The request rules out the surcharge for inference in the United States only. */
  readonly anyRegion?: boolean | undefined
  /** The request goes to an endpoint that may be bound to a region. */
  readonly inRegion?: boolean | undefined
  /** The longest-lived cache write that the request asks for. */
  readonly cacheWrite?: "short" | "long" | undefined
  /** How often the provider's own tools may run the model again, each time on a longer prompt. */
  readonly toolRounds?: number | undefined
  readonly webSearches?: number | undefined
  readonly fileSearches?: number | undefined
  /** Providers often bill this kind of call by another unit than the token. */
  readonly otherUnits?: boolean | undefined
  /** The most that it can use, should the model be billed by the piece. */
  readonly pieces?: Pieces | undefined
  /** How often all this may happen. Once by default. */
  readonly times?: number | undefined
  /** Why there is no most that it can cost, and the remedy, as a clause. */
  readonly unbounded?: string | undefined
}

/** A count or a cap from a request, if it is one. Some servers take -1 for "no limit". */
export const countIn = (value: unknown): number | undefined => {
  const count = typeof value === "string" && value.trim() !== "" ? Number(value) : value
  return typeof count === "number" && count >= 0 && count < 1e12 ? Math.ceil(count) : undefined
}

/** The largest of the counts that a request gives, as servers differ in which spelling they obey. */
export const largest = (...values: ReadonlyArray<unknown>): number | undefined => {
  const counts = values.flatMap((value) => countIn(value) || [])
  return counts.length === 0 ? undefined : Math.max(...counts)
}
