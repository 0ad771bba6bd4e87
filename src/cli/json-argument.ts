/** A value that is given as JSON: in an argument, on standard input, or in a file. */
import * as Effect from "effect/Effect"
import { parseJson, readJson } from "../input/json.ts"
import { UsageError } from "./failure.ts"

/** Such as a 64-bit id. Beyond 1e21 a number is taken to be meant as approximate. */
const hasRoundedInteger = (value: unknown): boolean =>
  typeof value === "number"
    ? Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) < 1e21
    : typeof value === "object" && value !== null && Object.values(value).some(hasRoundedInteger)

/** `what` is the value's name in messages, and in the flag `--WHAT-file`. */
export const readJsonArgument = Effect.fnUntraced(function* (what: string, json?: string, file?: string) {
  if (json !== undefined && file !== undefined)
    return yield* new UsageError({ message: `Give JSON or --${what}-file, not both.` })
  if (json === undefined && file === undefined) return undefined
  const value =
    json === undefined || json === "-"
      ? yield* readJson(file ?? "-")
      : yield* Effect.mapError(parseJson(json, { name: `The ${what}` }), ({ message }) => new UsageError({ message }))
  if (!hasRoundedInteger(value)) return value
  return yield* new UsageError({ message: `The ${what} has a whole number too large to be exact. Put it in quotes.` })
})
