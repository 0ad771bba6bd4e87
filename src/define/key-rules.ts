/** The options that say when a key may make another task. */
import type { KeyRule } from "../graph/draft.ts"
import { type Duration, parseDuration } from "../input/duration.ts"
import type { DelayOptions } from "./types.ts"

export const keyRuleOptions = ["keyLasts", "debounce", "maxWait"] as const

/** The calls of a burst become one task, which cannot start when each of them says. */
const startOptions = ["dependsOn", "after", "runAt", "delay"] as const

export const keyRuleOf = (owner: string, options: DelayOptions): KeyRule | undefined => {
  const { key, keyLasts, debounce, maxWait } = options
  const refuse = (option: string, problem: string): never => {
    throw new TypeError(`The option ${option} of "${owner}" ${problem}.`)
  }
  const millis = (option: string, given: Duration, orElse = ""): number => {
    try {
      return parseDuration(given)
    } catch {
      return refuse(option, `must be ${orElse}a duration such as "90s", not ${String(given)}`)
    }
  }

  if (maxWait !== undefined && debounce === undefined) refuse("maxWait", "needs debounce")
  if (debounce === undefined) {
    if (keyLasts === undefined) return undefined
    if (key === undefined) refuse("keyLasts", "needs a key")
    return keyLasts === "until-end"
      ? { type: "untilEnd" }
      : { type: "timed", lasts: millis("keyLasts", keyLasts, '"until-end" or ') }
  }
  if (key === undefined) refuse("debounce", "needs a key, which says what calls belong together")
  if (keyLasts !== undefined) refuse("debounce", "cannot be given with keyLasts")
  const start = startOptions.find((option) => [options[option] ?? []].flat().length > 0)
  if (start !== undefined) refuse("debounce", `cannot be given with ${start}`)
  const quiet = millis("debounce", debounce)
  const longest = maxWait === undefined ? undefined : millis("maxWait", maxWait)
  if (longest !== undefined && longest < quiet) refuse("maxWait", "must be at least as long as debounce")
  return { type: "debounce", quiet, maxWait: longest }
}
