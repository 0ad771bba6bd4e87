/** Changing some tasks and runs, all or none, and saying why when nothing can be changed. */

import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { type Change, changeSelections, type Selection } from "../store/tasks/control.ts"
import { supersededAmong } from "../store/tasks/keys.ts"
import type { Attribution } from "../store/tasks/moves.ts"
import { findTask } from "../store/tasks/rows.ts"
import { makeExplainer } from "./explain.ts"
import { warnIfAmbiguous } from "./reference.ts"
import { selectionOf } from "./selection.ts"

/** None of the tasks that were named is in a state that allows the change. */
export class NothingToChange extends Data.TaggedError("NothingToChange")<{ readonly message: string }> {}

/** One or more tasks or runs: a task's id or number, or a run's id. A task stands with all that its handler added. */
export type Targets = string | number | ReadonlyArray<string | number>

/** What the history of the tasks records about a change. */
export interface ChangeOptions {
  readonly reason?: string | undefined
  /** Who made it. */
  readonly by?: string | undefined
}

/** How to cancel. */
export interface CancelOptions extends ChangeOptions {
  /** Also cancels clean-up steps and `onFailure` tasks. */
  readonly force?: boolean | undefined
}

export const attribution = ({ reason, by }: ChangeOptions = {}): Attribution => ({ reason, workerId: by })

const rules: Record<Change, string> = {
  retry: "Only a failed, dead or cancelled code task can be retried.",
  cancel: "Only an unfinished task can be cancelled, and a clean-up step only if it is named or --force is given.",
  pause: "Only a waiting code task can be paused.",
  resume: "Only a paused task can be resumed.",
}

const whyNot = Effect.fnUntraced(function* (reference: string, selection: Selection) {
  if (!("nums" in selection)) return `The run "${reference}" has no such task`
  const task = yield* findTask(reference)
  yield* warnIfAmbiguous(reference, task)
  if (task === undefined) return `The task "${reference}" is gone`
  const why = task.status === "skipped" ? yield* (yield* makeExplainer)(task) : null
  return `#${task.num} is ${task.name === null ? "an agent task, and " : ""}${task.status}${why ? `: it ${why}` : ""}`
})

/** A retried task does not take its key back, so it may run beside or after a task with a newer input. */
export const warnOfPassedKeys = Effect.fnUntraced(function* (retried: ReadonlyArray<number>) {
  const [first, ...others] = yield* supersededAmong(retried)
  if (first === undefined) return
  const more = others.length === 0 ? "" : ` The same goes for ${others.length} more.`
  yield* warn(`#${first.num} runs again with its own input, although its key has passed to #${first.by}.${more}`)
})

/** Gives the numbers of the tasks that changed. */
export const changeTasks = (change: Change) =>
  Effect.fnUntraced(function* (targets: Targets, options?: CancelOptions) {
    const references = [targets].flat().map(String)
    const selections = yield* Effect.forEach(references, selectionOf)
    const changed = yield* changeSelections(change, selections, { ...attribution(options), force: options?.force })
    const [reference, selection] = [references[0], selections[0]]
    if (changed.length > 0 || reference === undefined || selection === undefined) return changed
    return yield* new NothingToChange({ message: `${yield* whyNot(reference, selection)}. ${rules[change]}` })
  })
