/** Which occurrences of a schedule are to be enqueued. */
import * as Cron from "effect/Cron"
import * as Option from "effect/Option"

export type CatchUp = "none" | "latest" | "all"

const nicknames = new Map([
  ["@hourly", "0 * * * *"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@weekly", "0 0 * * 0"],
  ["@monthly", "0 0 1 * *"],
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
])

/** An expression in fields. Throws for a name that stands for none. */
export const inFields = (expression: string): string => {
  const name = expression.trim().toLowerCase()
  const fields = name.startsWith("@") ? nicknames.get(name) : expression
  if (fields !== undefined) return fields
  throw new Error(`cron "${expression}" is not known. The names are ${[...nicknames.keys()].join(", ")}`)
}

/** The key that keeps an occurrence to one task, and records its time. */
export const occurrenceKey = (time: number): string => `cron ${new Date(time).toISOString()}`

/** The time of the occurrence that has this key, if it is the key of one. */
export const occurrenceTime = (key: string | null): number | undefined => {
  if (!key?.startsWith("cron ")) return undefined
  const time = Date.parse(key.slice("cron ".length))
  return !Number.isNaN(time) && occurrenceKey(time) === key ? time : undefined
}

/** An occurrence this recent is on time, whatever `catchUp` says. */
const onTime = 60_000
/** With `catchUp: "all"`, the most that one pass enqueues; the next goes on from there. */
const mostAtOnce = 1000

export interface Occurrences {
  readonly due: ReadonlyArray<number>
  /** Everything up to this time is dealt with. */
  readonly coveredUntil: number
}

/** Whether it runs hour after hour, all day or in stretches of three hours or more, and not at set times of day. */
const isHourly = ({ hours }: Cron.Cron): boolean => {
  const startsStretch = (hour: number): boolean => [0, 1, 2].every((step) => hours.has((hour + step + 24) % 24))
  return [...hours].every((hour) => [0, 1, 2].some((back) => startsStretch(hour - back)))
}

/** When the clocks go back, an hourly schedule keeps its pace through the repeated hour. Any other runs once. */
const paced = (cron: Cron.Cron): Cron.Cron =>
  isHourly(cron) ? Cron.make({ ...cron, tz: Option.getOrUndefined(cron.tz), onDstOverlap: "both" }) : cron

const nextAfter = (cron: Cron.Cron, time: number): number => Cron.next(paced(cron), new Date(time)).getTime()

const latestBy = (cron: Cron.Cron, time: number): number =>
  Cron.prev(paced(cron), new Date(Math.floor(time / 1000) * 1000 + 1000)).getTime()

/** Searches on from the last occurrence: from just after the clocks go forward, `Cron.next` misses the one they skipped. */
export const firstAfter = (cron: Cron.Cron, time: number): number => {
  const next = nextAfter(cron, latestBy(cron, time))
  return next > time ? next : nextAfter(cron, time)
}

/** The occurrences after `after`, up to and including `time`. */
export const occurrencesDue = (cron: Cron.Cron, catchUp: CatchUp, after: number, time: number): Occurrences => {
  // A clock that has stepped back must not bring occurrences round again.
  if (time <= after) return { due: [], coveredUntil: after }
  if (catchUp !== "all") {
    const latest = latestBy(cron, time)
    const wanted = latest > after && latest <= time && (catchUp === "latest" || time - latest <= onTime)
    return { due: wanted ? [latest] : [], coveredUntil: time }
  }
  const due: Array<number> = []
  for (let next = firstAfter(cron, after); next <= time; next = firstAfter(cron, next)) {
    if (due.push(next) === mostAtOnce) return { due, coveredUntil: next }
  }
  return { due, coveredUntil: time }
}
