/**
 * Cuts a reply down to what pricing needs: ids, counts and tiers, and no content.
 * Every reply is priced through its digest, so the two cost the same.
 * This file imports nothing, so that a task's process can load it at no cost.
 */

/** A JSON object. */
export type Fields = Readonly<Record<string, unknown>>

/** What a call used, if it is billed by the piece and not by the token. */
export interface Pieces {
  readonly unit: (typeof pieceUnits)[number]
  readonly count: number
  /** The size or quality, where the rate may depend on it. */
  readonly variant?: string
}

/** What is billed by the piece. */
export const pieceUnits = ["image", "character", "second", "search", "page"] as const

/** A reply with only what bears on its price. It is plain JSON, and its own digest. */
export interface Digest {
  readonly id?: string
  readonly model?: string
  /** The host, where the reply's envelope gives it away. */
  readonly servedBy?: string
  /** When the call was made, in seconds since 1970. */
  readonly created?: number
  readonly service_tier?: string
  /** The provider's own usage object. */
  readonly usage?: Fields
  readonly pieces?: Pieces
  /** How many requests `usage` is the sum of, if more than one. */
  readonly requests?: number
  readonly webSearchCalls?: number
  readonly fileSearchCalls?: number
  /** What OpenAI's image tool used, which is billed apart from `usage` and at its own model's rates. */
  readonly imageTool?: { readonly model?: string; readonly usage: Fields }
  /** Tools that ran and are billed apart, with no count in the reply that can be priced. */
  readonly uncountedTools?: ReadonlyArray<string>
  /** The category of each of Anthropic's refusals, in the order of the attempts. */
  readonly refusals?: ReadonlyArray<string>
  /** The stream stopped before its final counts. */
  readonly cutOff?: boolean
  /** Calls that are priced one by one, in place of `usage`. */
  readonly steps?: ReadonlyArray<Digest>
}

/** Whether a value is an object with named members. */
export const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value)

const nothing: Fields = {}
const none: ReadonlyArray<unknown> = []

/** The value if it is an object, else an empty one, so that paths can be followed without checks. */
export const fields = (value: unknown): Fields => (isFields(value) ? value : nothing)

/** The value if it is an array, else an empty one. */
export const list = (value: unknown): ReadonlyArray<unknown> => (Array.isArray(value) ? value : none)

/** The value if it is a string that is not blank. */
export const text = (value: unknown): string | undefined => (typeof value === "string" && value.trim()) || undefined

/** Google's Python SDK writes Gemini's names in snake case, at every depth. */
const inCamelCase = (usage: Fields, depth = 1): Fields =>
  Object.fromEntries(
    Object.entries(usage).map(([key, value]) => [
      key.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase()),
      depth > 0 && Array.isArray(value) ? value.map((entry) => inCamelCase(fields(entry), depth - 1)) : value,
    ]),
  )

/** Vertex AI counts each text that it embeds by itself. */
const embeddedTokens = (predictions: ReadonlyArray<unknown>): Fields | undefined => {
  const counts = predictions.map((one) => Number(fields(fields(fields(one).embeddings).statistics).token_count))
  const total = counts.reduce((sum, count) => sum + count, 0)
  return total > 0 ? { prompt_tokens: total } : undefined
}

const usageOf = (body: Fields): Fields | undefined => {
  const usage = body.totalUsage ?? body.usage ?? body.usageMetadata ?? fields(body.x_groq).usage
  if (isFields(usage)) return usage
  // LangChain keeps its own counts under the same name.
  const metadata = body.usage_metadata
  if (isFields(metadata)) return metadata.prompt_token_count === undefined ? metadata : inCamelCase(metadata)
  if (body.predictions !== undefined) return embeddedTokens(list(body.predictions))
  const billed = fields(body.meta).billed_units
  return isFields(billed) ? { billed_units: billed } : undefined
}

const modelOf = (body: Fields): string | undefined => text(body.model) ?? text(body.modelVersion) ?? text(body.modelId)

/** Logs use these names for their own labels too, so they count only where nothing else names a model. */
const sdkModelOf = (body: Fields): string | undefined => text(body.model_version) ?? text(body.model_name)

/** SDK results, stream events, batch results and logs each wrap the reply under one of these. */
const wrappers = [
  "response",
  "data",
  "message",
  "body",
  "result",
  "metadata",
  "response_metadata",
  "delta",
  "interaction",
]

