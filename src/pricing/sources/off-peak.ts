/** The schedule in LiteLLM's `off_peak_pricing`: hours in UTC, on weekdays and dates of the vendor's own calendar. */
import { type Fields, fields, list, text } from "../digest.ts"
import { isInWindow } from "../rates.ts"
import { weekdaysIn } from "./rows.ts"

type Hours = ReadonlyArray<readonly [start: number, end: number]>

const span = /^([01]?\d|2[0-4]):([0-5]\d)\s*-\s*([01]?\d|2[0-4]):([0-5]\d)$/

const hoursIn = (value: unknown): Hours =>
  [value].flat().flatMap((entry) => {
    const [, ...parts] = span.exec(text(entry) ?? "") ?? []
    const [startHour = 0, startMinute = 0, endHour = 0, endMinute = 0] = parts.map(Number)
    return parts.length === 0 ? [] : [[startHour * 60 + startMinute, endHour * 60 + endMinute] as const]
  })

/** Gives a time's date, as 2026-03-01. Undefined if the zone is unknown. */
const calendarOf = (timeZone: string): ((at: number) => string) | undefined => {
  try {
    const format = new Intl.DateTimeFormat("en-US", { timeZone, year: "numeric", month: "2-digit", day: "2-digit" })
    return (at) => format.format(at).replace(/(\d+)\/(\d+)\/(\d+)/, "$3-$1-$2")
  } catch {
    return undefined
  }
}

/** The members of the block that say when, not how much. */
export const scheduleKeys: ReadonlyArray<string> = ["hours_utc", "windows", "weekday_timezone"]

/** A test of whether a time is off-peak. Undefined if some of the schedule cannot be read. */
export const offPeakSchedule = (block: Fields): ((at: number) => boolean) | undefined => {
  const everyDay = block.hours_utc == null ? [] : [{ hours_utc: block.hours_utc }]
  const windows = [...everyDay, ...list(block.windows)].map((window) => {
    const { hours_utc: hours, weekdays, override_dates: dates, ...others } = fields(window)
    return {
      hours: hoursIn(hours),
      weekdays: weekdays == null ? undefined : weekdaysIn(weekdays),
      dates: dates == null ? undefined : list(dates),
      isKnown: Object.values(others).every((value) => value === null),
    }
  })
  const dateOf = calendarOf(text(block.weekday_timezone) ?? "UTC")
  const isSound = windows.every(
    ({ hours, weekdays, isKnown }) => isKnown && hours.length > 0 && !weekdays?.includes(-1),
  )
  if (dateOf === undefined || windows.length === 0 || !isSound) return undefined
  return (at) => {
    const date = dateOf(at)
    const weekday = new Date(date).getUTCDay()
    // On a holiday, or a weekend day that is worked, only the windows that list the date count.
    const dated = windows.filter(({ dates }) => dates?.includes(date))
    const open =
      dated.length > 0
        ? dated
        : windows.filter(({ dates, weekdays }) => !dates && (weekdays?.includes(weekday) ?? true))
    return open.some(({ hours }) => hours.some((window) => isInWindow(window, at)))
  }
}
