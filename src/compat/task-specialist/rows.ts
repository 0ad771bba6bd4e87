/** Tasks in the terms of `snap task`. */
import * as Effect from "effect/Effect"
import { taskCommandNames } from "../../agents/statuses.ts"
import { splitTags } from "../../input/tags.ts"
import { toDateTime } from "../../input/time.ts"
import { attachmentsOf } from "../../store/agents/attachments.ts"
import type { TaskRecord } from "../../store/agents/records.ts"
import { parentEdgesInto } from "../../store/agents/relatives.ts"
import type { Stored } from "../../store/connection/database.ts"
import { taskLabel } from "../../store/tasks/rows.ts"

const utc = (time: number | null): string | null => (time === null ? null : toDateTime(time))

const tagsOf = ({ tags, typedTags }: TaskRecord): string | null =>
  (typedTags !== null && splitTags(typedTags).join() === tags.join() ? typedTags : tags.join(",")) || null

/** A task under the names that `export --json` prints, less its parent and notes. */
export const rowOf = (task: TaskRecord) => ({
  id: task.num,
  request_text: taskLabel(task),
  project: task.project,
  status: taskCommandNames[task.category],
  priority: task.priority,
  created_at: utc(task.createdAt),
  started_at: utc(task.startedAt),
  completed_at: utc(task.category === "succeeded" ? task.endedAt : null),
  last_updated: utc(task.updatedAt),
  verification_cmd: task.verifyCommand,
  assignee: (task.leaseUntil === null ? null : task.workerId) ?? task.assignee,
  due_date: task.dueDate,
  tags: tagsOf(task),
})
export type Row = ReturnType<typeof rowOf>

/** Every column. */
export const wholeRows = (
  tasks: ReadonlyArray<TaskRecord>,
): Stored<Array<Row & { parent_id: number | null; notes: string | null }>> =>
  Effect.gen(function* () {
    const nums = tasks.map((task) => task.num)
    const parents = new Map((yield* parentEdgesInto(nums)).map((edge) => [edge.to, edge.from]))
    const notes = Map.groupBy(
      yield* attachmentsOf(nums, { types: ["note"], withContent: true }),
      (note) => note.taskNum,
    )
    return tasks.map((task) => ({
      ...rowOf(task),
      parent_id: parents.get(task.num) ?? null,
      notes:
        notes
          .get(task.num)
          ?.map((note) => note.filePath ?? note.content)
          .join("\n") ?? null,
    }))
  })
