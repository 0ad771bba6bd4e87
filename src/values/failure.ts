/** The typed failure of a handler that is an Effect, kept so that the caller gets it back with its type. */
import { decode, encode, type Json } from "./codec.ts"
import { type ErrorRecord, recordError } from "./error-record.ts"
import { withoutSecrets } from "./secrets.ts"

type Kept = string | number | boolean | bigint | null | undefined | Date | RegExp | URL | ArrayBuffer | ArrayBufferView

type StoredFields<Fields> = {
  readonly [Key in keyof Fields]: Fields[Key] extends CallableFunction ? undefined : StoredFailure<Fields[Key]>
}

/** A failure as it is stored: its own fields, without its class and its methods. */
export type StoredFailure<Failure> = unknown extends Failure
  ? unknown
  : Failure extends Kept
    ? Failure
    : Failure extends ReadonlyMap<infer Key, infer Value>
      ? ReadonlyMap<StoredFailure<Key>, StoredFailure<Value>>
      : Failure extends ReadonlySet<infer Item>
        ? ReadonlySet<StoredFailure<Item>>
        : Failure extends ReadonlyArray<infer Item>
          ? ReadonlyArray<StoredFailure<Item>>
          : StoredFields<Omit<Failure, symbol | `~${string}` | "stack">>

const keptKinds = [Date, RegExp, URL, ArrayBuffer]
/** An error is read with every attempt of its task. */
const mostCharacters = 2 ** 20

/** Overflows the stack on a cycle, and gives up on a value that repeats itself until it is too large. */
const withoutClasses = (value: unknown, left: { values: number }): unknown => {
  if (left.values-- < 0) throw new RangeError("The failure is too large.")
  if (typeof value !== "object" || value === null) return value
  if (ArrayBuffer.isView(value) || keptKinds.some((kind) => value instanceof kind)) return value
  const inner = (item: unknown): unknown => withoutClasses(item, left)
  if (Array.isArray(value)) return value.map(inner)
  if (value instanceof Set) return new Set(Array.from(value, inner))
  if (value instanceof Map) return new Map(Array.from(value, ([key, item]) => [inner(key), inner(item)]))
  const inherited = ["_tag", ...(value instanceof Error ? ["name", "message", "cause"] : [])].filter(
    (key) => key in value,
  )
  const fields = [...inherited, ...Object.keys(value)].map((key) => [key, Reflect.get(value, key)] as const)
  const data = fields.filter(([key, field]) => typeof field !== "function" && key !== "stack" && !key.startsWith("~"))
  return Object.fromEntries(data.map(([key, field]) => [key, inner(field)]))
}

/** A failure that cannot be kept whole is left out, and the error says what there is to say of it. */
export const recordFailure = (failure: unknown): ErrorRecord => {
  try {
    const encoded = withoutSecrets(encode(withoutClasses(failure, { values: mostCharacters }), "failure"))
    if (encoded.length <= mostCharacters) return { ...recordError(failure), failure: JSON.parse(encoded) }
  } catch {}
  return recordError(failure)
}

export const failureOf = (stored: Json | undefined): unknown =>
  stored === undefined ? undefined : decode(JSON.stringify(stored))
