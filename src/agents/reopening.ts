/** Work that was counted as done and is open again. It is allowed, and all whom it concerns are told. */
import * as Effect from "effect/Effect"
import { hasEnded } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { recordsByNum, type TaskRecord } from "../store/agents/records.ts"
import { activeDependentsOf, ancestorsOf, blockingRules, neighboursOf } from "../store/agents/relatives.ts"
import { recordWarnings } from "../store/tasks/warnings.ts"

const mostNamed = 20

/** Says so if an unfinished task lies inside one that has succeeded. */
export const warnOfCompletedParent = Effect.fnUntraced(function* (num: number) {
  const parent = (yield* recordsByNum(yield* ancestorsOf(num))).findLast(({ category }) => category === "succeeded")
  const [task] = parent === undefined ? [] : yield* recordsByNum([num])
  if (parent === undefined || task === undefined || hasEnded(task.category)) return
  yield* warn(
    `Task "${task.id}" is unfinished, but is part of "${parent.id}", which is ${parent.status}. What comes after "${parent.id}" does not wait for it, unless you reopen that too.`,
  )
})

const reopenedUnder = (first: TaskRecord, dependent: TaskRecord): string =>
  `Task "${first.id}" was reopened after "${dependent.id}", which depends on it, had started. What "${dependent.id}" builds on may change.`

/** Tells whoever has just reopened a task what went on without it, and leaves word with the dependents in progress. */
export const warnOfReopening = Effect.fnUntraced(function* (task: TaskRecord) {
  yield* warnOfCompletedParent(task.num)
  const warnings = (yield* activeDependentsOf(task.num)).map((dependent) => ({
    num: dependent.num,
    attempt: dependent.attempt,
    text: reopenedUnder(task, dependent),
  }))
  yield* recordWarnings(warnings)
  for (const { text } of warnings.slice(0, mostNamed)) yield* warn(text)
})

/** Tells the holder of a task of the prerequisites that were reopened during its claim. */
export const warnOfReopenedPrerequisites = Effect.fnUntraced(function* (task: TaskRecord) {
  if (task.claimedAt === null) return
  for (const first of yield* neighboursOf([task.num], "up", blockingRules)) {
    if ((first.reopenedAt ?? 0) > task.claimedAt) yield* warn(reopenedUnder(first, task))
  }
})
