/** What an edit erases is kept in the task's history. */
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import type { Fields, TaskRecord } from "../store/agents/records.ts"
import { recordEvents } from "../store/tasks/events.ts"

const clearable = ["description", "points"] as const

/** Records the old values of the fields that an edit empties, and gives their names. */
export const recordClearing = Effect.fnUntraced(function* (
  task: TaskRecord,
  edit: Fields,
  workerId: string | undefined,
) {
  const isEmpty = (value: unknown): boolean => value === null || value === ""
  const cleared = clearable.filter((name) => isEmpty(edit[name]) && !isEmpty(task[name]))
  yield* recordEvents(
    cleared.map((name) => ({ num: task.num, workerId, reason: `cleared the ${name}; the old value: ${task[name]}` })),
  )
  if (cleared.length > 0)
    yield* warn(`Cleared the ${cleared.join(" and the ")} of "${task.id}". Its history keeps what was there.`)
  return cleared
})
