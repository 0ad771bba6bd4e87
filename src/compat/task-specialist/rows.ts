/** Tasks in the terms of `snap task`. */

import * as Effect from "effect/Effect"
import { type TrackedTask, Tracker } from "../../agents/tracker.ts"
import { splitTags } from "../../input/tags.ts"
import { toDateTime } from "../../input/time.ts"
import { taskCommandNames } from "./statuses.ts"

const utc = (time: string | null): string | null => (time === null ? null : toDateTime(Date.parse(time)))

const tagsOf = ({ tags, typedTags }: TrackedTask): string | null =>
  (typedTags !== null && splitTags(typedTags).join() === tags.join() ? typedTags : tags.join(",")) || null

/** A task under the names that `export --json` prints, less its parent and notes. */
export const rowOf = (task: TrackedTask) => ({
  id: task.number,
  request_text: task.title,
  project: task.project,
  status: taskCommandNames[task.category],
  priority: task.priority,
  created_at: utc(task.createdAt),
  started_at: utc(task.startedAt),
  completed_at: utc(task.category === "succeeded" ? task.endedAt : null),
  last_updated: utc(task.updatedAt),
  verification_cmd: task.verifyCommand,
  assignee: task.leaseHolder ?? task.assignee,
  due_date: task.dueDate,
  tags: tagsOf(task),
})
export type Row = ReturnType<typeof rowOf>

/** Every column. */
export const wholeRows = Effect.fnUntraced(function* (tasks: ReadonlyArray<TrackedTask>) {
  const whole = yield* (yield* Tracker).withNotes(tasks)
  return whole.map(({ task, parent, notes }) => ({
    ...rowOf(task),
    parent_id: parent ?? null,
    notes: notes?.join("\n") ?? null,
  }))
})
