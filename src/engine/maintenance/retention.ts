import * as Effect from "effect/Effect"
import { now, type Stored } from "../../store/connection/database.ts"
import { prune } from "../../store/tasks/prune.ts"

/** Prunes what ended over `retention` milliseconds ago, then waits: a tenth of that period, and an hour at most. */
export const retentionPass = (retention: number): Stored<void> =>
  Effect.gen(function* () {
    const { tasks, runs } = yield* prune({ before: (yield* now) - retention })
    if (tasks + runs > 0) yield* Effect.logInfo(`Retention deleted ${tasks} task(s) and ${runs} run(s).`)
    yield* Effect.sleep(Math.min(3_600_000, retention / 10))
  })
