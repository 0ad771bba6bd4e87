/** What a request's URL says about who serves it. Imports nothing, so a task's process can load it at no cost. */

/** The part of a call's hints that its URL can give. */
export interface UrlHints {
  readonly provider?: string
  readonly model?: string
  readonly defaultModel?: string
}

const hosts: ReadonlyArray<readonly [RegExp, string]> = [
  [/^api\.anthropic\.com$/, "anthropic"],
  [/(^|\.)api\.openai\.com$/, "openai"],
  [/(^|\.)openrouter\.ai$/, "openrouter"],
  [/^generativelanguage\.googleapis\.com$/, "google"],
  [/(^|-)aiplatform\.googleapis\.com$/, "vertex"],
  [/^bedrock-(runtime|mantle)[\w.-]*\.(amazonaws\.com|api\.aws)$/, "aws"],
  [/\.(openai|cognitiveservices|services\.ai)\.azure\.com$/, "azure"],
  [/(^|\.)api\.x\.ai$/, "xai"],
  [/^api\.groq\.com$/, "groq"],
  [/^api\.deepseek\.com$/, "deepseek"],
  [/^(api|codestral)\.mistral\.ai$/, "mistral"],
  [/^api\.cohere\.(ai|com)$/, "cohere"],
  [/^api\.cerebras\.ai$/, "cerebras"],
  [/^api\.together\.(xyz|ai)$/, "together"],
  [/^api\.fireworks\.ai$/, "fireworks"],
  [/^api\.deepinfra\.com$/, "deepinfra"],
  [/^api\.perplexity\.ai$/, "perplexity"],
  [/^api\.moonshot\.(ai|cn)$/, "moonshot"],
  [/^api\.minimaxi?\.(com|io)$/, "minimax"],
  [/^api\.z\.ai$/, "zai"],
  [/^open\.bigmodel\.cn$/, "zhipuai"],
  [/^dashscope(-\w+)?\.aliyuncs\.com$/, "qwen"],
  [/^api\.novita\.ai$/, "novita"],
  [/^api\.jina\.ai$/, "jina"],
  [/^api\.voyageai\.com$/, "voyage"],
  [/^router\.huggingface\.co$/, "huggingface"],
]

const ollamaPort = "11434"

/** Whether a provider is one of the paid services that snap knows by its host. */
export const isKnownHost = (provider: string | undefined): boolean => hosts.some(([, id]) => id === provider)

/** Whether a model's id, or a path that holds one, is a name that a customer of Bedrock has made for a model. */
export const isApplicationProfile = (id: string): boolean => id.includes("application-inference-profile")

/** The provider that a URL's host names, and the model in its path. Empty where it says nothing, or is no URL. */
export const hintsFromUrl = (url: string | URL): UrlHints => {
  if (!URL.canParse(url)) return {}
  const { hostname, port, pathname } = new URL(url)
  const provider =
    hosts.find(([pattern]) => pattern.test(hostname))?.[1] ?? (port === ollamaPort ? "ollama" : undefined)
  const host = provider === undefined ? {} : { provider }
  const path = pathname.replace(/%(3a|2f|40)/gi, decodeURIComponent)
  // Only the URL shows Bedrock's region, which sets the price. An application profile hides the model altogether.
  const bedrock = /\/model\/(.+)\/(?:converse|invoke)[\w-]*$/.exec(path)?.[1]
  if (bedrock !== undefined) return { ...host, [isApplicationProfile(bedrock) ? "defaultModel" : "model"]: bedrock }
  const named = /\/models\/([^/:]+):\w+$/.exec(path)?.[1] ?? /\/openai\/deployments\/([^/]+)\//.exec(path)?.[1]
  return named === undefined ? host : { ...host, defaultModel: named }
}
