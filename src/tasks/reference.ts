/** A task's id may be made of digits, and so read as another task's number. */
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { findTask, type TaskRow } from "../store/tasks/rows.ts"

/** Says which task was taken, if a reference is one task's id and another's number. */
export const warnIfAmbiguous = Effect.fnUntraced(function* (reference: string, taken: TaskRow | undefined) {
  if (taken?.id !== reference || !/^\d+$/.test(reference)) return
  const other = yield* findTask(`#${reference}`)
  if (other !== undefined && other.num !== taken.num)
    yield* warn(
      `${reference} is read as the id of task #${taken.num}. For the task of that number, write "#${reference}".`,
    )
})
