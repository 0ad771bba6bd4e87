/** Task files whose processes break. Their tasks are left alone until a trial process has loaded the file. */
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Schedule from "effect/Schedule"
import { backoffSchedule } from "../../graph/backoff-schedule.ts"
import type { ErrorRecord } from "../../values/error-record.ts"

export interface LoadEvents {
  /** A file's process broke, for the `failures`-th time in a row. */
  readonly onBroken: (file: string, error: ErrorRecord, failures: number) => Effect.Effect<void>
  readonly onRecovered: () => void
}

const trialBackoff = { initial: 250, factor: 2, max: 30_000 }

export const makeFailingFiles = Effect.fnUntraced(function* (
  tryLoading: (file: string) => Effect.Effect<void, ErrorRecord>,
  events: LoadEvents,
) {
  const fork = yield* FiberSet.makeRuntime()
  const failing = new Set<string>()
  /** Only a finished job ends the row: a file may load and still lack its task. */
  const failuresInARow = new Map<string, number>()

  const report = (file: string, error: ErrorRecord): Effect.Effect<void> => {
    const failures = (failuresInARow.get(file) ?? 0) + 1
    failuresInARow.set(file, failures)
    return events.onBroken(file, error, failures)
  }

  const recover = Effect.fnUntraced(function* (file: string, error: ErrorRecord) {
    const trials = backoffSchedule(trialBackoff, failuresInARow.get(file))
    yield* report(file, error)
    const trial = Effect.isSuccess(Effect.tapError(tryLoading(file), (again) => report(file, again)))
    yield* Effect.schedule(
      trial,
      Schedule.while(trials, ({ input: hasLoaded }) => hasLoaded !== true),
    )
    failing.delete(file)
    events.onRecovered()
  })

  return {
    loads: (file: string): boolean => !failing.has(file),
    noteFinishedJob: (file: string): void => void failuresInARow.delete(file),
    noteBroken: (file: string, error: ErrorRecord): void => {
      // Processes that were started together fail together, which counts once.
      if (failing.has(file)) return
      failing.add(file)
      fork(recover(file, error))
    },
  }
})
