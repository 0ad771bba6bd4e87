/** The kinds of argument that tools share. Each is listed as its plain type, and accepts what models write instead. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as SchemaGetter from "effect/SchemaGetter"
import { invalid } from "../agents/refusal.ts"
import { InputError } from "../input/error.ts"
import { jsonOrError } from "../input/json.ts"
import { isMap } from "../values/maps.ts"

/** Turns other spellings of a value into the one that `schema` takes. */
export const lenient = <S extends Schema.Codec<unknown, unknown>>(schema: S, normalise: (given: unknown) => unknown) =>
  Schema.Unknown.pipe(
    Schema.decodeTo(schema, {
      decode: SchemaGetter.transform(normalise),
      encode: SchemaGetter.passthrough({ strict: false }),
    }),
  )

/** An argument that may be left out. */
export const optional = Schema.optionalKey

export const Text = Schema.String
export const Texts = Schema.Array(Schema.String)
export const Switch = Schema.Boolean
export const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(0))

const numberAsText = (given: unknown): unknown => (Number.isSafeInteger(given) ? String(given) : given)

/** A task's id or number. */
export const Ref = lenient(Text, numberAsText)

const OneOrMore = Schema.Union([Text, Texts])

/** One or several tasks, files or statuses. Use {@link listOf} on it. */
export const Refs = lenient(OneOrMore, (given) =>
  Array.isArray(given) ? given.map(numberAsText) : numberAsText(given),
)

/** The value of {@link Refs} as a list. */
export const listOf = (given: string | ReadonlyArray<string>): ReadonlyArray<string> =>
  typeof given === "string" ? [given] : given

/** {@link listOf} for a filter, where nothing and an empty list both mean any. */
export const filterOf = (given: string | ReadonlyArray<string> | undefined): ReadonlyArray<string> | undefined =>
  given === undefined || listOf(given).length === 0 ? undefined : listOf(given)

/** A whole number, or text that spells one. */
export const Priority = lenient(Schema.Int, (given) =>
  typeof given === "string" && /^\s*-?\d+\s*$/.test(given) ? Number(given) : given,
)

/** Text. A model that is asked for JSON often sends the value itself. */
export const Content = lenient(Text, (given) =>
  typeof given === "object" && given !== null ? JSON.stringify(given) : given,
)

/** {@link Content} that may also be a number or a truth value. */
export const JsonText = lenient(Text, (given) => (typeof given === "string" ? given : JSON.stringify(given)))

/** Tasks to wait for. It is listed as a list, and one alone will do. */
export const RefList = lenient(Texts, (given) =>
  [given].flat().flatMap((each) => (each === "" || each === null ? [] : [numberAsText(each)])),
)

export const Format = optional(Schema.Literals(["json", "markdown", "md"]))

/** The longest that a call waits, in seconds. */
const longestWait = 3600

/** Seconds to wait. */
export const Wait = optional(Schema.Finite.check(Schema.isBetween({ minimum: 0, maximum: longestWait })))

/** An object's fields less those that are null, which models write for "not given". */
export const withoutNulls = (given: unknown): unknown =>
  isMap(given) ? Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null)) : given

const jsonOr = (...more: ReadonlyArray<Schema.Top>) =>
  Schema.Union([Schema.Record(Text, Schema.Unknown), Text, Schema.Finite, Switch, Schema.Null, ...more])

/** Any JSON value, as near as a schema can say it that gives every value a type and does not refer to itself. */
export const ListedJson = jsonOr(Schema.Array(jsonOr(Schema.Array(jsonOr()))))

/** A client in strict mode can send no object whose fields the schema does not list, but it can send NAME_json as text. */
export const valueOrText = Effect.fnUntraced(function* (name: string, value: unknown, text: string | undefined) {
  if (text === undefined) return value
  const field = `${name}_json`
  if (value !== undefined && value !== null) return yield* invalid(field, `Give ${name} or ${field}, not both.`)
  const parsed = jsonOrError(text, { name: field })
  return parsed instanceof InputError ? yield* invalid(field, parsed.message) : parsed
})