const unwrap = (body: Fields, has: (body: Fields) => unknown, depth = 2): Fields | undefined => {
  if (has(body) !== undefined) return body
  if (depth === 0) return undefined
  for (const key of wrappers) {
    const inner = body[key]
    const found = isFields(inner) ? unwrap(inner, has, depth - 1) : undefined
    if (found !== undefined) return found
  }
  return undefined
}

const hostOf = (reply: Fields, id: string | undefined): string | undefined => {
  if (reply.x_groq !== undefined) return "groq"
  if (reply.time_info !== undefined) return "cerebras"
  if (reply.prompt_filter_results !== undefined) return "azure"
  if (reply.system_fingerprint === "fp_ollama") return "ollama"
  if (id?.startsWith("gen-")) return "openrouter"
  if (id?.startsWith("msg_bdrk_")) return "aws"
  if (id?.startsWith("msg_vrtx_")) return "vertex"
  return text(reply.servedBy)
}

/** Opening a page or finding text in it is listed as a search call too, but carries no fee. */
const toolCalls = (reply: Fields, type: string): number =>
  reply.output === undefined
    ? 0
    : list(reply.output).filter((item) => {
        const { type: itemType, status, action } = fields(item)
        return itemType === type && status !== "failed" && (fields(action).type ?? "search") === "search"
      }).length

const groundingQueries = (reply: Fields): number =>
  reply.candidates === undefined
    ? 0
    : new Set(
        list(reply.candidates).flatMap((one) =>
          list(fields(fields(one).groundingMetadata).webSearchQueries).filter(text),
        ),
      ).size

type Draft = { -readonly [Key in keyof Digest]: Digest[Key] }

const isUsed = (counts: unknown): boolean =>
  Object.values(fields(counts)).some((count) => typeof count === "number" && count > 0)

/** Adds what OpenAI's hosted tools, other than its searches, cost on top of the reply's tokens. */
const addHostedTools = (result: Draft, reply: Fields): void => {
  if (isFields(reply.imageTool)) {
    const model = text(reply.imageTool.model)
    result.imageTool = { ...(model && { model }), usage: fields(reply.imageTool.usage) }
  }
  const uncounted = list(reply.uncountedTools).flatMap((name) => text(name) ?? [])
  for (const [name, usage] of Object.entries(fields(reply.tool_usage))) {
    if (name === "web_search" || !isUsed(usage)) continue
    if (name === "image_gen") {
      const tool = list(reply.tools).find((offered) => fields(offered).type === "image_generation")
      const model = text(fields(tool).model)
      result.imageTool = { ...(model && { model }), usage: fields(usage) }
    } else uncounted.push(name)
  }
  if (!result.imageTool && toolCalls(reply, "image_generation_call") > 0) uncounted.push("image_generation")
  if (toolCalls(reply, "code_interpreter_call") > 0) uncounted.push("code_interpreter")
  if (uncounted.length > 0) result.uncountedTools = [...new Set(uncounted)]
}

/** Each fallback block tells why the attempt before it was declined, and the stop details why the last one was. */
const refusalsOf = (reply: Fields): ReadonlyArray<string> => {
  if (reply.refusals !== undefined) return list(reply.refusals).flatMap((category) => text(category) ?? [])
  const blocks = reply.content_block === undefined ? list(reply.content) : [reply.content_block]
  const causes = blocks.filter((block) => fields(block).type === "fallback").map((block) => fields(block).trigger)
  const stop = fields(reply.stop_details ?? fields(reply.delta).stop_details)
  if (stop.type === "refusal") causes.push(stop)
  return causes.map((cause) => text(fields(cause).category) ?? "none")
}

/** Bedrock gives its tier as an object, and the Vercel AI SDK keeps each provider's in its metadata. */
const tierOf = (reply: Fields): string | undefined => {
  if (!(reply.serviceTier ?? reply.performanceConfig ?? reply.providerMetadata)) return text(reply.service_tier)
  if (fields(reply.performanceConfig).latency === "optimized") return "latency-optimized"
  const { openai, azure, bedrock } = fields(reply.providerMetadata)
  const tier = reply.service_tier ?? reply.serviceTier ?? fields(openai ?? azure ?? bedrock).serviceTier
  return text(tier) ?? text(fields(tier).type)
}

