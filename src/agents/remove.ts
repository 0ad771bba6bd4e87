/** Deleting and renaming agent tasks. */
import * as Effect from "effect/Effect"
import { attachmentsOf } from "../store/agents/attachments.ts"
import { vacate } from "../store/agents/claims.ts"
import { obliterate, softDelete, type TaskRecord } from "../store/agents/records.ts"
import { changeId } from "../store/agents/rename.ts"
import { changeSubtree, type Subtree } from "../store/agents/transitions.ts"
import { recordEvents } from "../store/tasks/events.ts"
import { type Actor, changeAgentTask, refuseCodeTask, requireAccess } from "./actor.ts"
import { deleteMedia } from "./attachments.ts"
import { keepingBudgets } from "./budget-guard.ts"
import { requireFreeId } from "./create.ts"
import { checkId } from "./ids.ts"
import { Refusal } from "./refusal.ts"

/** How to delete. */
export interface Deletion {
  /** Also all that the task contains. */
  readonly cascade?: boolean | undefined
  /** For good, with edges, attachments and history. Otherwise the task is only hidden. */
  readonly obliterate?: boolean | undefined
  /** Even what another holds. */
  readonly force?: boolean | undefined
  readonly reason?: string | undefined
}

const remove = Effect.fnUntraced(function* (actor: Actor, nums: ReadonlyArray<number>, how: Deletion) {
  yield* vacate(nums, "task deleted")
  if (how.obliterate) {
    const attached = yield* attachmentsOf(nums)
    yield* obliterate(nums)
    yield* deleteMedia(attached)
  } else {
    yield* recordEvents(
      nums.map((num) => ({ num, workerId: actor.id, reason: how.reason ? `deleted: ${how.reason}` : "deleted" })),
    )
    yield* softDelete(nums, actor.id ?? "", how.reason)
  }
})

/** Deletes a task, and gives it with the descendants that went too. */
export const deleteTask = (actor: Actor, reference: string, how: Deletion = {}) =>
  changeSubtree(
    { reference, evenDeleted: how.obliterate === true },
    Effect.fnUntraced(function* ({ task, below }: Subtree) {
      yield* refuseCodeTask(task)
      if (below.length > 0 && !how.cascade) {
        const message = `Task "${task.id}" contains ${below.length} more. Pass cascade to delete those too.`
        return yield* new Refusal({ code: "INVALID_STATE", field: "cascade", message })
      }
      for (const each of [task, ...below]) {
        yield* refuseCodeTask(each)
        if (each.workerId !== null) yield* requireAccess(actor, each, "change", how.force)
        // A deleted task blocks nothing, so the run would go on as if the step had been approved.
        if (each.runId !== null) {
          const message = `Task #${each.num} is a step of the run "${each.runId}". To reject it, fail it or use "snap cancel ${each.num}".`
          return yield* new Refusal({ code: "INVALID_STATE", message })
        }
      }

      const nums = [task, ...below].map(({ num }) => num)
      const removal = remove(actor, nums, how)
      yield* actor.kind === "person" ? removal : keepingBudgets([task.num], removal)
      return { task, below }
    }),
  )

/** Gives a task another id, and gives the old one. Its number stays. */
export const renameTask = (reference: string, id: string) =>
  changeAgentTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* checkId("newId", id)
      yield* requireFreeId("newId", id)
      yield* changeId(task, id)
      return task.id
    }),
  )
