/** Who may write an agent task's result, and until when. Other tasks run on it, so it must not change under them. */
import * as Effect from "effect/Effect"
import { hasEnded } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { type Attachment, attachmentsOf } from "../store/agents/attachments.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { startedDependentOf } from "../store/agents/relatives.ts"
import { payloadsOf } from "../store/tasks/rows.ts"
import type { Actor } from "./actor.ts"
import { Refusal } from "./refusal.ts"

/** Whether something dates from before a task was reopened, and so speaks of work that was found wanting. */
export const isOutdated = (task: TaskRecord, { createdAt }: Pick<Attachment, "createdAt">): boolean =>
  createdAt < (task.reopenedAt ?? 0)

const lastResult = (task: TaskRecord) =>
  Effect.map(attachmentsOf([task.num], { types: ["result"], withContent: true }), (results) => results.at(-1))

const fixed = (task: TaskRecord, why: string): Refusal =>
  new Refusal({
    code: "INVALID_STATE",
    message: `The result of "${task.id}" is fixed: the task is ${task.status}${why}.`,
    suggestion: "Reopen the task to change its result, or attach a note.",
  })

/** Refuses to write a result, or with no `content` to remove it. Sending the same one again is harmless. */
export const requireResultOpen = Effect.fnUntraced(function* (
  actor: Actor,
  task: TaskRecord,
  { content, force = false }: { readonly content?: string | undefined; readonly force?: boolean | undefined } = {},
) {
  if (task.name !== null) return
  if (!hasEnded(task.category)) {
    if (force || actor.kind === "person" || task.workerId === null || task.workerId === actor.id) return
    return yield* new Refusal({
      code: "NOT_OWNER",
      message: `Task "${task.id}" is held by "${task.workerId}", and only its holder writes its result.`,
      details: `held_by: ${task.workerId}`,
      suggestion: actor.id === undefined ? "If you hold it, give your worker id as agent." : "Attach a note instead.",
    })
  }
  const [last, [payload]] = [yield* lastResult(task), yield* payloadsOf([task.num])]
  if (last?.filePath === null && last.content === content) return
  if (last === undefined ? Boolean(payload?.result) : !isOutdated(task, last)) return yield* fixed(task, "")
  const dependent = last === undefined && content === undefined ? undefined : yield* startedDependentOf(task.num)
  if (dependent !== undefined) return yield* fixed(task, `, and "${dependent.id}" has started after it`)
})

/** Warns if a task that is completed again still has the result of its earlier round. */
export const warnOfOldResult = Effect.fnUntraced(function* (task: TaskRecord) {
  const last = task.reopenedAt === null ? undefined : yield* lastResult(task)
  if (last !== undefined && isOutdated(task, last))
    yield* warn(
      `Task "${task.id}" still has the result from before it was reopened. Attach another if that has changed.`,
    )
})
