/** Whatever was thrown, written down whole. Imports only the codec, as a task's process uses it. */
import { isSensitive, type Json, mask } from "./codec.ts"

/** An error as it is stored with an attempt. */
export interface ErrorRecord {
  readonly name: string
  readonly message: string
  readonly stack?: string
  /** The `_tag` of an Effect error. */
  readonly tag?: string
  /** The names of its classes below `Error`, if `name` does not say them all. */
  readonly classes?: ReadonlyArray<string>
  /** The error's own properties, as JSON. */
  readonly fields?: { readonly [key: string]: Json }
  readonly cause?: ErrorRecord
  /** The typed failure of a handler that is an Effect, encoded as results are. A defect has none. */
  readonly failure?: Json
}

const [longestText, mostItems, deepest, mostValues] = [16_000, 100, 8, 2000]

const cut = (text: string): string => (text.length > longestText ? `${text.slice(0, longestText)}…` : text)

/** A thrown value may have getters that throw in their turn. */
const attempt = <A>(read: () => A): A | undefined => {
  try {
    return read()
  } catch {
    return undefined
  }
}

const property = (object: object, key: string): unknown => attempt(() => Reflect.get(object, key))

const loosely = (value: unknown, ancestors: ReadonlyArray<object>, left: { values: number }): Json => {
  if (value === null || value === undefined) return null
  if (typeof value === "boolean" || (typeof value === "number" && Number.isFinite(value))) return value
  if (typeof value !== "object") return cut(attempt(() => String(value)) ?? "")
  if (ancestors.includes(value)) return "[circular]"
  if (ancestors.length >= deepest || left.values-- <= 0) return "…"
  const inner = (item: unknown): Json => loosely(item, [...ancestors, value], left)
  if (value instanceof Error) return { name: value.name, message: inner(value.message), ...fieldsOf(value, inner) }
  if (Array.isArray(value)) return value.slice(0, mostItems).map(inner)
  const toJSON = property(value, "toJSON")
  return typeof toJSON === "function" ? inner(attempt(() => toJSON.call(value))) : fieldsOf(value, inner)
}

const fieldsOf = (object: object, convert: (value: unknown) => Json, skip: ReadonlyArray<string> = []) =>
  Object.fromEntries(
    (attempt(() => Object.keys(object)) ?? [])
      .filter((key) => !skip.includes(key) && !key.startsWith("~"))
      .slice(0, mostItems)
      .map((key) => {
        const value = property(object, key)
        return [key, isSensitive(key, value) ? mask : convert(value)]
      }),
  )

/** Never throws, whatever it is given. */
export const recordError = (thrown: unknown, earlier: ReadonlyArray<unknown> = []): ErrorRecord => {
  if (typeof thrown !== "object" || thrown === null) {
    return { name: "Error", message: cut(attempt(() => String(thrown)) ?? "") }
  }
  const text = (key: string): string | undefined => {
    const value = property(thrown, key)
    return typeof value === "string" && value !== "" ? cut(value) : undefined
  }
  const left = { values: mostValues }
  const convert = (value: unknown): Json => attempt(() => loosely(value, [thrown], left)) ?? null
  const fields = fieldsOf(thrown, convert, ["name", "message", "stack", "cause", "_tag"])
  if (attempt(() => thrown instanceof AggregateError)) fields.errors = convert(property(thrown, "errors"))
  const hasFields = Object.keys(fields).length > 0
  const [tag, stack, cause] = [text("_tag"), text("stack"), property(thrown, "cause")]
  const followsCause = cause !== undefined && cause !== thrown && !earlier.includes(cause) && earlier.length < deepest
  return {
    name: text("name") ?? tag ?? "Error",
    message: text("message") ?? (hasFields ? cut(JSON.stringify(fields)) : ""),
    ...(stack !== undefined && { stack }),
    ...(tag !== undefined && { tag }),
    ...(hasFields && { fields }),
    ...(followsCause && { cause: recordError(cause, [...earlier, thrown]) }),
  }
}

/** False for an error that says `retryable: false`. */
export const isRetryable = (thrown: unknown): boolean =>
  typeof thrown !== "object" || thrown === null || property(thrown, "retryable") !== false

/** The error on one line, as `Name: message`. */
export const errorSummary = (error: ErrorRecord): string =>
  error.message === "" ? error.name : `${error.name}: ${error.message}`

/** Whether an error is another one, or wraps it: as a cause, in a field, or quoted in a message. */
export const mentions = (error: ErrorRecord, inner: Pick<ErrorRecord, "message">): boolean =>
  JSON.stringify(error).includes(JSON.stringify(inner.message).slice(1, -1))
