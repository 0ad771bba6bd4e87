/** What a run that has not ended has set aside, and what it is likely to cost in the end. */
import * as Effect from "effect/Effect"
import type { Stored } from "../store/connection/database.ts"
import { hasEntries, reservedByRun } from "../store/spend/calls.ts"
import { completedOfRun, type Remaining, remainingOfRun } from "../store/spend/estimates/run-so-far.ts"
import { keyOfKind, kindOf, type PastTask, pastTasksOf } from "../store/spend/estimates/task-history.ts"
import { toUsd } from "../store/spend/ledger.ts"

/** The money of a run that has not ended. */
export interface RunOutlook {
  /** Set aside for calls that are under way. It is not part of the cost. */
  readonly reservedUsd: number
  /** The cost so far, and what the remaining tasks are likely to add. `null` if nothing says what any of them costs. */
  readonly likelyTotalUsd: number | null
  /** The tasks that have not ended. */
  readonly remainingTasks: number
  /** Those that the likely total leaves out, as no task of their name has completed with a known cost. */
  readonly tasksWithoutBasis: number
}

const priced = (tasks: ReadonlyArray<PastTask> = []): Array<PastTask> => tasks.filter(({ unpriced }) => unpriced === 0)

/** By kind: this run's own completed tasks, which had the same code and like input, or else those of earlier work. */
const samplesFor = Effect.fnUntraced(function* (runId: string, remaining: ReadonlyArray<Remaining>) {
  const kinds = [...new Map(remaining.map(kindOf).map((kind) => [keyOfKind(kind), kind])).values()]
  const own = yield* completedOfRun(runId, kinds)
  const history = yield* pastTasksOf(kinds.filter((kind) => priced(own.get(keyOfKind(kind))).length === 0))
  return new Map(kinds.map(keyOfKind).map((key) => [key, priced(history.get(key) ?? own.get(key))]))
})

/** What a group has yet to spend. Once a task has added its tasks, those are in the run and speak for themselves. */
const stillToSpend = ({ count, hasAdded, nanoUsd }: Remaining, sample: ReadonlyArray<PastTask>): number => {
  const sum = sample.reduce((all, past) => all + past.nanoUsd - (hasAdded ? past.addedNanoUsd : 0), 0)
  return count * Math.max(0, sum / sample.length - nanoUsd)
}

export const outlookOfRun = (runId: string, costUsd: number): Stored<RunOutlook> =>
  Effect.gen(function* () {
    const remaining = yield* remainingOfRun(runId)
    // Where nothing was ever spent there is nothing to learn, and a large history need not be searched.
    const samples = (yield* hasEntries) ? yield* samplesFor(runId, remaining) : undefined
    let [remainingTasks, tasksWithoutBasis, nanoUsd] = [0, 0, 0]
    for (const group of remaining) {
      const sample = samples?.get(keyOfKind(kindOf(group))) ?? []
      remainingTasks += group.count
      if (sample.length === 0) tasksWithoutBasis += group.count
      else nanoUsd += stillToSpend(group, sample)
    }
    const isBlind = remainingTasks > 0 && tasksWithoutBasis === remainingTasks
    return {
      reservedUsd: yield* reservedByRun(runId),
      likelyTotalUsd: isBlind ? null : toUsd(Math.round(costUsd * 1e9 + nanoUsd)),
      remainingTasks,
      tasksWithoutBasis,
    }
  })
