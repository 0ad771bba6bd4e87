/**
 * Cuts a request down to what decides the most that it can cost: sizes, caps and settings, and no content.
 * It imports no Effect, so that a task's process can load it at little cost.
 */
import { type Fields, fields, isFields, list, text } from "../digest.ts"
import { hintsFromUrl, isApplicationProfile } from "../url-hints.ts"
import { apiOf } from "./apis.ts"
import type { ModelUse } from "./model-use.ts"
import { embeddings, gemini, messages } from "./text-apis.ts"

/** A request with only what bears on its worst case. It is plain JSON. */
export interface RequestDigest {
  /** The model that the request names. For a batch, that of its first request. */
  readonly model?: string | undefined
  /** The model's name is that of an Azure deployment, which may stand for any model. */
  readonly isDeployment?: boolean | undefined
  readonly batch?: { readonly requests: number } | undefined
  /** Empty for a request that costs nothing. */
  readonly uses: ReadonlyArray<ModelUse>
}

/** A request on its way out. `body` is its parsed JSON or its form, and undefined if it could not be read. */
export interface OutgoingRequest {
  readonly url: string
  readonly headers: Headers
  readonly body: unknown
  /** The length of the recording in its form, where that is known. */
  readonly seconds?: number | undefined
}

const formFields = (form: FormData): Fields =>
  Object.fromEntries(
    [...form.keys()].map((key) => [key, form.getAll(key).length > 1 ? form.getAll(key) : form.get(key)]),
  )

const noBound = (unbounded: string, model?: string): ModelUse => ({ model, textTokens: 0, maxOutput: 0, unbounded })

/** Up to the next step of 2%, so that the requests of a large batch fall into few groups. */
const roundUp = (tokens: number): number => Math.ceil(1.02 ** Math.ceil(Math.log(tokens + 1) / Math.log(1.02)))

const batchOf = (requests: ReadonlyArray<ReadonlyArray<ModelUse>>): RequestDigest => {
  const groups = new Map<string, ModelUse>()
  for (const use of requests.flat()) {
    const alike = { ...use, textTokens: roundUp(use.textTokens), tier: "batch", times: undefined }
    const key = JSON.stringify(alike)
    groups.set(key, { ...alike, times: (groups.get(key)?.times ?? 0) + (use.times ?? 1) })
  }
  return { model: requests[0]?.[0]?.model, batch: { requests: requests.length }, uses: [...groups.values()] }
}

const noHeaders = new Headers()

const usesOfLine = (line: string): ReadonlyArray<ModelUse> => {
  try {
    const { url, body, request } = fields(JSON.parse(line))
    // In Gemini's files the model is named only when the batch is made.
    if (isFields(request)) return (request.contents === undefined ? embeddings : gemini)(request, undefined, noHeaders)
    const uses = digestRequest({ url: String(url), headers: noHeaders, body })?.uses
    if (uses !== undefined) return uses
  } catch {}
  return [noBound("a line of its file is not a request that snap can read (correct the line)")]
}

/** The requests in a batch's input file, which has one on each line. */
export const digestBatchFile = (jsonl: string): RequestDigest =>
  batchOf(jsonl.split("\n").flatMap((line) => (line.trim() === "" ? [] : [usesOfLine(line.trim())])))

const unseenFile = (model?: string): RequestDigest => ({
  model,
  batch: { requests: 0 },
  uses: [noBound("snap did not see the file of its requests (upload the file in the same task)", model)],
})

const batchRequest = (
  path: string,
  { headers }: OutgoingRequest,
  body: Fields,
  model: string | undefined,
  file: RequestDigest | undefined,
): RequestDigest | undefined => {
  if (path.endsWith("/batches")) {
    if (text(body.input_file_id) !== undefined && text(body.endpoint) !== undefined) return file ?? unseenFile()
    const requests = list(body.requests).map((request) => fields(fields(request).params))
    if (requests.length === 0 || !requests.every((params) => Array.isArray(params.messages))) return undefined
    return batchOf(requests.map((params) => messages(params, text(params.model), headers)))
  }
  const input = fields(fields(body.batch).inputConfig ?? fields(body.batch).input_config)
  const requests = list(fields(input.requests).requests).map((entry) => fields(fields(entry).request))
  const read = path.endsWith("EmbedContent") ? embeddings : gemini
  if (requests.length > 0) return batchOf(requests.map((request) => read(request, model, headers)))
  return file === undefined ? unseenFile(model) : { ...file, model, uses: file.uses.map((use) => ({ ...use, model })) }
}

const isAzure = ({ url, headers }: OutgoingRequest): boolean =>
  /\/openai\/deployments\/|[?&]api-version=/.test(url) || headers.has("api-key")

/** Whatever its host and its body, a request from one of these clients is for a model. */
const isFromSdk = (headers: Headers): boolean =>
  headers.has("anthropic-version") || /^(Async)?(Azure)?OpenAI\/|^codex|ai-sdk\//.test(headers.get("user-agent") ?? "")

const isRegional = (url: string): boolean => /^\w+:\/\/[\w-]+(\.api\.openai|-aiplatform\.googleapis)\.com[:/]/.test(url)

/**
 * The digest of a POST, or undefined if it is no call to a model: other services have a `/messages` too.
 * For a request that makes a batch of an uploaded file, `file` is that file's digest.
 */
export const digestRequest = (request: OutgoingRequest, file?: RequestDigest): RequestDigest | undefined => {
  const { url, headers } = request
  const path = url.replace(/\/?([?#].*)?$/s, "").replace(/%3a/gi, ":")
  const body = request.body instanceof FormData ? formFields(request.body) : fields(request.body)
  const hints = hintsFromUrl(url)
  const inHeader = text(headers.get("ai-language-model-id") ?? headers.get("ai-model-id"))
  // Azure and Gemini go by the path, whatever the body says.
  const model = hints.model ?? hints.defaultModel ?? inHeader ?? text(body.model)
  const isDeployment = isAzure(request) || isApplicationProfile(path) || undefined
  if (/(\/batches|:batchGenerateContent|:asyncBatchEmbedContent)$/.test(path)) {
    const batch = batchRequest(path, request, body, model, file)
    return batch && { ...batch, isDeployment }
  }
  const api = apiOf(path)
  const isForProvider =
    hints.provider !== undefined ||
    isFromSdk(headers) ||
    (isDeployment && path.includes("/openai/")) ||
    /^(claude|gpt|gemini)-.*\d/.test(model ?? "")
  if (api === undefined || !(isForProvider || api.fits(body, model))) return undefined
  const isUnread = request.body === undefined && api.read !== undefined
  const uses = isUnread
    ? [noBound("snap could not read the request (send it as JSON, uncompressed)", model)]
    : (api.read?.(body, model, headers, request.seconds) ?? [])
  const inRegion = hints.provider === "azure" || isRegional(url) || undefined
  return { model, isDeployment, uses: uses.map((use) => ({ ...use, inRegion })) }
}
