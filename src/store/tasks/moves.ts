/** Changing the status of tasks of either kind, and removing them. Claims and outcomes have faster paths. */
import * as Effect from "effect/Effect"
import { hasEnded, type State } from "../../graph/status.ts"
import { execute, now, type Stored, selectNumbers } from "../connection/database.ts"
import { lockTasks } from "../connection/locks.ts"
import { among, sql } from "../connection/sql.ts"
import { write } from "../connection/transaction.ts"
import { removeEdges } from "./edges.ts"
import { recordEvents } from "./events.ts"
import { afterTasksChanged } from "./readiness.ts"
import { dropBackoff, notEnded } from "./rows.ts"

/** Who made a change, and why. */
export interface Attribution {
  readonly workerId?: string | undefined
  readonly reason?: string | undefined
}

/**
 * Puts tasks in a status, records it, and updates all that depends on them. Gives the tasks that this unblocked.
 * Whether the move is legal, and who holds the task afterwards, is the caller's business; a lease ends here
 * unless the task is active.
 */
export const moveTasks = (nums: ReadonlyArray<number>, to: State, by: Attribution = {}): Stored<Array<number>> =>
  write(
    Effect.gen(function* () {
      if (nums.length === 0) return []
      yield* lockTasks(nums)
      const time = yield* now
      // Dependents care only whether a task has ended, and there may be a great many of them. The children of an
      // agent task also care whether it is paused.
      const pausing = to.category === "paused" ? sql`TRUE` : sql`t.category = 'paused'`
      const noticed = hasEnded(to.category)
        ? nums
        : yield* selectNumbers(
            sql`
              SELECT t.num FROM snap.tasks t
              WHERE t.num ${among(nums)} AND (t.category NOT ${notEnded} OR (t.name IS NULL AND ${pausing}))`,
          )
      const claim =
        to.category === "active"
          ? sql`started_at = COALESCE(started_at, ${time})`
          : sql`lease_until = NULL, lane = NULL, pid = NULL`
      const start = hasEnded(to.category) ? sql`, ${dropBackoff}` : sql``
      yield* execute(sql`
        UPDATE snap.tasks SET status = ${to.status}, category = ${to.category}, updated_at = ${time},
          ended_at = ${hasEnded(to.category) ? time : null}, held_by = NULL, paused_by = NULL, ${claim} ${start}
        WHERE num ${among(nums)}`)
      yield* recordEvents(nums.map((num) => ({ num, status: to.status, ...by })))
      return yield* afterTasksChanged(noticed)
    }),
  )

/** Removes tasks for good, with their edges and history. What they cost stays in the ledger. */
export const eraseTasks = (nums: ReadonlyArray<number>): Stored<void> =>
  write(
    Effect.gen(function* () {
      yield* lockTasks(nums)
      // Events and attempts have no foreign key, which would slow every claim; all other tables cascade.
      yield* execute(sql`DELETE FROM snap.events WHERE task_num ${among(nums)}`)
      yield* execute(sql`DELETE FROM snap.attempts WHERE task_num ${among(nums)}`)
      yield* execute(sql`DELETE FROM snap.edges WHERE to_num ${among(nums)}`)
      yield* execute(sql`DELETE FROM snap.tasks WHERE num ${among(nums)}`)
      yield* removeEdges(sql`e.from_num ${among(nums)}`)
    }),
  )
