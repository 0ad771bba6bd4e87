/** Which API a path belongs to, and the shape that shows a request to be one of that API's and not a shop's. */
import { type Fields, fields, isFields, list, text } from "../digest.ts"
import {
  imagenRequest,
  imageRequest,
  ocrRequest,
  soraRequest,
  speechRequest,
  transcriptionRequest,
  uncountedRequest,
  veoRequest,
} from "./media-apis.ts"
import { aiGateway, bedrock, chat, embeddings, gemini, messages, type Reader, responses } from "./text-apis.ts"

type Shape = (body: Fields, model: string | undefined) => boolean

/** One kind of request. */
export interface Api {
  readonly path: RegExp
  readonly fits: Shape
  /** Absent if the request costs nothing. */
  readonly read?: Reader
}

const always: Shape = () => true

/** A product is called "Corolla", "RAV4" or "Model 3". A model's id has no space, and capitals only beside a separator. */
const namesModel: Shape = (_, model) => model !== undefined && !/\s|^[a-z\d]*[A-Z][A-Za-z\d]*$/.test(model)

/** A model is named, and one of these members holds text or a list. */
const modelWith =
  (...names: ReadonlyArray<string>): Shape =>
  (body, model) =>
    namesModel(body, model) && names.some((name) => typeof body[name] === "string" || Array.isArray(body[name]))

const hasPrompt: Shape = (body) => text(body.prompt) !== undefined

const roles = /^(user|assistant|system|developer|tool|function|model)$/

const hasTurns = ({ messages: turns }: Fields): boolean =>
  Array.isArray(turns) && turns.length > 0 && turns.every((turn) => roles.test(String(fields(turn).role)))

const isConversation: Shape = (body, model) => model !== undefined && hasTurns(body)

const isResponse: Shape = (body, model) =>
  modelWith("input", "previous_response_id", "conversation")(body, model) ||
  String(fields(body.prompt).id).startsWith("pmpt_")

const isInteraction: Shape = (body, model) =>
  modelWith("input")(body, model) ||
  (namesModel(body, model) && isFields(body.input)) ||
  (body.input !== undefined && /^(deep-research|antigravity)/.test(String(body.agent)))

const isBedrock: Shape = (body, model) =>
  hasTurns(body) || /^(arn:aws|([a-z-]+\.)?[a-z\d]+\.[a-z][\w.-]*(:\w+)*$)/.test(model ?? "")

/** Work that is billed by time, or long after the request. */
const openEnded: Reader = (_, model) => {
  const unbounded = "it starts work whose cost snap cannot see (make the call inside ctx.spend)"
  return [{ model, textTokens: 0, maxOutput: 0, otherUnits: true, unbounded }]
}

/** Vertex passes a partner's own format through. */
const partner: Reader = (body, model, headers) =>
  (body.anthropic_version === undefined ? chat : messages)(body, model, headers)

const prediction: Reader = (body, model, headers) =>
  (model?.includes("embed") ? embeddings : model?.includes("imagen") ? imagenRequest : uncountedRequest)(
    body,
    model,
    headers,
  )

/** The first match wins. */
const apis: ReadonlyArray<Api> = [
  { path: /(\/count[_-]tokens(:\w+)?|:countTokens|\/input_tokens|\/moderations)$/, fits: namesModel },
  { path: /\/threads\/thread_[^/]+\/messages$/, fits: always },
  { path: /\/chat\/completions$/, fits: always, read: chat },
  { path: /\/completions$/, fits: modelWith("prompt"), read: chat },
  { path: /\/responses(\/compact)?$/, fits: isResponse, read: responses },
  {
    path: /\/messages$/,
    fits: (body, model) => isConversation(body, model) && (namesModel(body, model) || "max_tokens" in body),
    read: messages,
  },
  {
    path: /\/v1\/chat$/,
    fits: (body, model) => /^(command|c4ai)/.test(model ?? "") || isConversation(body, model),
    read: chat,
  },
  { path: /\/v2\/chat$/, fits: isConversation, read: chat },
  { path: /embeddings$|\/v[12]\/embed$/, fits: modelWith("input", "inputs", "texts", "images"), read: embeddings },
  { path: /\/rerank$/, fits: modelWith("documents"), read: embeddings },
  { path: /:(streamG|g)enerateContent$/, fits: always, read: gemini },
  { path: /:(embedContent|batchEmbedContents)$/, fits: always, read: embeddings },
  { path: /\/interactions$/, fits: isInteraction, read: gemini },
  { path: /:(streamR|r)awPredict$/, fits: isConversation, read: partner },
  { path: /\/publishers\/.*:predict$|\/models\/(imagen|.*embedding).*:predict$/, fits: always, read: prediction },
  { path: /\/model\/.+\/(converse(-stream)?|invoke(-with-response-stream)?)$/, fits: isBedrock, read: bedrock },
  { path: /\/language-model$/, fits: modelWith("prompt"), read: aiGateway },
  { path: /\/(embedding|reranking)-model$/, fits: namesModel, read: embeddings },
  { path: /\/(decision|extraction)-model$/, fits: namesModel, read: aiGateway },
  {
    path: /\/images\/(generations|edits)$|\/image-model$/,
    fits: hasPrompt,
    read: imageRequest,
  },
  { path: /\/images\/variations$/, fits: (body) => body.image instanceof Blob, read: imageRequest },
  { path: /\/audio\/speech$|\/speech-model$/, fits: modelWith("input", "text"), read: speechRequest },
  {
    path: /\/audio\/(transcriptions|translations)$|\/transcription-model$/,
    fits: namesModel,
    read: transcriptionRequest,
  },
  { path: /\/v1\/ocr$/, fits: (body, model) => namesModel(body, model) && isFields(body.document), read: ocrRequest },
  { path: /\/v1\/videos$/, fits: hasPrompt, read: soraRequest },
  { path: /\/v1\/videos\/.+$|\/video-model(\/start)?$/, fits: hasPrompt, read: uncountedRequest },
  { path: /:predictLongRunning$/, fits: (body) => list(body.instances).length > 0, read: veoRequest },
  {
    path: /\/fine_tuning\/|\/(cachedContents|tunedModels|tuningJobs|batchPredictionJobs)$/,
    fits: always,
    read: openEnded,
  },
  { path: /\/(async-invoke|model-invocation-job|model-customization-jobs)$/, fits: always, read: openEnded },
  {
    path: /\/v1\/batch\/jobs$|\/ai\/batch\/start$/,
    fits: (body) => Array.isArray(body.input_files ?? body.requests),
    read: openEnded,
  },
  {
    path: /\/threads\/(thread_[^/]+\/)?runs/,
    fits: (body) => "assistant_id" in body || "tool_outputs" in body,
    read: openEnded,
  },
  {
    path: /\/realtime\/|\/v1\/((live|chatkit|agents)\/sessions|evals\/|containers$|sessions\/sesn_)/,
    fits: (body, model) => namesModel(body, model) || text(fields(body.session).model) !== undefined,
    read: openEnded,
  },
]

/** The API at a URL that has no query, if there is one. */
export const apiOf = (path: string): Api | undefined => apis.find((api) => api.path.test(path))
