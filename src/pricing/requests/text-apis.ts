/** How each API that writes or embeds text spells its caps, tiers and stored content. */
import { type Fields, fields, list, type Pieces, text } from "../digest.ts"
import { countIn, largest, type ModelUse } from "./model-use.ts"
import { promptSize } from "./prompt-size.ts"
import { messagesTools, responsesTools, withTools } from "./tools.ts"

/** Reads a request: the use of its own model first, then those of any others. `seconds` is a recording's length. */
export type Reader = (body: Fields, model: string | undefined, headers: Headers, seconds?: number) => Array<ModelUse>

const isSet = (...values: ReadonlyArray<unknown>): boolean => values.some((value) => value != null)

const asksForAudio = (modalities: unknown): boolean => list(modalities).some((each) => /^audio$/i.test(String(each)))

/** The whole body as a prompt. `isStored` says that the provider adds content which it holds. */
const promptOf = (body: Fields, model: string | undefined, isStored = false): ModelUse => {
  const size = promptSize(body)
  return { model, ...size, fillsContext: isStored || size.fillsContext }
}

/** A gateway tries these models in turn, and one that fails half way may be billed too. */
const withAlternatives = (uses: Array<ModelUse>, models: unknown): Array<ModelUse> => [
  ...uses,
  ...list(models).flatMap((model) =>
    uses[0] === undefined || model === uses[0].model ? [] : { ...uses[0], model: text(model) },
  ),
]

/** Compaction is one more pass over the prompt, whose summary the request's cap does not limit. */
const withCompaction = (uses: Array<ModelUse>, edits: unknown): Array<ModelUse> => {
  const [use] = uses
  const edit = list(edits)
    .map(fields)
    .find(({ type }) => String(type).startsWith("compact"))
  if (use === undefined || edit === undefined) return uses
  const threshold = countIn(edit.compact_threshold ?? fields(edit.trigger).value) ?? 0
  const mayReach =
    use.textTokens + (use.maxOutput ?? Infinity) >= threshold ||
    use.fillsContext ||
    use.images ||
    use.audioTokens ||
    use.toolRounds
  return mayReach ? [...uses, { ...use, maxOutput: undefined, webSearches: 0, fileSearches: 0 }] : uses
}

/** OpenAI's chat and legacy completions, the servers that copy them, and Cohere's chat. */
export const chat: Reader = (body, model) => {
  const prompts = list(body.prompt).filter((prompt) => typeof prompt !== "number").length || 1
  const repeatsAudio = list(body.messages).some((message) => isSet(fields(fields(message).audio).id))
  const searches =
    model?.endsWith(":online") ||
    isSet(body.search_parameters, body.data_sources, body.connectors) ||
    list(body.plugins).some((plugin) => fields(plugin).id === "web")
  const use: ModelUse = {
    ...promptOf(body, model, repeatsAudio || isSet(body.conversation_id)),
    manyInputs: prompts > 1,
    maxOutput: largest(body.max_completion_tokens, body.max_tokens),
    capName: body.messages === undefined ? "max_tokens" : "max_completion_tokens or max_tokens",
    extraOutput:
      (isSet(body.prediction) ? promptSize(body.prediction).textTokens : 0) +
      (largest(body.thinking_budget, fields(body.reasoning).max_tokens, fields(body.thinking).token_budget) ?? 0),
    answers: prompts * (largest(body.n, body.best_of) ?? 1),
    speaks: asksForAudio(body.modalities),
    tier: text(body.service_tier) ?? "auto",
    webSearches: isSet(body.web_search_options) ? 1 : 0,
    unbounded: searches ? "nothing limits what its search may cost (switch the search off)" : undefined,
  }
  return withAlternatives(withTools(use, body.tools ?? list(body.functions)), body.models)
}

const whyResponseIsUnbounded = (body: Fields): string | undefined => {
  const reasoning = fields(body.reasoning)
  if (reasoning.mode === "pro") return "nothing limits the work of its pro reasoning mode (use the standard mode)"
  if (isSet(fields(reasoning.experimental).persistent))
    return "nothing limits the work of persistent reasoning (set an effort instead)"
  if (fields(body.multi_agent).enabled) return "nothing limits the number of its subagents (switch multi_agent off)"
  return isSet(body.prompt) && !isSet(body.tools)
    ? "its stored prompt may bring tools of its own (pass tools, even an empty list)"
    : undefined
}

/** OpenAI's Responses. */
export const responses: Reader = (body, model) => {
  // An item with only an id is a reference too, and so is reasoning without its encrypted content.
  const refersBack = list(body.input)
    .map(fields)
    .some(
      ({ id, type, role, encrypted_content }) =>
        isSet(id) && (type === "reasoning" ? !isSet(encrypted_content) : !isSet(type, role)),
    )
  const compacts = list(body.input).some((item) => fields(item).type === "compaction_trigger")
  const use: ModelUse = {
    ...promptOf(body, model, refersBack || isSet(body.previous_response_id, body.conversation, body.prompt)),
    maxOutput: compacts ? undefined : largest(body.max_output_tokens),
    capName: "max_output_tokens",
    tier: text(body.service_tier) ?? "auto",
    unbounded: whyResponseIsUnbounded(body),
  }
  const limit = { name: "max_tool_calls", calls: countIn(body.max_tool_calls) }
  return withCompaction(withTools(use, responsesTools(body), limit), body.context_management)
}

const longContext = (...betas: ReadonlyArray<unknown>): number | undefined =>
  betas.join().includes("context-1m") ? 1_000_000 : undefined

