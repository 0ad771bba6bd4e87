/** Providers under one name each, and which of them makes a model. */

const spellings: Readonly<Record<string, ReadonlyArray<string>>> = {
  openai: ["openai-responses", "openai-chat-completions", "openai-completions", "text-completion-openai"],
  google: ["gemini", "google-ai", "google-ai-studio", "google-gla"],
  vertex: ["vertex-ai", "google-vertex", "vertexai"],
  aws: ["bedrock", "bedrock-converse", "bedrock-mantle", "amazon-bedrock", "aws-bedrock"],
  azure: ["azure-openai", "azure-ai", "azure-text"],
  xai: ["x-ai", "x"],
  mistral: ["mistralai", "mistral-ai"],
  cohere: ["cohere-chat"],
  together: ["together-ai"],
  fireworks: ["fireworks-ai"],
  perplexity: ["perplexity-ai"],
  moonshot: ["moonshotai"],
  zai: ["z-ai"],
  qwen: ["dashscope", "alibaba"],
  meta: ["meta-llama"],
  jina: ["jina-ai"],
  voyage: ["voyageai"],
  cloudflare: ["workers-ai"],
  zhipuai: ["zhipu"],
}

const ids = new Map(Object.entries(spellings).flatMap(([id, others]) => others.map((other) => [other, id] as const)))

/** snap's name for a provider, however a table or a caller spells it. */
export const providerId = (name: string | undefined): string | undefined => {
  const spelled = name?.trim().toLowerCase().replaceAll("_", "-")
  if (!spelled || spelled === "default") return undefined
  return ids.get(spelled) ?? (spelled.startsWith("vertex-ai") ? "vertex" : spelled)
}

/** A cloud's second catalogue, which lists some of the same models at other prices, by its cloud. */
export const storefronts: ReadonlyMap<string, string> = new Map([
  ["azure", "azure-ai"],
  ["aws", "bedrock-mantle"],
])

const storefrontNames = new Set(storefronts.values())

/** The storefront that a provider's name stands for, if it is one. {@link providerId} gives its cloud. */
export const storefrontOf = (name: string | undefined): string | undefined => {
  const spelled = name?.trim().toLowerCase().replaceAll("_", "-")
  return spelled !== undefined && storefrontNames.has(spelled) ? spelled : undefined
}

/** Models that only their vendor can serve, so whoever resells them follows its prices. Vendors first, then clouds. */
const closedModels: ReadonlyArray<readonly [RegExp, ReadonlyArray<string>]> = [
  [/^claude/, ["anthropic", "vertex", "google"]],
  [
    /^(ft:|gpt-(?!oss)|chatgpt|o\d(-|$)|codex-|computer-use|text-embedding-(3|ada)|(omni|text)-moderation|davinci|babbage)/,
    ["openai", "azure"],
  ],
  [/^gemini/, ["google", "vertex"]],
  [/^grok/, ["xai"]],
]

/** Models that their vendor sells, and that other hosts may serve at any price. */
const otherModels: ReadonlyArray<readonly [RegExp, ReadonlyArray<string>]> = [
  [/^deepseek-(?!r1-distill)/, ["deepseek"]],
  [/^(labs-|open-)?((mi|code|dev|magi|mini)stral|[mp]ixtral|voxtral)/, ["mistral"]],
  [/^(command|embed-|c4ai-)/, ["cohere"]],
  [/^(kimi|moonshot)/, ["moonshot"]],
  [/^glm-/, ["zai", "zhipuai"]],
  [/^minimax/, ["minimax"]],
  [/^sonar/, ["perplexity"]],
  [/^voyage-/, ["voyage"]],
  [/^jina-/, ["jina"]],
  [/^muse-/, ["meta"]],
  [/^qwen[\d.]*-(max|plus|turbo|flash)/, ["qwen"]],
]

/** Where to look for a bare model id when no host is known, its vendor first. Empty for open-weight models. */
export const vendorsOf = (id: string): ReadonlyArray<string> =>
  [...closedModels, ...otherModels].find(([pattern]) => pattern.test(id))?.[1] ?? []

/** Whether the vendor's price is a fair guide to what `provider` charges for a model. */
export const followsVendor = (provider: string, id: string): boolean =>
  // "openai" often means only that a client speaks its protocol.
  ["openai", "openrouter", "litellm", "vercel", "vercel-ai-gateway"].includes(provider) ||
  closedModels.some(([pattern]) => pattern.test(id))
