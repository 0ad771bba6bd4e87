/** A task's calls, as they are shown. */
import * as Effect from "effect/Effect"
import type { Stored } from "../store/connection/database.ts"
import { countEntriesOf, latestEntriesOf } from "../store/spend/calls.ts"
import { toUsd } from "../store/spend/ledger.ts"

/** One entry of a task in the ledger. A count that nobody gave is `null`. */
export interface TaskCall {
  /** When it was booked, in ISO 8601. */
  readonly at: string
  readonly attempt: number | null
  /** `metered` for a call that snap saw, `reported` for an agent's figure, `reserved` for a maximum that counts as spent. */
  readonly origin: string
  readonly model: string | null
  readonly provider: string | null
  /** The whole prompt, cache reads and writes included. */
  readonly inputTokens: number | null
  readonly outputTokens: number | null
  readonly cacheReadTokens: number | null
  readonly cacheWriteTokens: number | null
  /** `null` if it is unknown. */
  readonly costUsd: number | null
  /** Whether it is a batch or a background response whose results have not been seen yet. */
  readonly pending: boolean
}

/** A task's own calls, without those of the tasks below it. */
export interface TaskCalls {
  /** The latest, oldest first. */
  readonly calls: ReadonlyArray<TaskCall>
  /** How many there are in all. */
  readonly callCount: number
}

export const callsOfTask = (num: number, limit = 100): Stored<TaskCalls> =>
  Effect.gen(function* () {
    const entries = yield* latestEntriesOf(num, limit)
    return {
      calls: entries.toReversed().map(({ at, nanoUsd, pending, ...entry }) => ({
        at: new Date(at).toISOString(),
        ...entry,
        costUsd: nanoUsd === null ? null : toUsd(nanoUsd),
        pending: pending === 1,
      })),
      callCount: entries.length < limit ? entries.length : yield* countEntriesOf(num),
    }
  })
