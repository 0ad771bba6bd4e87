/** OpenAI's responses and Gemini's interactions can run in the background, and are billed when they end. */
import { fields, text } from "../../pricing/digest.ts"
import type { Reading } from "./reader.ts"

const statusOf = (json: unknown): string | undefined => text(fields(json).status)

/** Whether a whole reply is of work that the provider has only accepted. */
export const isUnderWay = (json: unknown): boolean =>
  ["queued", "in_progress", "cancelling"].includes(statusOf(json) ?? "")

/** Whether a reply, whole or streamed, is of a model's work that has ended, in whatever way. */
export const hasEnded = ({ json, digest, hasLastEvent }: Reading): boolean =>
  hasLastEvent ?? (statusOf(json) !== undefined && !isUnderWay(json) && (digest.model ?? digest.usage) !== undefined)
