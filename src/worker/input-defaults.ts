/** Keeps what an input schema fills in the same on every attempt, since a default may be random or tell the time. */
import { decode, encode } from "../values/codec.ts"

/** A field that the schema filled in. It keeps its name, which may mark it as a secret. */
type Filled = readonly [parents: ReadonlyArray<string>, field: Readonly<Record<string, unknown>>]

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null
const hasFields = (value: unknown): value is object => isObject(value) && !ArrayBuffer.isView(value)

const filledIn = (given: object, converted: object, parents: ReadonlyArray<string>): Array<Filled> =>
  Object.entries(converted).flatMap(([key, value]): Array<Filled> => {
    const before: unknown = Object.hasOwn(given, key) ? Reflect.get(given, key) : undefined
    if (before === undefined || before === null) return value === before ? [] : [[parents, { [key]: value }]]
    return hasFields(before) && hasFields(value) ? filledIn(before, value, [...parents, key]) : []
  })

/** A schema may freeze what it gives, and then a copy takes the field. */
const withField = (target: unknown, [key, ...rest]: ReadonlyArray<string>, value: unknown): unknown => {
  if (key === undefined) return value
  if (!isObject(target)) return target
  const changed = withField(Reflect.get(target, key), rest, value)
  if (Reflect.set(target, key, changed)) return target
  const copy = Array.isArray(target) ? [] : Object.create(Object.getPrototypeOf(target))
  return Object.assign(copy, target, { [key]: changed })
}

const isStorable = (filled: Filled): boolean => {
  try {
    return Boolean(encode(filled, "input"))
  } catch {
    return false
  }
}

export interface Defaulted {
  readonly input: unknown
  /** Encoded; absent if there are none. */
  readonly defaults: string | undefined
  /** The paths of filled-in values that cannot be stored. */
  readonly unstorable: ReadonlyArray<string>
}

/** The converted input with the defaults of earlier attempts put back, and all the defaults that it has then. */
export const withStoredDefaults = (given: unknown, converted: unknown, stored: string | undefined): Defaulted => {
  const root = { input: converted }
  // Only this function writes what is stored.
  const earlier = stored === undefined ? [] : (decode(stored) as ReadonlyArray<Filled>)
  for (const [parents, field] of earlier) {
    for (const [key, value] of Object.entries(field)) withField(root, [...parents, key], value)
  }
  const { kept = [], lost = [] } = Object.groupBy(filledIn({ input: given }, root, []), (filled) =>
    isStorable(filled) ? "kept" : "lost",
  )
  return {
    input: root.input,
    defaults: kept.length === 0 ? undefined : encode(kept, "the input's defaults"),
    unstorable: lost.map(([parents, field]) => [...parents, ...Object.keys(field)].join(".")),
  }
}
