/** OpenCode's messages. A fork copies them under new ids, and a move to the database leaves the old files behind. */
import { existsSync, readdirSync } from "node:fs"
import { basename, dirname, join } from "node:path"
import { InputError } from "../../input/error.ts"
import { jsonOrError } from "../../input/json.ts"
import { loadText } from "../../input/text.ts"
import { type Call, callsOf } from "../calls.ts"
import { type Fields, fields, isFields, text } from "../digest.ts"
import { UsageNotFoundError } from "../errors.ts"
import { readCount } from "../usage.ts"
import type { TranscriptReply } from "./reply.ts"

/** Whether an entry is one of the model's messages in the older storage, which has a file for each. */
export const isOpenCodeMessage = (entry: Fields): boolean =>
  entry.role === "assistant" && (entry.sessionID ?? fields(entry.metadata).sessionID) !== undefined

/** The counts of each request of a message in the older storage, where each part of a message has a file too. */
export const stepsBeside = async (file: string, onSkip: (error: InputError) => void): Promise<Array<unknown>> => {
  const [parts, message] = [join(file, "../../../part"), basename(file, ".json")]
  const folder = [join(parts, message), join(parts, basename(dirname(file)), message)].find((each) => existsSync(each))
  if (folder === undefined) return []
  const steps: Array<unknown> = []
  for (const name of readdirSync(folder).sort()) {
    const source = await loadText(join(folder, name), { tolerate: "all" })
    const part = source.includes('"step-finish"') ? jsonOrError(source, { name: join(folder, name) }) : undefined
    if (part instanceof InputError) onSkip(part)
    else if (fields(part).type === "step-finish") steps.push(fields(part).tokens)
  }
  return steps
}

/** Before OpenCode wrote a total, its output was the provider's own count, and these count thinking apart. */
const countsThinkingApart = /gemini|grok/i

/** `input` leaves out the cache. Whether `output` leaves out reasoning depends on the version, and the total tells. */
const callsOfStep = (tokens: Fields, model: string | undefined, provider: string | undefined): Array<Call> => {
  const cache = fields(tokens.cache)
  const count = (value: unknown, name: string): number => readCount(value, `tokens.${name}`) ?? 0
  const [cacheReadTokens, cacheWriteTokens] = [count(cache.read, "cache.read"), count(cache.write, "cache.write")]
  const inputTokens = count(tokens.input, "input") + cacheReadTokens + cacheWriteTokens
  const [output, reasoningTokens] = [count(tokens.output, "output"), count(tokens.reasoning, "reasoning")]
  const total = count(tokens.total, "total")
  const isApart =
    reasoningTokens > output || (total > 0 ? total > inputTokens + output : countsThinkingApart.test(model ?? ""))
  const outputTokens = output + (isApart ? reasoningTokens : 0)
  // A request that failed, or is still under way, has only zeros.
  if (inputTokens + outputTokens === 0) return []
  // These are given so that a count which is null or negative is noticed.
  const usage = { input_tokens: tokens.input, output_tokens: tokens.output }
  const counts = { inputTokens, outputTokens, cacheReadTokens, cacheWriteTokens, reasoningTokens }
  return callsOf({ usage }, { model, provider }, counts)
}

/** Takes messages from any number of files and databases. */
export class OpenCodeReplies {
  readonly #counted = new Set<string>()

  /**
   * A reply for each request of the message, unless it has been counted. The message's own counts are only those of
   * its last request. Throws a pricing error if they are unusable.
   */
  add(
    message: Fields,
    steps: ReadonlyArray<unknown>,
    place: { readonly session?: string; readonly directory?: string | null } = {},
  ): Array<TranscriptReply> {
    if (message.metadata !== undefined && message.time === undefined)
      throw new UsageNotFoundError("The message is in OpenCode's earliest format, which snap does not read.")
    const model = text(message.modelID ?? fields(message.model).id)
    const provider = text(message.providerID ?? fields(message.model).providerID)
    const { created, completed } = fields(message.time)
    const requests = (steps.length > 0 ? steps : [message.tokens]).filter(isFields)
    return requests.flatMap((tokens, index): Array<TranscriptReply> => {
      const calls = callsOfStep(tokens, model, provider)
      // A copy keeps the times to the millisecond, and no id.
      const key = [created ?? message.id, completed, model, index, tokens.input, tokens.output].join(" ")
      if (calls.length === 0 || this.#counted.has(key)) return []
      this.#counted.add(key)
      return [
        {
          agent: "opencode",
          session: place.session ?? text(message.sessionID) ?? "",
          project: place.directory ?? text(fields(message.path).cwd) ?? "",
          at: typeof created === "number" && !Number.isNaN(new Date(created).getTime()) ? created : undefined,
          calls,
        },
      ]
    })
  }
}
