/** Counts what is billed by the image, the character or the second. Replies seldom say, so requests must. */
import { Buffer } from "node:buffer"
import { type Fields, fields, list, type Pieces, text } from "../../pricing/digest.ts"
import type { Endpoint } from "../../pricing/endpoints.ts"
import { imageVariant, veoVariant } from "../../pricing/requests/media-apis.ts"
import type { ReadRequest } from "./request.ts"

/** Gives the pieces of a reply. It keeps nothing of the request's content. */
export type PieceCounter = (reply: Fields) => Pieces | undefined

const pieces = (unit: Pieces["unit"], count: unknown, variant?: string): Pieces | undefined =>
  Number(count) > 0 ? { unit, count: Number(count), ...(variant && { variant }) } : undefined

/** The length of a WAV file. Compressed formats would have to be decoded. */
export const secondsOfWav = async (file: unknown): Promise<number | undefined> => {
  if (!(file instanceof Blob)) return undefined
  const head = Buffer.from(await file.slice(0, 4096).arrayBuffer())
  if (head.toString("latin1", 0, 4) !== "RIFF" || head.toString("latin1", 8, 12) !== "WAVE") return undefined
  let bytesPerSecond = 0
  for (let at = 12; at + 8 <= head.length; ) {
    const [name, size] = [head.toString("latin1", at, at + 4), head.readUInt32LE(at + 4)]
    if (name === "fmt " && at + 20 <= head.length) bytesPerSecond = head.readUInt32LE(at + 16)
    // A file that was written to a pipe has a placeholder for its size.
    if (name === "data" && bytesPerSecond > 0) return Math.min(size || file.size, file.size - at - 8) / bytesPerSecond
    at += 8 + size + (size % 2)
  }
  return undefined
}

const veoSeconds = (settings: Fields): Pieces | undefined =>
  pieces("second", Number(settings.durationSeconds ?? 8) * Number(settings.sampleCount ?? 1), veoVariant(settings))

/** Undefined for an endpoint whose replies say all that can be known. */
export const pieceCounter = async (endpoint: Endpoint, request: ReadRequest): Promise<PieceCounter | undefined> => {
  const { members } = request
  switch (endpoint) {
    case "image": {
      const variant = imageVariant(members)
      return (reply) => pieces("image", list(reply.data ?? reply.images).length, variant)
    }
    case "speech": {
      const characters = pieces("character", [...String(members.input ?? members.text ?? "")].length)
      return () => characters
    }
    case "transcription": {
      const ofFile = await secondsOfWav(members.file).catch(() => undefined)
      return (reply) => {
        const { seconds, prompt_audio_seconds: ofPrompt } = fields(reply.usage)
        const length = seconds ?? ofPrompt ?? reply.duration ?? reply.durationInSeconds ?? ofFile
        return reply.error ? undefined : pieces("second", Math.ceil(Number(length)))
      }
    }
    case "video": {
      const asked = members.instances === undefined ? undefined : veoSeconds(fields(members.parameters))
      return (reply) => (reply.error ? undefined : (asked ?? pieces("second", reply.seconds, text(reply.size))))
    }
    default:
      return undefined
  }
}
