/** The shapes in which providers report usage. To support another, add an entry to {@link formats}. */
import { type Fields, fields, isFields, list } from "./digest.ts"
import {
  addCacheToInput,
  addReasoningToOutput,
  type CountName,
  type Counts,
  countNames,
  readCount,
  settleWithTotal,
} from "./usage.ts"

/** Who was called, for the few formats whose meaning depends on it. */
export interface Callee {
  readonly model: string | undefined
  readonly provider: string | undefined
}

interface Format {
  readonly name: string
  /** Members of the usage object, any one of which identifies the format. */
  readonly marks: ReadonlyArray<string>
  /** For a format that shares its marks with another. */
  readonly fits?: (usage: Fields) => boolean
  /** Where each count is under the usage object. Paths separated by spaces repeat one another; the largest wins. */
  readonly paths: { readonly [Name in CountName]?: string }
  /** Brings the counts into the convention of `Usage`, where the format has another. */
  readonly adjust?: (counts: Counts, usage: Fields, callee: Callee) => void
}

const count = (usage: Fields, key: string): number | undefined => readCount(usage[key], `usage.${key}`)

const geminiModalities = new Map<unknown, readonly [input: CountName, cached: CountName, output: CountName]>([
  ["AUDIO", ["inputAudioTokens", "cacheReadAudioTokens", "outputAudioTokens"]],
  ["IMAGE", ["inputImageTokens", "cacheReadImageTokens", "outputImageTokens"]],
  ["DOCUMENT", ["inputImageTokens", "cacheReadImageTokens", "outputImageTokens"]],
  ["VIDEO", ["inputVideoTokens", "cacheReadVideoTokens", "outputVideoTokens"]],
])

/** Gemini's lists of counts by modality, and which of a modality's three counts each adds to. */
const geminiDetails = [
  ["promptTokensDetails", 0],
  ["promptTokenDetails", 0],
  ["toolUsePromptTokensDetails", 0],
  ["cacheTokensDetails", 1],
  ["candidatesTokensDetails", 2],
  ["responseTokensDetails", 2],
] as const

/** The same lists in Gemini's Interactions API. */
const interactionDetails = [
  ["input_tokens_by_modality", 0],
  ["tool_use_tokens_by_modality", 0],
  ["cached_tokens_by_modality", 1],
  ["output_tokens_by_modality", 2],
] as const

const addGeminiModalities = (
  counts: Counts,
  usage: Fields,
  details: ReadonlyArray<readonly [key: string, side: 0 | 1 | 2]>,
  countKey: string,
): void => {
  for (const [key, side] of details) {
    for (const entry of list(usage[key])) {
      const { modality, [countKey]: tokens } = fields(entry)
      const name = geminiModalities.get(String(modality).toUpperCase())?.[side]
      if (name !== undefined)
        counts[name] = (counts[name] ?? 0) + (readCount(tokens, `usage.${key}[].${countKey}`) ?? 0)
    }
  }
}

