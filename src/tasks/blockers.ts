/** Saying why a task is held back, and why one was let go although what came before it went wrong. */
import * as Effect from "effect/Effect"
import { hasEnded, hasStopped } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { listRecords } from "../store/agents/lists.ts"
import { prerequisitesOf, reasonsFor } from "../store/agents/prerequisites.ts"
import { ancestorsOf, stoppedAncestorOf } from "../store/agents/relatives.ts"
import { payloadsOf, type TaskRow } from "../store/tasks/rows.ts"
import { errorSummary } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"

const longestReason = 300

/** A task's status with the reason for it, as in `failed (the API is gone)`. */
export const statusWithReason = Effect.fnUntraced(function* (task: TaskRow) {
  const { reason, attachedError } = yield* reasonsFor(task.num)
  const thrown = storedError((yield* payloadsOf([task.num]))[0]?.error ?? null)
  const why = reason ?? (thrown ? errorSummary(thrown) : task.category === "failed" ? attachedError : undefined)
  if (why === undefined) return task.status
  return `${task.status} (${why.length > longestReason ? `${why.slice(0, longestReason).toWellFormed()}…` : why})`
})

/** Words that follow "is" for a task inside one that is blocked, failed or cancelled; otherwise nothing. */
export const whyWithheld = Effect.fnUntraced(function* (task: TaskRow) {
  const ancestor = task.blocked === 0 ? undefined : yield* stoppedAncestorOf(task.num)
  if (ancestor === undefined) return undefined
  return `withheld, because it is part of #${ancestor.num} "${ancestor.title}", which is ${yield* statusWithReason(ancestor)}`
})

/** Says so if an unfinished task is withheld. */
export const warnIfWithheld = Effect.fnUntraced(function* (task: TaskRow) {
  const withheld = hasEnded(task.category) ? undefined : yield* whyWithheld(task)
  if (withheld !== undefined) yield* warn(`Task #${task.num} is ${withheld}.`)
})

const mostNamed = 5

/** Tells whoever finds nothing to claim which of the most urgent blocked tasks are withheld. */
export const warnOfWithheldTasks = Effect.flatMap(
  listRecords({ blocked: true }, { sortBy: "priority", limit: mostNamed }),
  ({ tasks }) => Effect.forEach(tasks, warnIfWithheld, { discard: true }),
)

/** Tells whoever starts a task of the prerequisites, its ancestors' included, that ended without success. */
export const warnOfFailedPrerequisites = Effect.fnUntraced(function* (task: TaskRow) {
  for (const first of yield* prerequisitesOf([task.num, ...(yield* ancestorsOf(task.num))], mostNamed)) {
    if (!hasEnded(first.category) || !hasStopped(first.category)) continue
    const rule = first.edgeType === "needs" ? "" : ' That waits for any end, while "needs" waits for success.'
    yield* warn(
      `Task "${task.id}" comes after "${first.id}", which is ${yield* statusWithReason(first)}. They are linked as "${first.edgeType}".${rule}`,
    )
  }
})
