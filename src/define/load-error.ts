import { type ErrorRecord, recordError } from "../values/error-record.ts"

const field = (value: unknown, key: string): unknown =>
  typeof value === "object" && value !== null ? Reflect.get(value, key) : undefined

/** The first place in a stack that is the user's own. */
const placeIn = (stack: string | undefined): string | undefined =>
  stack
    ?.split("\n")
    .map((line) => /^\s*at (?:.*? \()?(?:file:\/\/)?(\/.+:\d+:\d+)\)?$/.exec(line)?.[1])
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
  return {
    name: record.name === "BuildMessage" ? "SyntaxError" : record.name === "ResolveMessage" ? "Error" : record.name,
    message: place === undefined ? record.message : `${record.message} (at ${place})`,
  }
}
