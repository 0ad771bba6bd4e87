/** Changing some tasks and runs, all or none, and saying why when nothing can be changed. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { write } from "../store/connection/transaction.ts"
import { cancelTasks, pauseTasks, resumeTasks, retryTasks, type Selection } from "../store/tasks/control.ts"
import { getTask } from "../store/tasks/rows.ts"
import { makeExplainer } from "./explain.ts"
import { selectionOf } from "./selection.ts"

class NothingToChange extends Data.TaggedError("NothingToChange")<{ readonly message: string }> {}

const changes = {
  retry: { apply: retryTasks, rule: "Only a failed, dead or cancelled code task can be retried." },
  cancel: { apply: cancelTasks, rule: "Only an unfinished task can be cancelled." },
  pause: { apply: pauseTasks, rule: "Only a waiting code task can be paused." },
  resume: { apply: resumeTasks, rule: "Only a paused task can be resumed." },
}

const whyNot = Effect.fnUntraced(function* (reference: string, selection: Selection) {
  if (!("nums" in selection)) return `The run "${reference}" has no such task`
  const task = yield* getTask(reference)
  const why = task.status === "skipped" ? yield* (yield* makeExplainer)(task) : null
  return `#${task.num} is ${task.name === null ? "an agent task, and " : ""}${task.status}${why ? `: it ${why}` : ""}`
})

/** Gives the numbers of the tasks that changed. */
export const changeTasks = (
  verb: keyof typeof changes,
  references: ReadonlyArray<string>,
  by: Parameters<typeof cancelTasks>[1],
) =>
  write(
    Effect.gen(function* () {
      const { apply, rule } = changes[verb]
      const selections = yield* Effect.forEach(references, selectionOf)
      const changed = (yield* Effect.forEach(selections, (selection) => apply(selection, by))).flat()
      const [reference, selection] = [references[0], selections[0]]
      if (changed.length > 0 || reference === undefined || selection === undefined) return changed
      return yield* new NothingToChange({ message: `${yield* whyNot(reference, selection)}. ${rule}` })
    }),
  )
