/** Checking a live source's rows one by one, so that a bad row does not spoil the table. */
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"

/** A rate: a number that is not negative, or one written as a string. Sources use negatives for "unknown". */
export const Rate = Schema.Union([
  Schema.Finite,
  Schema.String.check(Schema.isPattern(/\d/)).pipe(Schema.decodeTo(Schema.FiniteFromString)),
]).check(Schema.isGreaterThanOrEqualTo(0))

/** A member that may be absent or null. */
export const maybe = <S extends Schema.Top>(schema: S) => Schema.optional(Schema.NullOr(schema))

/** Decodes a value, giving undefined for one that does not fit. */
export const decoderOf = <A>(schema: Schema.ConstraintDecoder<A>): ((value: unknown) => A | undefined) => {
  const decode = Schema.decodeUnknownOption(schema)
  return (value) => Option.getOrUndefined(decode(value))
}

const decodeRate = decoderOf(Rate)

/** A rate times `unit`, or undefined if it is absent or no rate. */
export const rateIn = (value: unknown, unit: number): number | undefined => {
  const rate = value === undefined ? undefined : decodeRate(value)
  return rate === undefined ? undefined : rate * unit
}

const dayNames = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"]

/** Weekdays given by name, or from 1 for Monday to 7, as `getUTCDay` numbers them. One that is neither is -1. */
export const weekdaysIn = (days: unknown): Array<number> =>
  [days]
    .flat()
    .map((day) =>
      /^[1-7]$/.test(String(day)) ? Number(day) % 7 : dayNames.indexOf(String(day).slice(0, 3).toLowerCase()),
    )

/** The names of a row's price fields that snap does not know, and that are not empty or 0. */
export const unknownFields = (
  row: Readonly<Record<string, unknown>>,
  isKnown: (key: string) => boolean,
): Array<string> =>
  Object.keys(row).filter((key) => !isKnown(key) && typeof row[key] !== "boolean" && Number(row[key] ?? 0) !== 0)

/** The doubt that such fields cast on a row. */
export const doubtAboutFields = (source: string, names: ReadonlyArray<string>): string | undefined =>
  names.length === 0 ? undefined : `${source} lists prices that snap cannot apply (${[...new Set(names)].join(", ")})`
