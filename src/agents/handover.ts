/** Where a task goes when it is given to another worker and no status is named. */
import * as Effect from "effect/Effect"
import type { TaskRecord } from "../store/agents/records.ts"
import { exitsOf, type Playbook } from "./playbooks/playbook.ts"
import { Refusal } from "./refusal.ts"

const canBeHeld = ({ category }: Pick<TaskRecord, "category">): boolean =>
  category === "waiting" || category === "active"

/** `assigned` where the playbook leads there. Otherwise the task changes hands in the status that it has. */
export const handoverStatus = (
  playbook: Playbook,
  task: TaskRecord,
  assignee: string,
): Effect.Effect<string, Refusal> => {
  const exits = exitsOf(playbook, task)
  if (exits.some(({ status }) => status === "assigned")) return Effect.succeed("assigned")
  if (canBeHeld(task)) return Effect.succeed(task.status)
  const way = exits.find(({ category }) => category === "waiting") ?? exits.find(canBeHeld)
  const call = JSON.stringify({ task: task.id, status: way?.status, assignee })
  return Effect.fail(
    new Refusal({
      code: "INVALID_STATE",
      field: "assignee",
      message: `Task "${task.id}" is ${task.status}, so nobody can hold it. ${way ? `To hand it over, move it too: update ${call}.` : "It cannot be reopened, so create another."}`,
    }),
  )
}
