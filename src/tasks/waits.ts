/** A task's waits and signals, as they are shown. */
import * as Effect from "effect/Effect"
import type { WaitKind } from "../graph/waits.ts"
import { formatDuration } from "../input/duration.ts"
import { toIso } from "../input/time.ts"
import type { Stored } from "../store/connection/database.ts"
import { findTasks, type TaskRow, taskLabel } from "../store/tasks/rows.ts"
import { signalsOf } from "../store/tasks/signals.ts"
import { isSuspendedNow, waitsOf } from "../store/tasks/waits.ts"
import type { Json } from "../values/codec.ts"
import { readable } from "../values/readable.ts"

/** A call of `ctx.sleep`, `ctx.waitFor` or `ctx.call`. Times are ISO 8601. */
export interface TaskWait {
  readonly name: string
  readonly kind: WaitKind
  /** It is `left` if the handler went on without it, as from the loser of a race, or if the task ended first. */
  readonly state: "waiting" | "ended" | "left"
  /** The name of the signal that it waits for. */
  readonly signal: string | null
  /** When the sleep ends, or the wait for a signal times out. */
  readonly until: string | null
  /** The task that was called. */
  readonly child: {
    readonly id: string
    readonly number: number
    readonly name: string
    readonly status: string
  } | null
  readonly startedAt: string
  readonly endedAt: string | null
}

/** A signal that was sent to a task, with secrets masked. */
export interface TaskSignal {
  readonly name: string
  readonly key: string | null
  readonly value: Json
  readonly sentAt: string
  /** The name of the wait that took it. */
  readonly takenBy: string | null
  /** Why it was set aside, if it did not fit the wait's schema. */
  readonly refusal: string | null
}

const mostShown = 100

export const waitsOfTask = Effect.fnUntraced(function* (task: TaskRow, limit = mostShown) {
  const rows = task.attempt === 0 ? [] : yield* waitsOf(task.num, limit)
  const ids = rows.flatMap(({ child }) => child ?? [])
  const children = ids.length === 0 ? undefined : yield* findTasks(ids)
  return rows.map(({ name, kind, signal, deadline, isAwaited, createdAt, endedAt, ...row }): TaskWait => {
    const child = children?.get(row.child ?? "")
    const unended = isAwaited === 1 && task.endedAt === null ? "waiting" : "left"
    return {
      name,
      kind,
      state: endedAt === null ? unended : "ended",
      signal,
      until: deadline === null ? null : toIso(deadline),
      child: child ? { id: child.id, number: child.num, name: taskLabel(child), status: child.status } : null,
      startedAt: toIso(createdAt),
      endedAt: endedAt === null ? null : toIso(endedAt),
    }
  })
})

export const signalsOfTask = (num: number): Stored<Array<TaskSignal>> =>
  Effect.map(signalsOf(num, mostShown), (rows) =>
    rows.reverse().map((row) => ({ ...row, value: readable(row.value), sentAt: toIso(row.sentAt) })),
  )

/** For a task that has succeeded. */
export const untakenSignalWarnings = (signals: ReadonlyArray<TaskSignal>): Array<string> =>
  [...new Set(signals.flatMap(({ name, takenBy, refusal }) => ((takenBy ?? refusal) === null ? name : [])))].map(
    (name) => `It was sent a signal "${name}" that no wait took.`,
  )

const waitText = ({ name, signal, until, child }: TaskWait, time: number): string => {
  if (child !== null) return `#${child.number} ${child.name} (${child.status})`
  const end = until === null ? "" : ` until ${until.slice(0, 19)}Z (${formatDuration(Date.parse(until) - time)} more)`
  return signal === null ? `the sleep "${name}"${end}` : `the signal "${signal}"${end}`
}

const mostNamed = 3

/** What a suspended task waits for, and until when. `undefined` for any other task. */
export const whyWaiting = Effect.fnUntraced(function* (task: TaskRow, time: number) {
  if (task.attempt === 0 || (task.dueAt ?? 0) <= time || !(yield* isSuspendedNow(task.num))) return undefined
  const waits = (yield* waitsOfTask(task, mostNamed + 1)).filter(({ state }) => state === "waiting")
  const named = waits.slice(0, mostNamed).map((wait) => waitText(wait, time))
  return `waits for ${named.join(", ")}${waits.length > mostNamed ? " and more" : ""}`
})
