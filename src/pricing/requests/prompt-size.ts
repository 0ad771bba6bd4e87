/**
 * The most that a prompt can count as. No tokenizer makes more than one token of a byte, so text counts as its UTF-8
 * bytes. One walk serves every API, so that a member which snap has never heard of is counted too.
 */
import { Buffer } from "node:buffer"
import { type Fields, fields, isFields, text } from "../digest.ts"
import type { ModelUse } from "./model-use.ts"

/** The part of a use that its prompt decides. */
export type PromptSize = Pick<ModelUse, "textTokens" | "audioTokens" | "images" | "fillsContext" | "cacheWrite">

/** For the quotes, separators and role marks around each value. */
const tokensPerValue = 3

/** Gemini's figure. OpenAI's is lower. */
const audioTokensPerSecond = 32

/** Opus at its lowest setting, 6 kbit/s. */
const leastBytesPerSecond = 750

/** The longest that a recording can be. `head` is its first bytes, where a WAV file states its bytes per second. */
export const mostSecondsIn = (bytes: number, head?: Buffer): number => {
  const isWav = head !== undefined && head.length >= 32 && head.toString("latin1", 8, 16) === "WAVEfmt "
  return bytes / ((isWav && head.readUInt32LE(28)) || leastBytesPerSecond)
}

/** The most tokens in a recording of this length. */
export const audioTokensIn = (seconds: number): number => Math.ceil(seconds + 1) * audioTokensPerSecond

type Medium = "image" | "audio" | "other"

const mediaByType: ReadonlyArray<readonly [RegExp, Medium]> = [
  [/^(image|input_image|image_url|image-(data|url|file-id)|image_generation_call|computer_screenshot)$/, "image"],
  [/^(audio|input_audio|audio_url)$/, "audio"],
  [
    /^(document|document_url|file|input_file|file-(data|url|id)|(input_)?video(_url|_reference)?|item_reference)$/,
    "other",
  ],
]

/** What a part holds, if it is not text. A part is known by its media type, its `type` or (Bedrock) its one member. */
const mediumOf = (part: Fields): Medium | undefined => {
  const source = fields(part.source)
  if (source.type === "text" || source.type === "content") return undefined
  const mediaType = text(part.mimeType ?? part.mime_type ?? part.mediaType)
  const isLinked = (part.fileUri ?? part.file_uri) !== undefined
  if (isLinked || (mediaType !== undefined && (part.data ?? part.uri ?? part.url) !== undefined)) {
    if (mediaType?.startsWith("text/") && typeof part.data === "string" && !part.data.startsWith("http"))
      return undefined
    return mediaType?.startsWith("image") ? "image" : mediaType?.startsWith("audio") ? "audio" : "other"
  }
  // Gateways take a PDF or a video in an image's place.
  if (/^data:(application|video|audio)\//.test(text(fields(part.image_url).url ?? part.image_url) ?? "")) return "other"
  const type = text(part.type) ?? ["image", "audio", "video", "document"].find((key) => fields(part[key]).source)
  return type === undefined ? undefined : mediaByType.find(([pattern]) => pattern.test(type))?.[1]
}

const inlineAudio = (part: Fields): string | undefined =>
  [part.data, fields(part.input_audio).data, fields(fields(part.audio).source).bytes].find(
    (data): data is string => typeof data === "string" && !/^\w+:\/\//.test(data),
  )

/** Members that hold the caller's own JSON, in which `type: "file"` is only text. */
const freeForm = /^(parameters|args|response|json|metadata)$|schema$/i

/** The members of a medium that hold its bytes or its address. */
const payload = /^(data|ur[il]|source|result|(input_)?(image|audio|video|document|file)(_?(ur[il]|data))?)$/i

const cacheMarks = new Set(["cache_control", "cacheControl", "cachePoint", "caching", "prompt_cache_options"])

/** Measures everything in a request, or in a part of one. */
export const promptSize = (request: unknown): PromptSize => {
  let [textTokens, audioTokens, images] = [0, 0, 0]
  let fillsContext = false
  let cacheWrite: ModelUse["cacheWrite"]
  // A list of what is left to do, as a request may be nested deeper than the stack.
  const left: Array<readonly [value: unknown, isText: boolean]> = [[request, false]]
  for (let next = left.pop(); next !== undefined; next = left.pop()) {
    const [value, isText] = next
    textTokens += tokensPerValue
    if (Array.isArray(value)) for (const item of value) left.push([item, isText])
    else if (!isFields(value)) textTokens += Buffer.byteLength(String(value ?? ""))
    else {
      const medium = isText ? undefined : mediumOf(value)
      const audio = medium === "audio" ? inlineAudio(value) : undefined
      if (medium === "image") images++
      else if (audio !== undefined)
        audioTokens += audioTokensIn(mostSecondsIn(audio.length * 0.75, Buffer.from(audio.slice(0, 44), "base64")))
      else if (medium !== undefined) fillsContext = true
      for (const [key, member] of Object.entries(value)) {
        if (member === null || member === undefined) continue
        const ttl = text(fields(member).ttl)
        if (cacheMarks.has(key) || key === "prompt_cache_breakpoint")
          cacheWrite = ttl?.endsWith("h") ? "long" : (cacheWrite ?? "short")
        if (medium !== undefined && payload.test(key)) continue
        textTokens += Buffer.byteLength(key)
        left.push([member, isText || freeForm.test(key) || (key === "input" && value !== request)])
      }
    }
  }
  return {
    textTokens,
    audioTokens: audioTokens || undefined,
    images: images || undefined,
    fillsContext: fillsContext || undefined,
    cacheWrite,
  }
}
