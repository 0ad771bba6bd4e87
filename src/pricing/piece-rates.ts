/**
 * List prices of the models that are billed by the piece. snap keeps them itself, because the price sources leave
 * them out or give them in units of their own, such as a rounded price for each pixel.
 */
import type { Pieces } from "./digest.ts"
import type { RateCard } from "./rates.ts"

/** USD for one piece, by variant where that matters. */
type Rate = number | Readonly<Record<string, number>>

const hour = 3600

const rows: ReadonlyArray<readonly [model: RegExp, vendor: string, unit: Pieces["unit"], Rate]> = [
  [/^dall-e-2$/, "openai", "image", { "256x256": 0.016, "512x512": 0.018, "1024x1024": 0.02 }],
  [
    /^dall-e-3$/,
    "openai",
    "image",
    {
      "1024x1024": 0.04,
      "1024x1792": 0.08,
      "1792x1024": 0.08,
      "hd 1024x1024": 0.08,
      "hd 1024x1792": 0.12,
      "hd 1792x1024": 0.12,
    },
  ],
  [/^tts-1(-1106)?$/, "openai", "character", 15 / 1e6],
  [/^tts-1-hd(-1106)?$/, "openai", "character", 30 / 1e6],
  [/^whisper-1$/, "openai", "second", 0.36 / hour],
  [/^gpt-transcribe$/, "openai", "second", 0.27 / hour],
  [/^sora-2(-20[\d-]+)?$/, "openai", "second", 0.1],
  [
    /^sora-2-pro(-20[\d-]+)?$/,
    "openai",
    "second",
    { "720x1280": 0.3, "1280x720": 0.3, "1024x1792": 0.5, "1792x1024": 0.5 },
  ],
  [/^imagen-[34]\.0-fast-generate-\d+$/, "google", "image", 0.02],
  [/^imagen-[34]\.0-generate-\d+$/, "google", "image", 0.04],
  [/^imagen-4\.0-ultra-generate-\d+$/, "google", "image", 0.06],
  [/^veo-3\.1-generate-(\d+|preview)$/, "google", "second", { "720p": 0.4, "1080p": 0.4 }],
  [/^whisper-large-v3$/, "groq", "second", 0.111 / hour],
  [/^whisper-large-v3-turbo$/, "groq", "second", 0.04 / hour],
  [/^rerank-(v3\.5|(english|multilingual)-v3\.0)$/, "cohere", "search", 0.002],
  [/^voxtral-mini-2602$/, "mistral", "second", 0.18 / hour],
  [/^mistral-ocr-2512$/, "mistral", "page", { "": 0.002, annotated: 0.003 }],
  [/^mistral-ocr-4-[01]$/, "mistral", "page", { "": 0.004, annotated: 0.005 }],
]

const bareId = (model: string): string => model.slice(model.lastIndexOf("/") + 1).toLowerCase()

const rowOf = (model: string) => rows.find(([pattern]) => pattern.test(bareId(model)))

/** Whether a model is billed by the piece, even if its replies count tokens too. */
export const isBilledByPiece = (model: string | undefined): boolean => model !== undefined && rowOf(model) !== undefined

/** The card for a call's pieces, if their rate is known. */
export const pieceCard = (model: string, provider: string | undefined, pieces: Pieces): RateCard | undefined => {
  const [, vendor, unit, rate] = rowOf(model) ?? []
  // Whisper's weights are open, and each host has its own price.
  if (unit !== pieces.unit || (vendor === "groq" && provider !== "groq")) return undefined
  const pieceRate = typeof rate === "object" ? new Map(Object.entries(rate)).get(pieces.variant ?? "") : rate
  if (pieceRate === undefined) return undefined
  return { source: "offline", model: bareId(model), provider: vendor, rules: [], pieceRate }
}
