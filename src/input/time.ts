/** Dates and times as people type them. */

const isoTime = /^(\d{4}-\d{2}-\d{2})(?:[T ](\d{2}:\d{2}(?::\d{2}(?:\.\d+)?)?)\s*(Z|UTC|[+-]\d{2}(?::?\d{2})?)?)?$/i

/** Whether text is a `YYYY-MM-DD` that the calendar has. */
export const isDay = (text: string): boolean =>
  /^\d{4}-\d{2}-\d{2}$/.test(text) && new Date(`${text}T00:00:00Z`).toJSON()?.startsWith(text) === true

/**
 * Gives epoch milliseconds, or throws a RangeError that says what is accepted. The year comes first, since 01/02/2026
 * means two different days. Text without a zone is in `zoneless`.
 */
export const parseTime = (text: string, zoneless: "local" | "utc" = "local"): number => {
  const [, day = "", clock = "00:00", zone] = isoTime.exec(text.trim()) ?? []
  const offset = zone
    ?.toUpperCase()
    .replace("UTC", "Z")
    .replace(/^([+-]\d{2}):?(\d{2})?$/, (_, hours, minutes = "00") => `${hours}:${minutes}`)
  const time = isDay(day) ? Date.parse(`${day}T${clock}${offset ?? (zoneless === "utc" ? "Z" : "")}`) : Number.NaN
  if (!Number.isNaN(time)) return time
  throw new RangeError(
    `"${text}" is not a date or time. Write the year first: 2026-03-01, "2026-03-01 14:00" or 2026-03-01T14:00Z.`,
  )
}

/** An instant in UTC as `YYYY-MM-DD HH:MM:SS`. */
export const toDateTime = (time: number): string => new Date(time).toISOString().slice(0, 19).replace("T", " ")

/** Epoch milliseconds as ISO 8601 text, in UTC. */
export const toIso = (time: number): string => new Date(time).toISOString()