/** Anthropic's messages, also on Bedrock and Vertex. */
export const messages: Reader = (body, model, headers) => {
  const use: ModelUse = {
    ...promptOf(body, model, isSet(fields(body.thread).previous_message_id)),
    contextTokens: longContext(headers.get("anthropic-beta"), body.anthropic_beta),
    maxOutput: countIn(body.max_tokens),
    capName: "max_tokens",
    tier: text(headers.get("x-amzn-bedrock-service-tier")),
    fast: body.speed === "fast",
    anyRegion: body.inference_geo === "global" || isSet(body.anthropic_version),
    unbounded:
      list(body.mcp_servers).length > 0
        ? "nothing limits what its MCP servers may cost (leave out mcp_servers)"
        : body.fallbacks === "default"
          ? "the provider chooses its fallback models (name them in fallbacks)"
          : undefined,
  }
  const uses = withTools(use, messagesTools(body), { name: "max_uses" })
  const [first = use] = uses
  let previous = first
  const fallbacks = list(body.fallbacks)
    .map(fields)
    .map((fallback) => {
      previous = {
        ...first,
        model: text(fallback.model),
        // It goes on from what the attempts before it wrote.
        textTokens: previous.textTokens + (previous.maxOutput ?? 0),
        maxOutput: largest(fallback.max_tokens) ?? use.maxOutput,
        fast: (fallback.speed ?? body.speed) === "fast",
      }
      return previous
    })
  return [...withCompaction(uses, fields(body.context_management).edits), ...fallbacks]
}

/** Gemini takes each name in camel case or in snake case. */
const member = (holder: Fields, name: string): unknown =>
  holder[name] ?? holder[name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)]

/** Gemini's generateContent and Interactions. */
export const gemini: Reader = (body, model) => {
  const config = fields(member(body, "generationConfig"))
  const use: ModelUse = {
    ...promptOf(body, model, isSet(member(body, "cachedContent"), member(body, "previousInteractionId"))),
    maxOutput: largest(member(config, "maxOutputTokens")),
    capName: body.input === undefined ? "maxOutputTokens" : "max_output_tokens",
    extraOutput: countIn(member(fields(member(config, "thinkingConfig")), "thinkingBudget")),
    answers: largest(member(config, "candidateCount")),
    speaks: asksForAudio(member(config, "responseModalities") ?? member(body, "responseModalities")),
    tier: text(member(body, "serviceTier")),
    unbounded: isSet(body.agent) ? "nothing limits the work of a hosted agent (call a model)" : undefined,
  }
  return withTools(use, body.tools)
}

/** Bedrock's Converse, and InvokeModel with the body of any vendor. */
export const bedrock: Reader = (body, model, headers) => {
  if (isSet(body.anthropic_version)) return messages(body, model, headers)
  if (/embed|rerank/.test(model ?? "")) return embeddings(body, model, headers)
  const [config, more] = [fields(body.inferenceConfig), fields(body.additionalModelRequestFields)]
  const use: ModelUse = {
    ...promptOf(body, model, isSet(body.promptVariables)),
    contextTokens: longContext(more.anthropic_beta),
    maxOutput: largest(
      config.maxTokens,
      config.max_new_tokens,
      more.max_tokens,
      body.max_tokens,
      body.max_completion_tokens,
      body.max_gen_len,
      body.max_tokens_to_sample,
      fields(body.textGenerationConfig).maxTokenCount,
    ),
    capName: "maxTokens",
    answers: largest(body.n, body.num_generations),
    tier: text(fields(body.serviceTier).type ?? headers.get("x-amzn-bedrock-service-tier")),
    anyRegion: true,
    otherUnits: /canvas|image|stab(le|ility)/.test(model ?? ""),
    unbounded:
      fields(body.performanceConfig).latency === "optimized"
        ? "no rate is known for optimized latency (use the standard latency)"
        : undefined,
  }
  return withTools(use, [fields(body.toolConfig).tools, more.tools, body.tools].flatMap(list))
}

/** Vercel's AI Gateway, which takes the AI SDK's own options. */
export const aiGateway: Reader = (body, model) => {
  const options = fields(body.providerOptions)
  const [openai, anthropic, google] = [fields(options.openai), fields(options.anthropic), fields(options.google)]
  const isStored = isSet(openai.previousResponseId, openai.conversation, google.cachedContent)
  const use: ModelUse = {
    ...promptOf(body, model, isStored),
    maxOutput: largest(body.maxOutputTokens, openai.maxCompletionTokens),
    capName: "maxOutputTokens",
    // The SDK adds a thinking budget to the cap.
    extraOutput: largest(fields(anthropic.thinking).budgetTokens, fields(google.thinkingConfig).thinkingBudget),
    tier: text(fields(options.gateway).serviceTier ?? openai.serviceTier ?? google.serviceTier),
    fast: anthropic.speed === "fast",
  }
  const limit = { name: "maxUses or maxToolCalls", calls: countIn(openai.maxToolCalls) }
  return withAlternatives(withTools(use, body.tools, limit), fields(options.gateway).models)
}

/** Cohere bills one search for each hundred chunks, and cuts a document into chunks of 500 tokens with the query. */
const searchesIn = (documents: number, tokens: number): Pieces => ({
  unit: "search",
  count: Math.ceil((documents + tokens / 250) / 100),
})

/** Any request that only reads. */
export const embeddings: Reader = (body, model) => {
  const size = promptSize(body)
  const inputs = Math.max(1, ...[body.input, body.inputs, body.requests].map((each) => list(each).length))
  // A reranker reads the query again with each document.
  const queries = list(body.documents).length * promptSize(body.query).textTokens
  const textTokens = size.textTokens + queries
  const pieces = isSet(body.query) ? searchesIn(list(body.documents).length, textTokens) : undefined
  const use = { model, ...size, textTokens, maxOutput: 0, otherUnits: pieces !== undefined, pieces }
  return [size.fillsContext ? { ...use, times: inputs } : { ...use, manyInputs: true }]
}
