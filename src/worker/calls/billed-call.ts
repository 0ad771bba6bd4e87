/** What a billed request says of itself, and what its reply then comes to. */
import { type Digest, fields, text } from "../../pricing/digest.ts"
import type { Endpoint } from "../../pricing/endpoints.ts"
import { digestRequest, type RequestDigest } from "../../pricing/requests/request-digest.ts"
import { hintsFromUrl } from "../../pricing/url-hints.ts"
import type { Callee } from "../protocol.ts"
import { isUnderWay } from "./background.ts"
import { batchOf } from "./batch-state.ts"
import { withBedrockHeaders } from "./bedrock.ts"
import { type PieceCounter, pieceCounter, secondsOfWav } from "./media.ts"
import type { Reading } from "./reader.ts"
import type { ReadRequest } from "./request.ts"

export interface BilledCall {
  readonly endpoint: Endpoint
  readonly callee: Callee
  /** Undefined if the request does not look like one to a model. */
  readonly request: RequestDigest | undefined
  readonly isBackground: boolean
  readonly countPieces: PieceCounter | undefined
}

/** A reply as the engine is told of it. */
export interface Booking {
  /** As JSON. */
  readonly digest: string
  readonly pending?: string | undefined
}

export const billedCall = async (
  endpoint: Endpoint,
  read: ReadRequest,
  batchFile: RequestDigest | undefined,
): Promise<BilledCall> => {
  const { url, headers, body, members } = read
  const seconds = await secondsOfWav(members.file).catch(() => undefined)
  const request = digestRequest({ url, headers, body, seconds }, batchFile)
  const hints = hintsFromUrl(url)
  // Vercel's AI Gateway takes the model in a header.
  const named =
    request?.model ?? text(members.model) ?? headers.get("ai-language-model-id") ?? headers.get("ai-model-id")
  return {
    endpoint,
    callee: { ...hints, defaultModel: named ?? hints.defaultModel },
    request,
    isBackground: members.background === true,
    countPieces: await pieceCounter(endpoint, read),
  }
}

/** Other APIs have a /messages or a /batches too. If the request did not show a model, only the reply can. */
const isFromModel = ({ endpoint, callee }: BilledCall, reply: Digest, json: unknown): boolean => {
  if (endpoint === "batch") return batchOf(json) !== undefined
  const hasCounts = reply.pieces !== undefined || /token|_units|eval_count/i.test(Object.keys(reply.usage ?? {}).join())
  if (endpoint === "tokens") return (reply.model ?? callee.model ?? callee.defaultModel) !== undefined && hasCounts
  if (callee.provider !== undefined) return true
  // Each of OpenAI's objects names its kind, and each of Google's is named by a path.
  const { object, name } = fields(json)
  return hasCounts || text(object) !== undefined || /^\w+\/./.test(text(name) ?? "")
}

const pendingId = (call: BilledCall, { digest, json, hasLastEvent }: Reading): string | undefined => {
  if (call.endpoint === "batch") return batchOf(json)?.id
  // In the background, the work goes on when its stream is left.
  const goesOn = hasLastEvent === undefined ? isUnderWay(json) : call.isBackground && !hasLastEvent
  return call.endpoint === "tokens" && goesOn ? digest.id : undefined
}

const counted = (
  call: BilledCall,
  { digest, json, hasLastEvent }: Reading,
  whole: boolean,
  headers: Headers,
): Digest => {
  const pieces = call.countPieces?.(fields(json))
  // Gemini's counts run along with its stream, so those of a part look like the whole.
  const isPart = !whole && hasLastEvent === false && digest.usage?.promptTokenCount !== undefined
  return withBedrockHeaders({ ...digest, ...(pieces && { pieces }), ...(isPart && { cutOff: true }) }, headers)
}

/** Undefined if the call was to no model. A digest without counts is booked as unknown. */
export const bookingOf = (
  call: BilledCall,
  reading: Reading,
  whole: boolean,
  headers?: Headers,
): Booking | undefined => {
  const reply = headers === undefined ? {} : counted(call, reading, whole, headers)
  if (call.request === undefined && !isFromModel(call, reply, reading.json)) return undefined
  // The counts in such a reply, as of a cache's size, are not what the work will cost.
  if (call.endpoint === "opaque") return { digest: "{}" }
  const pending = pendingId(call, reading)
  return { digest: JSON.stringify(pending === undefined ? reply : { id: pending, model: reply.model }), pending }
}
