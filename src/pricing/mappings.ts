/** Users' own formats, described with JSONPath. Loaded only when there are some. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type JsonValue, query } from "jsonpath-rfc9535"
import { readJson } from "../input/json.ts"
import { InvalidUsageError, messageOf, PricingUnavailableError, UsageNotFoundError } from "./errors.ts"
import type { Callee } from "./formats.ts"
import { providerId, vendorsOf } from "./providers.ts"
import { addCacheToInput, type Counts, readCount, settleWithTotal } from "./usage.ts"

const Paths = Schema.optional(Schema.Array(Schema.String))

const Mapping = Schema.Struct({
  inputTokensPaths: Paths,
  outputTokensPaths: Paths,
  totalTokensPaths: Paths,
  cacheReadTokensPaths: Paths,
  cacheCreationTokensPaths: Paths,
  /** Whether the cache counts are inside the input count. True by default. */
  inputIncludesCacheRead: Schema.optional(Schema.Boolean),
})

/** Where one provider's replies keep their counts: lists of JSONPath expressions, of which the first hit wins. */
export type ResponseProviderMapping = typeof Mapping.Type

/** Mappings by provider. The one named "default" serves any other. */
export type ResponseMappingsConfig = Readonly<Record<string, ResponseProviderMapping>>

/** A misspelled field would leave its tokens uncounted, so it is refused. */
const decodeMappings = Schema.decodeUnknownEffect(Schema.Record(Schema.String, Mapping), { onExcessProperty: "error" })

const shape = `Each provider's mapping has the fields ${Object.keys(Mapping.fields).join(", ")}.`

/** Reads a JSON file of mappings. */
export const readMappings = (path: string): Effect.Effect<ResponseMappingsConfig, PricingUnavailableError> =>
  readJson(path).pipe(
    Effect.flatMap(decodeMappings),
    Effect.mapError(
      (error) =>
        new PricingUnavailableError(
          error._tag === "InputError" ? error.message : `${path}: ${error.message.replace(/\s+/g, " ")}. ${shape}`,
        ),
    ),
  )

const hitsOf = (body: unknown, path: string): Array<JsonValue> => {
  try {
    // The library's type is narrower than what it accepts: it only reads members.
    return query(body as JsonValue, path)
  } catch (error) {
    throw new InvalidUsageError("a mapping's path", path, `JSONPath (${messageOf(error)})`)
  }
}

const apply = (mapping: ResponseProviderMapping, body: unknown): Counts | undefined => {
  const first = (paths: ReadonlyArray<string> = []): number | undefined => {
    for (const path of paths) {
      const count = readCount(hitsOf(body, path)[0], path)
      if (count !== undefined) return count
    }
    return undefined
  }
  const total = first(mapping.totalTokensPaths)
  const counts: Counts = {
    inputTokens: first(mapping.inputTokensPaths),
    outputTokens: first(mapping.outputTokensPaths),
    cacheReadTokens: first(mapping.cacheReadTokensPaths),
    cacheWriteTokens: first(mapping.cacheCreationTokensPaths),
  }
  if ((counts.inputTokens ?? counts.outputTokens ?? total) === undefined) return undefined
  if (mapping.inputIncludesCacheRead === false && counts.inputTokens !== undefined) addCacheToInput(counts)
  if (total !== undefined) settleWithTotal(counts, total)
  return counts
}

/**
 * Reads counts with the mapping named for the provider, else "default", else the first that finds any.
 * Undefined leaves the reply to the built-in formats.
 */
export const mappedCounts = (mappings: ResponseMappingsConfig, body: unknown, callee: Callee): Counts | undefined => {
  const provider = providerId(callee.provider) ?? vendorsOf(callee.model?.toLowerCase() ?? "")[0]
  const names = Object.keys(mappings)
  const name =
    names.find((key) => key === callee.provider) ??
    names.find((key) => provider !== undefined && providerId(key) === provider) ??
    names.find((key) => key === "default")
  for (const key of name === undefined ? names : [name]) {
    const counts = apply(mappings[key] ?? {}, body)
    if (counts !== undefined) return counts
  }
  if (name === undefined) return undefined
  throw new UsageNotFoundError(`The mapping "${name}" finds no token counts in the reply.`).about(callee)
}