const piecesOf = (reply: Fields, usage: Fields): Pieces | undefined => {
  if (isFields(reply.pieces)) {
    const [unit, variant] = [pieceUnits.find((one) => one === fields(reply.pieces).unit), text(reply.pieces.variant)]
    return unit && { unit, count: Number(reply.pieces.count), ...(variant && { variant }) }
  }
  if (usage.type === "duration") return { unit: "second", count: Number(usage.seconds) }
  const searches = fields(usage.billed_units).search_units
  if (searches) return { unit: "search", count: Number(searches) }
  const pages = fields(reply.usage_info).pages_processed
  if (pages)
    return { unit: "page", count: Number(pages), ...(reply.document_annotation ? { variant: "annotated" } : {}) }
  if (reply.predictions === undefined) return undefined
  const images = list(reply.predictions).filter((one) => fields(one).bytesBase64Encoded ?? fields(one).gcsUri)
  return { unit: "image", count: images.length }
}

/** The charge of Vercel's AI Gateway. It is 0 with the user's own key, and the provider then bills the tokens. */
const gatewayCharge = (metadata: unknown): number => Number(fields(fields(metadata).gateway).cost) || 0

/** The Vercel AI SDK keeps cache writes and a gateway's charge beside the usage, not in it. */
const withSdkMetadata = (usage: Fields, metadata: unknown): Fields => {
  if (!isFields(metadata)) return usage
  const written =
    fields(metadata.anthropic).cacheCreationInputTokens ?? fields(fields(metadata.bedrock).usage).cacheWriteInputTokens
  const cost = fields(fields(metadata.openrouter).usage).cost ?? gatewayCharge(metadata)
  return { ...usage, ...(written ? { cacheCreationInputTokens: written } : {}), ...(cost ? { cost } : {}) }
}

/** The digest of one object: a whole reply, or one event of a stream. */
export const cut = (body: Fields, stepDepth = 2): Digest => {
  const named = unwrap(body, modelOf) ?? unwrap(body, sdkModelOf)
  const reply = unwrap(body, usageOf) ?? named ?? body
  const result: Draft = {}
  const id = text(reply.id) ?? text(reply.responseId)
  if (id !== undefined) result.id = id
  const model = named && (modelOf(named) ?? sdkModelOf(named))
  if (model !== undefined) result.model = model
  const host = hostOf(reply, id)
  if (host !== undefined) result.servedBy = host
  const created = reply.created ?? reply.created_at
  if (typeof created === "number" && Number.isFinite(created)) result.created = created
  // Only batch results carry a custom_id, and OpenAI's name their tier "default".
  const tier = body.custom_id !== undefined && reply !== body ? "batch" : tierOf(reply)
  if (tier !== undefined) result.service_tier = tier
  const steps = stepDepth > 0 ? list(reply.steps).map((step) => cut(fields(step), stepDepth - 1)) : []
  if (steps.some((step) => step.usage ?? step.steps)) return { ...result, steps }
  const usage = usageOf(reply)
  if (usage !== undefined || gatewayCharge(reply.providerMetadata) > 0)
    result.usage = withSdkMetadata(usage ?? nothing, reply.providerMetadata)
  const pieces = piecesOf(reply, usage ?? nothing)
  if (pieces !== undefined && pieces.count > 0) result.pieces = pieces
  if (typeof reply.requests === "number" && reply.requests > 1) result.requests = reply.requests
  const webSearches =
    reply.webSearchCalls ??
    fields(fields(reply.tool_usage).web_search).num_requests ??
    toolCalls(reply, "web_search_call") + groundingQueries(reply)
  if (typeof webSearches === "number" && webSearches > 0) result.webSearchCalls = webSearches
  const fileSearches = reply.fileSearchCalls ?? toolCalls(reply, "file_search_call")
  if (typeof fileSearches === "number" && fileSearches > 0) result.fileSearchCalls = fileSearches
  if (reply.output ?? reply.tool_usage ?? reply.imageTool ?? reply.uncountedTools) addHostedTools(result, reply)
  if (reply.content ?? reply.content_block ?? reply.delta ?? reply.stop_details ?? reply.refusals) {
    const refusals = refusalsOf(reply)
    if (refusals.length > 0) result.refusals = refusals
  }
  if (reply.cutOff === true) result.cutOff = true
  return result
}

/** Undefined if the text is not JSON. */
export const parsedJson = (json: string): unknown => {
  try {
    return JSON.parse(json)
  } catch {
    return undefined
  }
}
