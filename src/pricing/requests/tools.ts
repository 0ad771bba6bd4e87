/** What a request's tools may add to its cost. Tools that the provider runs are the ones that can add without limit. */
import { type Fields, fields, list, text } from "../digest.ts"
import { imageUse } from "./media-apis.ts"
import { countIn, type ModelUse } from "./model-use.ts"

/** Providers explain tools to the model in a prompt of their own. Anthropic's is under 700 tokens. */
const toolPromptTokens = 1000

/** The definitions of a provider's tools are not in the request. Web search's and the browser's are the longest. */
const definitionTokens = (type: string): number => (/search|fetch|toolset|code_/.test(type) ? 10_000 : 2000)

const ownFunction = /^(function|custom|namespace|functionDeclarations|function_declarations|toolSpec|cachePoint)$/
const runByCaller = /^(bash|text_?editor|computer|browser_?toolset|memory|wait_|local_shell|apply_patch)/i

/** A tool's type, whether it is under `type`, the AI SDK's `id`, or (Gemini, Bedrock) the name of a member. */
const typesOf = (tool: Fields): Array<string> => {
  const type = text(tool.type)
  if (type?.startsWith("provider")) return [(text(tool.id) ?? type).replace(/^\w+\./, "")]
  if (type !== undefined) return [type]
  return tool.name === undefined ? Object.keys(tool).filter((key) => tool[key] !== null) : []
}

const isHosted = (type: string, tool: Fields): boolean => {
  if (type === "shell") return String(fields(tool.environment).type).startsWith("container")
  return type === "tool_search" || type === "video_read" ? tool.execution !== "client" : !runByCaller.test(type)
}

/** Before Gemini 3, a prompt with search has one fee, and what the search reads is free. */
const searchesForOneFee = (type: string, model = ""): boolean =>
  /^google_?search/i.test(type) && /gemini-[12]\./.test(model)

/** Tools that OpenAI's `max_tool_calls` or Anthropic's `max_uses` limits, and that are not billed by time. */
const canBeLimited = /^(web_search|web_fetch|file_search|image_generation|advisor|clock$|tool_search$)/

/** From 2026 on, Anthropic's web tools sift their results with code, in rounds that `max_uses` does not count. */
const runsCode = (type: string, tool: Fields): boolean =>
  /^web_(search|fetch)_202[6-9]\d{4}$/.test(type) && String(tool.allowed_callers) !== "direct"

/** A type is the caller's text, and goes into a message. */
const nameOf = (type: string): string => (/^[\w:.-]{1,60}$/.test(type) ? type.replace(/_\d{8}$/, "") : "hosted")

const noLimit = (type: string, limitName: string | undefined): string =>
  limitName !== undefined && canBeLimited.test(type)
    ? `its ${nameOf(type)} tool may run any number of times (set ${limitName}, or leave the tool out)`
    : `nothing limits what its ${nameOf(type)} tool may cost (leave the tool out)`

/** How an API limits its tools. */
export interface ToolLimit {
  readonly name?: string
  /** For all tools together. */
  readonly calls?: number | undefined
}

/** The use with its tools, followed by the uses of other models that those tools make. */
export const withTools = (use: ModelUse, offered: unknown, limit: ToolLimit = {}): Array<ModelUse> => {
  const tools = (Array.isArray(offered) ? offered : [offered ?? []].flat()).map(fields)
  if (tools.length === 0) return [use]
  let { textTokens, unbounded, webSearches = 0 } = use
  let [calls, fileSearches] = [0, 0]
  const others: Array<ModelUse> = []
  // The image tool takes at most sixteen, and a stored conversation may hold them.
  const imagesToEdit = use.fillsContext ? 16 : use.images
  for (const tool of tools) {
    for (const type of typesOf(tool).filter((each) => !ownFunction.test(each))) {
      textTokens += definitionTokens(type)
      if (searchesForOneFee(type, use.model)) webSearches = 1
      else if (isHosted(type, tool)) {
        const stated = countIn(tool.max_uses ?? fields(tool.args).maxUses) ?? limit.calls
        const most = canBeLimited.test(type) ? stated : undefined
        if (most === undefined) unbounded ??= noLimit(type, limit.name)
        if (runsCode(type, tool))
          unbounded ??= `its ${nameOf(type)} tool may run code any number of times (set allowed_callers to ["direct"])`
        const times = most ?? 0
        calls += times
        if (type.startsWith("web_search")) webSearches += times
        if (type === "file_search") fileSearches += times
        if (type === "image_generation")
          others.push({ ...imageUse(tool, text(tool.model) ?? "gpt-image-1", imagesToEdit), textTokens: 32_000, times })
        if (type.startsWith("advisor")) {
          const advice = { model: text(tool.model), maxOutput: countIn(tool.max_tokens), times }
          others.push({ ...advice, textTokens: 0, fillsContext: true, cacheWrite: use.cacheWrite })
        }
      }
    }
  }
  // Anthropic answers a use beyond `max_uses` with an error, which the model then reads.
  const toolRounds = limit.calls === undefined ? calls && calls + 1 : Math.min(calls, limit.calls)
  return [
    { ...use, textTokens: textTokens + toolPromptTokens, toolRounds, webSearches, fileSearches, unbounded },
    ...others,
  ]
}

/** The tools of a request to the Responses API, which its input may add to. */
export const responsesTools = (body: Fields): Array<unknown> => [
  ...list(body.tools),
  ...list(body.input).flatMap((item) => (fields(item).type === "mcp_list_tools" ? [] : list(fields(item).tools))),
]

/** The tools of a request to Anthropic, which its messages may add to. */
export const messagesTools = (body: Fields): Array<unknown> => [
  ...list(body.tools),
  ...list(body.messages)
    .flatMap((message) => list(fields(message).content))
    .flatMap((block) => fields(fields(block).tool).definition ?? []),
]
