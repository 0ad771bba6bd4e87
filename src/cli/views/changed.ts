import type * as Effect from "effect/Effect"
import { counted } from "../../values/counted.ts"
import { print, printJson } from "../output.ts"

/** Says which tasks a command changed. `done` is its verb in the past, and the key in JSON. */
export const reportChanged = (done: string, nums: ReadonlyArray<number>, json: boolean): Effect.Effect<void> => {
  if (json) return printJson({ [done]: nums })
  const what = nums.length === 1 ? `#${nums[0]}` : counted(nums.length, "task")
  return print(`${done.charAt(0).toUpperCase()}${done.slice(1)} ${what}.`)
}