/** In order of detection: a format comes before any whose marks it also carries. */
const formats: ReadonlyArray<Format> = [
  {
    name: "cohere",
    marks: ["billed_units"],
    paths: {
      inputTokens: "billed_units.input_tokens",
      outputTokens: "billed_units.output_tokens",
      inputImageTokens: "billed_units.image_tokens",
    },
    adjust: (counts) => {
      counts.inputTokens = (counts.inputTokens ?? 0) + (counts.inputImageTokens ?? 0)
    },
  },
  {
    name: "gemini",
    marks: ["promptTokenCount", "candidatesTokenCount", "thoughtsTokenCount"],
    paths: {
      inputTokens: "promptTokenCount",
      outputTokens: "candidatesTokenCount responseTokenCount",
      cacheReadTokens: "cachedContentTokenCount",
      reasoningTokens: "thoughtsTokenCount",
    },
    adjust: (counts, usage) => {
      counts.inputTokens = (counts.inputTokens ?? 0) + (count(usage, "toolUsePromptTokenCount") ?? 0)
      addReasoningToOutput(counts)
      addGeminiModalities(counts, usage, geminiDetails, "tokenCount")
    },
  },
  {
    // Also Azure, Mistral, xAI, DeepSeek, Groq, OpenRouter, a LiteLLM proxy and embeddings.
    name: "openai-chat",
    marks: ["prompt_tokens", "completion_tokens", "inputTokenCount", "outputTokenCount"],
    paths: {
      inputTokens: "prompt_tokens inputTokenCount",
      outputTokens: "completion_tokens outputTokenCount",
      cacheReadTokens:
        "prompt_tokens_details.cached_tokens prompt_cache_hit_tokens num_cached_tokens cached_tokens cache_read_input_tokens",
      cacheWriteTokens:
        "prompt_tokens_details.cache_write_tokens prompt_tokens_details.cache_creation_tokens cache_creation_input_tokens",
      cacheWrite1hTokens:
        "cache_creation.ephemeral_1h_input_tokens prompt_tokens_details.cache_creation_token_details.ephemeral_1h_input_tokens",
      reasoningTokens: "completion_tokens_details.reasoning_tokens",
      inputAudioTokens: "prompt_tokens_details.audio_tokens",
      inputImageTokens: "prompt_tokens_details.image_tokens",
      outputAudioTokens: "completion_tokens_details.audio_tokens",
      outputImageTokens: "completion_tokens_details.image_tokens",
      webSearches: "server_tool_use.web_search_requests num_search_queries",
    },
    adjust: (counts, usage, { model, provider }) => {
      const total = count(usage, "total_tokens") ?? count(usage, "totalTokenCount")
      const isXai = provider === "xai" || (provider === undefined && /^(xai\/)?grok/i.test(model ?? ""))
      if (total !== undefined) settleWithTotal(counts, total)
      else if (isXai || (counts.reasoningTokens ?? 0) > (counts.outputTokens ?? 0)) addReasoningToOutput(counts)
    },
  },
  {
    // Also the Realtime and Images APIs, and LangChain's messages.
    name: "openai-responses",
    marks: ["input_tokens_details", "input_token_details"],
    paths: {
      inputTokens: "input_tokens",
      outputTokens: "output_tokens",
      cacheReadTokens:
        "input_tokens_details.cached_tokens input_token_details.cached_tokens input_token_details.cache_read",
      cacheWriteTokens: "input_tokens_details.cache_write_tokens input_token_details.cache_creation",
      cacheWrite1hTokens: "input_token_details.ephemeral_1h_input_tokens",
      reasoningTokens: "output_tokens_details.reasoning_tokens output_token_details.reasoning",
      inputAudioTokens: "input_tokens_details.audio_tokens input_token_details.audio_tokens input_token_details.audio",
      inputImageTokens: "input_tokens_details.image_tokens input_token_details.image_tokens",
      cacheReadAudioTokens: "input_token_details.cached_tokens_details.audio_tokens",
      cacheReadImageTokens: "input_token_details.cached_tokens_details.image_tokens",
      outputAudioTokens: "output_token_details.audio_tokens output_token_details.audio",
      outputImageTokens: "output_tokens_details.image_tokens",
    },
    adjust: (counts, usage, { model }) => {
      // LangChain sets cache_creation to 0 where it splits the writes by their lifetime.
      const fiveMinutes = count(fields(usage.input_token_details), "ephemeral_5m_input_tokens") ?? 0
      counts.cacheWriteTokens ||= fiveMinutes + (counts.cacheWrite1hTokens ?? 0)
      // An image model's output is all image unless the reply splits it.
      if (model?.includes("gpt-image")) counts.outputImageTokens ??= counts.outputTokens
    },
  },
  {
    name: "codex",
    marks: ["cached_input_tokens", "reasoning_output_tokens"],
    paths: {
      inputTokens: "input_tokens",
      outputTokens: "output_tokens",
      cacheReadTokens: "cached_input_tokens",
      cacheWriteTokens: "cache_write_input_tokens",
      reasoningTokens: "reasoning_output_tokens",
    },
  },
  {
    name: "anthropic",
    marks: ["input_tokens", "output_tokens"],
    paths: {
      inputTokens: "input_tokens",
      outputTokens: "output_tokens",
      cacheReadTokens: "cache_read_input_tokens",
      cacheWriteTokens: "cache_creation_input_tokens",
      cacheWrite1hTokens: "cache_creation.ephemeral_1h_input_tokens",
      reasoningTokens: "output_tokens_details.thinking_tokens output_tokens_details.reasoning_tokens",
      webSearches: "server_tool_use.web_search_requests",
    },
    adjust: (counts, usage) => {
      const fiveMinutes = readCount(
        fields(usage.cache_creation).ephemeral_5m_input_tokens,
        "usage.cache_creation.ephemeral_5m_input_tokens",
      )
      counts.cacheWriteTokens ??= (fiveMinutes ?? 0) + (counts.cacheWrite1hTokens ?? 0)
      addCacheToInput(counts)
    },
  },
  {
    name: "gemini-interactions",
    marks: ["total_input_tokens", "total_output_tokens"],
    paths: {
      inputTokens: "total_input_tokens",
      outputTokens: "total_output_tokens",
      cacheReadTokens: "total_cached_tokens",
      reasoningTokens: "total_thought_tokens total_reasoning_tokens",
    },
    adjust: (counts, usage) => {
      counts.inputTokens = (counts.inputTokens ?? 0) + (count(usage, "total_tool_use_tokens") ?? 0)
      addReasoningToOutput(counts)
      addGeminiModalities(counts, usage, interactionDetails, "tokens")
      const searches = list(usage.grounding_tool_count).find((tool) => fields(tool).type === "google_search")
      counts.webSearches = readCount(fields(searches).count, "usage.grounding_tool_count[].count")
    },
  },
  {
    // What the SDK's providers, and Vercel's AI Gateway, return.
    name: "ai-sdk-provider",
    marks: ["inputTokens", "outputTokens"],
    fits: (usage) => isFields(usage.inputTokens ?? usage.outputTokens),
    paths: {
      inputTokens: "inputTokens.total inputTokens.noCache",
      outputTokens: "outputTokens.total outputTokens.text",
      cacheReadTokens: "inputTokens.cacheRead",
      cacheWriteTokens: "inputTokens.cacheWrite",
      cacheWrite1hTokens: "raw.cache_creation.ephemeral_1h_input_tokens",
      reasoningTokens: "outputTokens.reasoning",
      webSearches: "raw.server_tool_use.web_search_requests",
    },
    adjust: (counts, usage) => {
      if (count(fields(usage.inputTokens), "total") === undefined) addCacheToInput(counts)
      if (count(fields(usage.outputTokens), "total") === undefined) addReasoningToOutput(counts)
    },
  },
  {
    name: "ai-sdk-6",
    marks: ["inputTokenDetails", "outputTokenDetails"],
    paths: {
      inputTokens: "inputTokens",
      outputTokens: "outputTokens",
      cacheReadTokens: "inputTokenDetails.cacheReadTokens",
      cacheWriteTokens: "inputTokenDetails.cacheWriteTokens",
      cacheWrite1hTokens: "raw.cache_creation.ephemeral_1h_input_tokens",
      reasoningTokens: "outputTokenDetails.reasoningTokens",
      webSearches: "raw.server_tool_use.web_search_requests",
    },
  },
  {
    name: "ai-sdk-5",
    marks: ["cachedInputTokens", "reasoningTokens", "cacheCreationInputTokens", "promptTokens", "completionTokens"],
    paths: {
      inputTokens: "inputTokens promptTokens",
      outputTokens: "outputTokens completionTokens",
      cacheReadTokens: "cachedInputTokens promptTokensDetails.cachedTokens",
      cacheWriteTokens: "cacheCreationInputTokens",
      reasoningTokens: "reasoningTokens",
    },
    // Before version 6 the SDK passed on each provider's own convention.
    adjust: (counts, _, { model = "", provider }) => {
      if (provider === "openrouter") return
      if (provider === "anthropic" || provider === "aws" || /claude/i.test(model)) addCacheToInput(counts)
      else if (provider === "google" || /gemini/i.test(model)) addReasoningToOutput(counts)
    },
  },
  {
    name: "bedrock-converse",
    marks: ["inputTokens", "outputTokens"],
    paths: {
      inputTokens: "inputTokens",
      outputTokens: "outputTokens",
      cacheReadTokens: "cacheReadInputTokens cacheReadInputTokenCount",
      cacheWriteTokens: "cacheWriteInputTokens cacheWriteInputTokenCount",
    },
    adjust: (counts, usage) => {
      const forAnHour = list(usage.cacheDetails).find((entry) => fields(entry).ttl === "1h")
      counts.cacheWrite1hTokens = readCount(fields(forAnHour).inputTokens, "usage.cacheDetails[].inputTokens")
      addCacheToInput(counts)
    },
  },
  {
    // Embeddings through the Vercel AI SDK or its gateway.
    name: "ai-sdk-embedding",
    marks: ["tokens"],
    fits: (usage) => !isFields(usage.tokens),
    paths: { inputTokens: "tokens" },
  },
  {
    name: "total-only",
    marks: ["total_tokens", "totalTokens", "totalTokenCount"],
    paths: { inputTokens: "total_tokens totalTokens totalTokenCount" },
  },
]

