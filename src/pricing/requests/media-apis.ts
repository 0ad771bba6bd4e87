/** Requests for images, speech and transcripts. None has a cap on its output, so the bounds come from what is asked for. */
import { type Fields, text } from "../digest.ts"
import { countIn, type ModelUse } from "./model-use.ts"
import { audioTokensIn, promptSize } from "./prompt-size.ts"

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

const pixelsOf = (size: unknown, model: string): number => {
  const [, width, height] = /^(\d{1,5})x(\d{1,5})$/.exec(String(size)) ?? []
  if (width !== undefined) return Number(width) * Number(height)
  return model.includes("gpt-image-1") ? 1536 * 1024 : mostPixels
}

/** What an image model may use, given the settings of a request or of the image tool. */
export const imageUse = (settings: Fields, model: string, images: number | undefined): ModelUse => {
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
    unbounded: settings.output_format === "svg" ? "nothing limits the size of an SVG image (ask for a PNG)" : undefined,
  }
}

/** OpenAI's image endpoints, and Vercel's. */
export const imageRequest = (body: Fields, model = "dall-e-2"): Array<ModelUse> => {
  const images = [body.image, body["image[]"], body.images, body.files, body.mask].flat().filter(Boolean).length
  return [imageUse(body, model, images || undefined)]
}

/** Speech is about 21 tokens a second, so this allows half a second for each byte, as a string of digits may take. */
const speechTokensPerByte = 10

/** Text to speech. */
export const speechRequest = (body: Fields, model: string | undefined): Array<ModelUse> => {
  const speed = Math.min(1, Math.max(0.25, Number(body.speed) || 1))
  const maxOutput = Math.ceil((promptSize(body.input ?? body.text).textTokens * speechTokensPerByte) / speed)
  return [{ model, textTokens: promptSize(body).textTokens, maxOutput, speaks: true, otherUnits: true }]
}

/** The most that OpenAI's models write for one piece of a recording. */
const longestTranscript = 2000

/** Speech to text. A long recording is cut into pieces, and its transcript has fewer tokens than its sound. */
export const transcriptionRequest = (body: Fields, model: string | undefined): Array<ModelUse> => {
  const bytes = body.file instanceof Blob ? body.file.size : text(body.audio)?.length
  const audioTokens = audioTokensIn(bytes ?? 0)
  return [
    {
      model,
      textTokens: promptSize(body.prompt).textTokens,
      audioTokens,
      manyInputs: true,
      maxOutput: Math.max(longestTranscript, audioTokens),
      otherUnits: true,
      unbounded: bytes === undefined ? "the length of its recording is not known (send the file itself)" : undefined,
    },
  ]
}
