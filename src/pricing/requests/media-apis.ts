/** Requests for images, speech and transcripts. None has a cap on its output, so the bounds come from what is asked for. */
import { type Fields, fields, list, type Pieces, text } from "../digest.ts"
import { countIn, type ModelUse } from "./model-use.ts"
import { audioTokensIn, mostSecondsIn, promptSize } from "./prompt-size.ts"

/** OpenAI's image models draw on a grid whose longer side depends on the quality. */
const gridSides = new Map([
  ["low", 16],
  ["medium", 48],
])
const finestGrid = 96
const mostPixels = 3840 * 2160

/** For the text that some models write before they draw, and for gpt-image-1's coarser steps at low quality. */
const spareTokens = 600
const tokensPerPreview = 100
const usualFrames = 9

const pixelsOf = (size: unknown, model = ""): number => {
  const [, width, height] = /^(\d{1,5})x(\d{1,5})$/.exec(String(size)) ?? []
  if (width !== undefined) return Number(width) * Number(height)
  return model.includes("gpt-image-1") ? 1536 * 1024 : mostPixels
}

/** What sets the rate of an image that is billed by the piece. */
export const imageVariant = ({ quality, size }: Fields): string =>
  `${quality === "hd" ? "hd " : ""}${text(size) ?? "1024x1024"}`

/** What an image model may use, given the settings of a request or of the image tool. */
export const imageUse = (settings: Fields, model: string | undefined, images: number | undefined): ModelUse => {
  const side = gridSides.get(String(settings.quality)) ?? finestGrid
  const tokens = Math.ceil((side * side * (2e6 + pixelsOf(settings.size, model))) / 4e6)
  const frames = countIn(settings.frame_count) ?? (settings.output_format === "gif" ? usualFrames : 1)
  return {
    model,
    textTokens: promptSize(settings.prompt).textTokens,
    images,
    manyInputs: true,
    maxOutput: tokens * frames + spareTokens + tokensPerPreview * (countIn(settings.partial_images) ?? 0),
    answers: countIn(settings.n),
    otherUnits: true,
    pieces: { unit: "image", count: countIn(settings.n) || 1, variant: imageVariant(settings) },
    unbounded: settings.output_format === "svg" ? "nothing limits the size of an SVG image (ask for a PNG)" : undefined,
  }
}

/** OpenAI's image endpoints, and Vercel's. */
export const imageRequest = (body: Fields, model: string | undefined): Array<ModelUse> => {
  const images = [body.image, body["image[]"], body.images, body.files, body.mask].flat().filter(Boolean).length
  return [imageUse(body, model, images || undefined)]
}

/** Speech is about 21 tokens a second, so this allows half a second for each byte, as a string of digits may take. */
const speechTokensPerByte = 10

/** Text to speech. */
export const speechRequest = (body: Fields, model: string | undefined): Array<ModelUse> => {
  const speed = Math.min(1, Math.max(0.25, Number(body.speed) || 1))
  const words = String(body.input ?? body.text ?? "")
  const maxOutput = Math.ceil((promptSize(words).textTokens * speechTokensPerByte) / speed)
  const pieces: Pieces = { unit: "character", count: words.length }
  return [{ model, textTokens: promptSize(body).textTokens, maxOutput, speaks: true, otherUnits: true, pieces }]
}

/** The most that OpenAI's models write for one piece of a recording. */
const longestTranscript = 2000

/** Groq bills at least this many seconds. */
const shortestRecording = 10

/** Speech to text. A long recording is cut into pieces, and its transcript has fewer tokens than its sound. */
export const transcriptionRequest = (
  body: Fields,
  model: string | undefined,
  _headers: Headers,
  knownSeconds?: number,
): Array<ModelUse> => {
  const bytes = body.file instanceof Blob ? body.file.size : text(body.audio)?.length
  const seconds = Math.ceil(knownSeconds ?? mostSecondsIn(bytes ?? 0))
  const audioTokens = audioTokensIn(seconds)
  const use = { model, textTokens: promptSize(body.prompt).textTokens, manyInputs: true, otherUnits: true }
  const maxOutput = Math.max(longestTranscript, audioTokens)
  return bytes === undefined
    ? [{ ...use, maxOutput, unbounded: "the length of its recording is not known (send the file itself)" }]
    : [{ ...use, maxOutput, audioTokens, pieces: { unit: "second", count: Math.max(shortestRecording, seconds) } }]
}

/** A use that has a bound only if its pieces are known and have a rate. */
const byPieces = (
  model: string | undefined,
  pieces?: Pieces,
  remedy = "make the call inside ctx.spend",
): Array<ModelUse> => [
  {
    model,
    textTokens: 0,
    maxOutput: 0,
    otherUnits: true,
    pieces,
    unbounded: pieces
      ? `no rate is known for each ${pieces.unit} (give the model's pieceCost in a rates file)`
      : `the request does not show how much is billed (${remedy})`,
  },
]

/** For a request that is not billed by the token, and whose pieces snap cannot count. */
export const uncountedRequest = (_: Fields, model: string | undefined): Array<ModelUse> => byPieces(model)

/** A new video from Sora, which makes four seconds unless it is told otherwise. */
export const soraRequest = ({ seconds, size }: Fields, model: string | undefined): Array<ModelUse> =>
  byPieces(model, { unit: "second", count: countIn(seconds) || 4, variant: text(size) ?? "720x1280" })

/** What sets the rate of a second from Veo. */
export const veoVariant = ({ generateAudio, resolution }: Fields): string =>
  generateAudio === false ? "silent" : (text(resolution) ?? "720p")

const samplesIn = ({ instances, parameters }: Fields, usual: number): number =>
  Math.max(1, list(instances).length) * (countIn(fields(parameters).sampleCount) || usual)

/** Veo makes one video of eight seconds unless it is told otherwise. */
export const veoRequest = (body: Fields, model: string | undefined): Array<ModelUse> => {
  const settings = fields(body.parameters)
  const count = samplesIn(body, 1) * (countIn(settings.durationSeconds) || 8)
  return byPieces(model, { unit: "second", count, variant: veoVariant(settings) })
}

/** Imagen makes four images unless it is told otherwise. */
export const imagenRequest = (body: Fields, model: string | undefined): Array<ModelUse> =>
  byPieces(model, { unit: "image", count: samplesIn(body, 4) })

/** Mistral's OCR. */
export const ocrRequest = (body: Fields, model: string | undefined): Array<ModelUse> => {
  const count = fields(body.document).type === "image_url" ? 1 : list(body.pages).length
  const isAnnotated = (body.document_annotation_format ?? body.bbox_annotation_format) != null
  const pieces: Pieces = { unit: "page", count, ...(isAnnotated && { variant: "annotated" }) }
  return byPieces(model, count > 0 ? pieces : undefined, "list the pages to read in pages")
}
