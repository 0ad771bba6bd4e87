/** Calendar days in a time zone, written YYYY-MM-DD so that they sort as text. */
import * as Effect from "effect/Effect"
import { isDay } from "../../input/time.ts"
import { UsageError } from "../failure.ts"
import { textFlag } from "../flags.ts"

/** The day on which a time falls. */
export type DayOf = (time: number) => string

/** Every zone's offset is a whole number of these, so all times within one fall on the same day. */
const quarterHour = 15 * 60_000

/** The calendar of a zone, or of this machine. */
const calendar = (timeZone: string | undefined): Effect.Effect<DayOf, UsageError> =>
  Effect.try({
    try: () => new Intl.DateTimeFormat("en-US", { timeZone, year: "numeric", month: "2-digit", day: "2-digit" }),
    catch: () => new UsageError({ message: `--timezone: "${timeZone}" is not a zone such as UTC or Europe/Paris` }),
  }).pipe(
    Effect.map((format) => {
      const days = new Map<number, string>()
      return (time) => {
        const quarter = Math.floor(time / quarterHour)
        const day = days.get(quarter) ?? format.format(time).replace(/^(\d+)\/(\d+)\/(\d+)$/, "$3-$1-$2")
        days.set(quarter, day)
        return day
      }
    }),
  )

const shifted = (day: string, days: number): string | undefined => {
  const date = new Date(Date.parse(day) + days * 86_400_000)
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString().slice(0, 10)
}

const dayNamed = (text: string, today: string): string | undefined => {
  if (text === "today") return today
  if (text === "yesterday") return shifted(today, -1)
  const lastDays = /^([1-9]\d{0,3})\s*d(?:ays?)?$/.exec(text)?.[1]
  if (lastDays !== undefined) return shifted(today, 1 - Number(lastDays))
  const [, year, month = "", date = ""] =
    /^(\d{4})[-/](\d\d?)[-/](\d\d?)$/.exec(text) ?? /^(\d{4})(\d\d)(\d\d)$/.exec(text) ?? []
  const day = `${year}-${month.padStart(2, "0")}-${date.padStart(2, "0")}`
  return isDay(day) ? day : undefined
}

/** A date must have its year first, as 01/02 can be read two ways. */
const parseDay = (
  flag: string,
  text: string | undefined,
  dayOf: DayOf,
): Effect.Effect<string | undefined, UsageError> => {
  const day = text === undefined ? undefined : dayNamed(text.trim().toLowerCase(), dayOf(Date.now()))
  return text !== undefined && day === undefined
    ? Effect.fail(
        new UsageError({ message: `--${flag}: "${text}" is not a day; write 2026-03-01, today, yesterday or 7d` }),
      )
    : Effect.succeed(day)
}

/** The flags that choose the days of a report. */
export const dayFlags = {
  since: textFlag("since", "The first day to count: 2026-03-01, today, yesterday or 7d (the last seven days)"),
  until: textFlag("until", "The last day to count"),
}

/** The first and last day that {@link dayFlags} name, and the calendar that they are days of. */
export const readDays = Effect.fnUntraced(function* (
  flags: Readonly<Record<keyof typeof dayFlags, string | undefined>>,
  timeZone: string | undefined,
) {
  const dayOf = yield* calendar(timeZone)
  const since = yield* parseDay("since", flags.since, dayOf)
  const until = yield* parseDay("until", flags.until, dayOf)
  if (since !== undefined && until !== undefined && since > until)
    return yield* new UsageError({ message: `--since (${since}) is after --until (${until}), which leaves no day.` })
  return { dayOf, since, until }
})
