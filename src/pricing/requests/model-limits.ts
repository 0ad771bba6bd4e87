/** How many tokens a model can read and write. Tables round these down or leave them out, so vendors' figures back them. */
import type { RateCard } from "../rates.ts"

const mebi = 1_048_576

/** The largest figures in each family, from the vendors' lists of models. The first match wins. */
const families: ReadonlyArray<readonly [RegExp, context: number | undefined, output: number | undefined]> = [
  [/gpt-4o.*transcribe/, 16_000, 2000],
  [/gpt-4o|gpt-audio/, 128_000, 16_384],
  [/gpt-4\.1/, 1_047_576, 32_768],
  [/gpt-4-turbo|gpt-3\.?5-turbo/, undefined, 4096],
  [/gpt-5-pro/, 400_000, 272_000],
  [/gpt-5\.[4-9](?!-(mini|nano))|gpt-6/, 1_050_000, 128_000],
  [/gpt-5/, 400_000, 128_000],
  [/(^|\/)o[134](-|$)/, 200_000, 100_000],
  [/claude-(3|haiku-4|opus-4([.-][015](?!\d)|-2025|$))/, 200_000, 128_000],
  // These take a million tokens only when the request asks for that.
  [/claude-(4-|sonnet-4([.-][05](?!\d)|-2025|$))/, 200_000, 128_000],
  [/claude-\w+-[45]/, 1_000_000, 128_000],
  [/gemini-.*image/, 131_072, 32_768],
  [/gemini-.*tts/, 8192, 16_384],
  [/gemini-([234]|.*latest|omni)/, mebi, 65_536],
  [/gemini-1\.5/, 2 * mebi, 8192],
  [/deepseek-(chat|reasoner|flash|v4)/, mebi, 393_216],
  [/grok-2|llama-?3|gemma-3/, 131_072, undefined],
  [/(mi|code|dev|magi|mini)stral|[mp]ixtral/, 262_144, undefined],
]

/** In tokens. Undefined where nothing says. */
export interface Limits {
  readonly context: number | undefined
  readonly output: number | undefined
  /** Only a table gives the window, and tables often give less than a host takes. */
  readonly isDoubtful: boolean
}

/** The higher of a card's limits and the vendor's. The user's own stand as written. No answer outgrows the window. */
export const limitsOf = (card: RateCard, id: string): Limits => {
  const [, usualContext, usualOutput] = families.find(([pattern]) => pattern.test(id)) ?? []
  const settle = (listed: number | undefined, usual: number | undefined) =>
    card.own ? (listed ?? usual) : Math.max(listed ?? 0, usual ?? 0) || undefined
  const context = settle(card.contextTokens, usualContext)
  const output = settle(card.maxOutputTokens, usualOutput) ?? context
  return { context, output, isDoubtful: !card.own && usualContext === undefined }
}

/** What the largest image counts as, after the provider has scaled it down. The first match wins. */
const imageTokens: ReadonlyArray<readonly [RegExp, number]> = [
  // A base of 2,833 and eight tiles of 5,667, which makes up for the model's low rate.
  [/gpt-4o-mini/, 48_169],
  // 6,144 patches, times at most 2.46.
  [/gpt-(4\.1|5)-(mini|nano)|o4-mini/, 15_115],
  // A base of 85 and eight tiles of 170.
  [/gpt-4|gpt-5(?!\.)|(^|\/)o[13](-|$)/, 1445],
  // 10,000 patches, times 1.2.
  [/gpt-5\.[1-5]/, 12_001],
  // These keep an image's own size, and refuse one of more than 30,000 patches.
  [/gpt-[5-9]/, 36_001],
  [/claude/, 4784],
  // Sixteen tiles of 258, and one for the whole.
  [/gemini/, 4386],
]

/** The most that open-weight models commonly allow. */
const otherImageTokens = 16_384

/** The most tokens that one image in a prompt is billed as. */
export const tokensPerImage = (id: string): number =>
  imageTokens.find(([pattern]) => pattern.test(id))?.[1] ?? otherImageTokens

/** Small models bill an image as more tokens than it takes up, so a window full of images is billed as this many. */
export const billedWindows = (id: string): number =>
  id.includes("gpt-4o-mini") ? 33.4 : /gpt-(4\.1|5)-(mini|nano)|o4-mini/.test(id) ? 2.46 : 1

/** What a provider puts around a prompt. Some hosts of other models add a system prompt of their own. */
export const addedTokens = (id: string): number => (/gpt-(?!oss)|claude|gemini|embed|(^|\/)o\d/.test(id) ? 50 : 1000)
