import { loadAdvice } from "../platform/load-advice.ts"
import { type ErrorRecord, recordError } from "../values/error-record.ts"

const field = (value: unknown, key: string): unknown =>
  typeof value === "object" && value !== null ? Reflect.get(value, key) : undefined

const heading = /^(?:file:\/\/)?(\/.+:\d+)$/
const frame = /^\s*at (?:.*? \()?(?:file:\/\/)?(\/.+:\d+:\d+)\)?$/

/** The first place in a stack that is the user's own. Node puts that of a syntax error above the message. */
const placeIn = (stack: string | undefined): string | undefined =>
  stack
    ?.split("\n")
    .map((line, at) => (at === 0 ? heading : frame).exec(line)?.[1])
    .find(
      (place) =>
        place !== undefined && !/node_modules|\/worker\.cjs:|\/src\/(define|values|input|worker)\//.test(place),
    )

/** What loading or running a user's file threw, with the line in its message. Bun reports syntax errors its own way. */
export const recordLoadError = (thrown: unknown): ErrorRecord => {
  const first = thrown instanceof AggregateError && field(thrown.errors[0], "position") ? thrown.errors[0] : thrown
  const record = recordError(first)
  const position = field(first, "position")
  const place = position
    ? ["file", "line", "column"].map((key) => field(position, key)).join(":")
    : placeIn(record.stack)
  const message = place === undefined ? record.message : `${record.message} (at ${place})`
  const advice = loadAdvice(field(first, "code"), record.message)
  return {
    name: record.name === "BuildMessage" ? "SyntaxError" : record.name === "ResolveMessage" ? "Error" : record.name,
    message: advice === undefined ? message : `${message}. ${advice}`,
  }
}
