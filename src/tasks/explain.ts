/** Why a task is not running, in words. */
import * as Effect from "effect/Effect"
import { hasEnded } from "../graph/status.ts"
import { formatDuration } from "../input/duration.ts"
import { isProvablyGone } from "../platform/host.ts"
import { now, type Stored } from "../store/connection/database.ts"
import { postponementsInARow } from "../store/tasks/attempts.ts"
import { everyName, pausedNames } from "../store/tasks/control.ts"
import { openBlockers } from "../store/tasks/edges.ts"
import { type EngineRow, listEngines } from "../store/tasks/engines.ts"
import { payloadsOf, type TaskRow, taskLabel } from "../store/tasks/rows.ts"
import { storedError } from "../values/error-schema.ts"
import { whyWithheld } from "./blockers.ts"
import { whyWaiting } from "./waits.ts"

/** The engines that are running now. */
export const liveEngines: Stored<Array<EngineRow>> = Effect.zipWith(listEngines, now, (engines, time) =>
  engines.filter((engine) => engine.aliveUntil >= time && !isProvablyGone(engine)),
)

const mostNamed = 3

const blockedBy = Effect.fnUntraced(function* (task: TaskRow) {
  const withheld = yield* whyWithheld(task)
  if (withheld !== undefined) return withheld
  const blockers = yield* openBlockers(task.num, mostNamed + 1)
  const named = (tasks: ReadonlyArray<TaskRow>): string =>
    tasks
      .slice(0, mostNamed)
      .map((blocker) => `#${blocker.num} ${taskLabel(blocker)} (${blocker.status})`)
      .join(", ") + (tasks.length > mostNamed ? " and more" : "")
  const stopping = blockers.find(({ category, leaseUntil }) => category === "cancelled" && leaseUntil !== null)
  if (stopping !== undefined && task.category === "waiting")
    return `waits for #${stopping.num} ${taskLabel(stopping)}, which is cancelled, to stop`
  const failed = blockers.filter((blocker) => hasEnded(blocker.category))
  return failed.length > 0 ? `needs ${named(failed)}` : `waits for ${named(blockers)}`
})

const pausedFor = Effect.fnUntraced(function* (task: TaskRow) {
  if (task.pausedBy === "user") return `paused; "snap resume ${task.num}" lets it go on`
  if (task.pausedBy === null) return `is ${task.status}`
  const [payload] = yield* payloadsOf([task.num])
  const remedy = task.pausedBy === "key" ? ' If a running worker has that key, "snap resume" lets it go on.' : ""
  return `paused: ${storedError(payload?.error ?? null)?.message ?? task.pausedBy}${remedy}`
})

const whyLater = Effect.fnUntraced(function* (task: TaskRow, dueAt: number, time: number) {
  const left = formatDuration(dueAt - time)
  if (task.status !== "recovering")
    return (yield* whyWaiting(task, time)) ?? `scheduled for ${new Date(dueAt).toISOString()}, in ${left}`
  return (yield* postponementsInARow(task.num)) > 0
    ? `asked to run again at ${new Date(dueAt).toISOString()}, in ${left}`
    : `retry ${task.failures} of ${task.maxRetries} starts in ${left}`
})

/** Reads what all explanations share, and gives a function that explains one task; `null` if it is not waiting. */
export const makeExplainer = Effect.gen(function* () {
  const [time, engines, paused] = [yield* now, yield* liveEngines, yield* pausedNames]

  const waitForEngine = (task: TaskRow, name: string): string => {
    if (paused.includes(everyName)) return 'all tasks are paused; "snap resume" lets them go on'
    if (paused.includes(name)) return `"${name}" is paused; "snap resume ${name}" lets it go on`
    const able = engines.filter(
      (engine) => Object.hasOwn(engine.taskNames, name) && (engine.runId === null || engine.runId === task.runId),
    )
    if (able.length === 0) return 'no worker knows this task; start "snap worker" with the file that defines it'
    const limits = able[0]?.taskNames[name]
    if (task.heldBy !== null) return `held by its limit (${limits})`
    return limits ? `waits for its limit (${limits}) or a free worker` : "waits for a free worker"
  }

  return (task: TaskRow): Stored<string | null> => {
    if (task.category === "paused") return pausedFor(task)
    if (task.category !== "waiting" && task.status !== "skipped") return Effect.succeed(null)
    if (task.blocked === 1) return blockedBy(task)
    if (task.name === null) {
      return Effect.succeed(
        task.workerId === null ? "waits for an agent or a person" : `waits for ${task.workerId} to start`,
      )
    }
    if (task.dueAt === null || task.dueAt <= time) return Effect.succeed(waitForEngine(task, task.name))
    return whyLater(task, task.dueAt, time)
  }
})
