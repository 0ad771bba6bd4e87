import * as Argument from "effect/cli/Argument"
import * as CliError from "effect/cli/CliError"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { parseDuration } from "../input/duration.ts"
import { parseUsd } from "../input/money.ts"
import { parseTime } from "../input/time.ts"

/** An optional flag whose absence reads as `undefined`. */
export const optional = <A>(flag: Flag.Flag<A>): Flag.Flag<A | undefined> =>
  flag.pipe(Flag.optional, Flag.map(Option.getOrUndefined))

/** A flag that is off unless given. */
export const toggle = (name: string, description: string): Flag.Flag<boolean> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.withDefault(false))

/** Left out, a budget that exists stays as strict as it is. */
export const strictFlag = Flag.Boolean("strict").pipe(
  Flag.withDescription("Never exceed the budget: refuse a call whose worst case does not fit; --no-strict undoes it"),
  optional,
)

export const jsonFlag = toggle("json", "Print JSON")

/** Empty text is most likely an unset variable, and must not send a `prune` or an `import` to the default database. */
export const dbFlag = Flag.String("db").pipe(
  Flag.withDescription("SQLite file or postgres:// URL (default: $SNAP_DB, else the project's .snap/snap.db)"),
  Flag.filter(
    (db) => db !== "",
    () => "a file or a URL",
  ),
  optional,
)

/** A flag that takes text, and may be left out. */
export const textFlag = (name: string, description: string): Flag.Flag<string | undefined> =>
  Flag.String(name).pipe(Flag.withDescription(description), optional)

/** A flag that takes text, and may be given any number of times. */
export const repeatedFlag = (name: string, metavar: string, description: string): Flag.Flag<ReadonlyArray<string>> =>
  Flag.String(name).pipe(Flag.withMetavar(metavar), Flag.withDescription(description), Flag.atLeast(0))

/** An argument that takes text, and may be left out. */
export const optionalArgument = (name: string, description: string): Argument.Argument<string | undefined> =>
  Argument.String(name).pipe(
    Argument.withDescription(description),
    Argument.optional,
    Argument.map(Option.getOrUndefined),
  )

/** What `retry` and `cancel` act on. */
export const referencesArgument = Argument.String("task").pipe(
  Argument.withDescription("Tasks' numbers or ids, or runs' ids"),
  Argument.variadic(),
)

/** Where playbooks, statuses and edge types are configured. */
export const configFlag = textFlag("config", "A file to use in place of task-graph/config.yaml")

/** A port to listen on, of which 0 is any free one. */
export const portFlag = (name: string, description: string): Flag.Flag<number | undefined> =>
  Flag.Int(name).pipe(
    Flag.withDescription(description),
    Flag.filter(
      (port) => port >= 0 && port < 65_536,
      () => "a port from 0 to 65535",
    ),
    optional,
  )

const parsedFlag =
  <A>(metavar: string, parse: (text: string) => A) =>
  (name: string, description: string): Flag.Flag<A | undefined> =>
    Flag.String(name).pipe(
      Flag.withDescription(description),
      Flag.withMetavar(metavar),
      Flag.mapEffect((text) =>
        Effect.try({
          try: () => parse(text),
          catch: (error) =>
            new CliError.InvalidValue({
              option: name,
              value: text,
              expected: error instanceof Error ? error.message : String(error),
              kind: "flag",
            }),
        }),
      ),
      optional,
    )

/** In milliseconds, from text such as `90s` or `2h`. A bare 30 would mean seconds to one person and days to the next. */
export const durationFlag = parsedFlag("DURATION", (text) => {
  if (/^\s*0*[1-9]\d*\s*$/.test(text))
    throw new RangeError(`"${text}" needs a unit, as in ${text.trim()}s or ${text.trim()}d.`)
  return parseDuration(text)
})

/** As {@link durationFlag}, except that a bare number is milliseconds. */
export const millisecondsFlag = parsedFlag("MS", parseDuration)

/** In epoch milliseconds; local time unless a zone is given. */
export const timeFlag = parsedFlag("TIME", (text) => parseTime(text))

/** In dollars, from text such as `5` or `$0.25`. */
export const moneyFlag = parsedFlag("USD", (text) => {
  const { usd, problem } = parseUsd(text)
  if (usd === undefined) throw new RangeError(problem)
  return usd
})

/** In bytes, from text such as `100KB`. */
export const sizeFlag = parsedFlag("SIZE", (text) => {
  const [, amount, unit = " "] = /^\s*(\d+(?:\.\d+)?)\s*(?:([kmg])i?)?b?\s*$/i.exec(text) ?? []
  if (amount === undefined) throw new RangeError(`"${text}" is not a size such as 100KB or 2MB.`)
  return Math.floor(Number(amount) * 1024 ** " kmg".indexOf(unit.toLowerCase()))
})

/** A whole number from 1. */
export const countFlag = parsedFlag("N", (text) => {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text)
  throw new RangeError(`"${text}" is not a whole number from 1.`)
})