/** The formats with their paths split once, as every call walks them. */
const prepared = formats.map((format) => ({
  ...format,
  steps: countNames.flatMap((name) =>
    (format.paths[name]?.split(" ") ?? []).map((path) => ({ name, keys: path.split("."), field: `usage.${path}` })),
  ),
}))

const formatOf = (usage: Fields) =>
  prepared.find(
    ({ marks, fits }) =>
      marks.some((mark) => usage[mark] !== undefined && usage[mark] !== null) && (fits?.(usage) ?? true),
  )

/** Whether a total is all that can be read from a usage object. */
export const hasOnlyTotal = (usage: Fields): boolean => formatOf(usage)?.name === "total-only"

/** Reads a usage object in whichever format it has. Undefined if it has no counts. Throws `InvalidUsageError`. */
export const readCounts = (usage: Fields, callee: Callee): Counts | undefined => {
  const format = formatOf(usage)
  if (format === undefined) return undefined
  const counts: Counts = {}
  for (const { name, keys, field } of format.steps) {
    let value: unknown = usage
    for (const key of keys) value = isFields(value) ? value[key] : undefined
    const found = readCount(value, field)
    if (found !== undefined) counts[name] = Math.max(found, counts[name] ?? 0)
  }
  if (counts.inputTokens === undefined && counts.outputTokens === undefined) return undefined
  format.adjust?.(counts, usage, callee)
  return counts
}
