/** Anthropic's `iterations`: the several requests, to one model or more, behind a single reply. */
import type { Call } from "./calls.ts"
import { type Fields, text } from "./digest.ts"
import { readCounts } from "./formats.ts"
import { type Counts, noUsage, toUsage } from "./usage.ts"

/** A refusal before any output is free in these categories. The digest writes "none" for a null one. */
const freeRefusals = new Set<string | undefined>(["none", "cyber", "cryptanalysis", "general_harms"])

const unknownRefusal = "an attempt that was declined before any output was taken as free, though some are billed"

const gaveOutput = (calls: ReadonlyArray<Call>): boolean => calls.some((call) => call.usage.outputTokens > 0)

/** The call, with nothing to pay if it was refused for a reason that is not billed. */
export const afterRefusal = (call: Call, category: string | undefined): Call =>
  freeRefusals.has(category) && !gaveOutput([call]) ? { ...call, usage: noUsage } : call

const callOf = (whole: Call, iteration: Fields, model: string | undefined, more?: Counts): Call => ({
  ...whole,
  model,
  usage: toUsage({ ...readCounts(iteration, whole), ...more }),
  fast: whole.fast && model === whole.model,
})

/** One model's turns. They stand in for the top-level counts only if they add up to them. */
const turnsOf = (whole: Call, turns: ReadonlyArray<Fields>): Array<Call> => {
  let reasoningLeft = whole.usage.reasoningTokens
  const calls = turns.map((turn, index) => {
    const webSearches = index === 0 ? whole.usage.webSearches : 0
    const call = callOf(whole, turn, whole.model, { reasoningTokens: reasoningLeft, webSearches })
    reasoningLeft -= call.usage.reasoningTokens
    return call
  })
  const total = calls.reduce((sum, call) => sum + call.usage.totalTokens, 0)
  return calls.length > 0 && total === whole.usage.totalTokens ? calls : [whole]
}

/** After a fallback, each attempt is billed at its own model's rates. The one that answered comes first. */
const attemptsOf = (whole: Call, turns: ReadonlyArray<Fields>, refusals: ReadonlyArray<string>): Array<Call> => {
  const models = [...new Set(turns.map((turn) => text(turn.model)))]
  const attempts = models.map((model, index) => {
    const answered = index === models.length - 1
    const calls = turns
      .filter((turn) => text(turn.model) === model)
      .map((turn, nth) =>
        callOf(whole, turn, model ?? whole.model, { webSearches: answered && nth === 0 ? whole.usage.webSearches : 0 }),
      )
    const category = refusals[index]
    if (gaveOutput(calls)) return calls
    return calls.map((call) =>
      category === undefined && !answered
        ? { ...call, usage: noUsage, doubt: call.doubt ?? unknownRefusal }
        : afterRefusal(call, category),
    )
  })
  return attempts.reverse().flat()
}

/** The calls behind a reply. Its top-level counts leave out compaction, advisors and declined attempts. */
export const withIterations = (
  whole: Call,
  iterations: ReadonlyArray<Fields>,
  refusals: ReadonlyArray<string> = [],
): Array<Call> => {
  const turns = iterations.filter(({ type }) => type === "message" || type === "fallback_message")
  const main = turns.some(({ type }) => type === "fallback_message")
    ? attemptsOf(whole, turns, refusals)
    : turnsOf(afterRefusal(whole, refusals[0]), turns)
  const extras = iterations.filter(({ type }) => type === "compaction" || type === "advisor_message")
  return [...main, ...extras.map((extra) => callOf(whole, extra, text(extra.model) ?? whole.model))]
}
