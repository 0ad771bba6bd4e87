/** What an operator does to tasks: cancel, retry, pause and resume. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { codeState } from "../../graph/status.ts"
import { warn } from "../../graph/warnings.ts"
import { vacate } from "../agents/claims.ts"
import { execute, now, type Stored, selectAll, selectNumber, selectNumbers } from "../connection/database.ts"
import { isPostgres, lockTasks } from "../connection/locks.ts"
import { allOf, among, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { write } from "../connection/transaction.ts"
import { holdingCleanUp, warnOfPastOutcomes, warnOfUndoneSteps, withoutCleanUp } from "./clean-up.ts"
import { runningClaims } from "./leases.ts"
import { type Attribution, moveTasks } from "./moves.ts"
import { afterEdgesChanged } from "./readiness.ts"
import { notEnded } from "./rows.ts"
import { settle } from "./settle.ts"
import { isAnswered } from "./waits.ts"

/** Some tasks: given ones with all that their handlers added, a run's, or every one, perhaps of one name. */
export type Selection =
  { readonly nums: ReadonlyArray<number> } | { readonly runId: string } | { readonly name: string | undefined }

const find = (selection: Selection, condition: Sql): Stored<ReadonlyArray<number>> =>
  selectNumbers(
    "nums" in selection
      ? sql`
        WITH RECURSIVE family(num) AS (
          SELECT t.num FROM snap.tasks t WHERE t.num ${among(selection.nums)}
          UNION SELECT t.num FROM family ${thenJoin} snap.tasks t ON t.added_by = family.num)
        SELECT t.num FROM family ${thenJoin} snap.tasks t ON t.num = family.num
        WHERE ${allOf(condition, sql`t.deleted_at IS NULL`)} ORDER BY t.num`
      : sql`SELECT t.num FROM snap.tasks t WHERE ${allOf(
          "runId" in selection
            ? sql`t.run_id = ${selection.runId}`
            : selection.name !== undefined && sql`t.name = ${selection.name}`,
          condition,
          sql`t.deleted_at IS NULL`,
        )} ORDER BY t.num`,
  )

/** Locks the tasks too. While it waits for one, an engine may finish it or add others, so it looks until nothing is new. */
const select = Effect.fnUntraced(function* (selection: Selection, condition: Sql) {
  if (!(yield* isPostgres)) return yield* find(selection, condition)
  // Tasks that are enqueued meanwhile would keep it looking for ever.
  const last = "name" in selection ? yield* selectNumber(sql`SELECT MAX(t.num) FROM snap.tasks t`) : undefined
  const locked = new Set<number>()
  for (;;) {
    const nums = yield* find(selection, allOf(condition, last !== undefined && sql`t.num <= ${last}`))
    const fresh = nums.filter((num) => !locked.has(num) && locked.add(num))
    if (fresh.length === 0) return nums
    yield* lockTasks(fresh)
  }
})

/** Whether a cancel covers clean-up steps too. */
export interface Forced {
  readonly force?: boolean | undefined
}

/**
 * Cancels the unfinished tasks of a selection, and gives their numbers. The engine of a running one learns of it
 * with its next heartbeat, and stops the process. Clean-up steps stay, unless they are named or it is forced.
 */
export const cancelTasks = (
  selection: Selection,
  { force, ...by }: Attribution & Forced = {},
): Stored<ReadonlyArray<number>> =>
  write(
    Effect.gen(function* () {
      const unfinished = yield* select(selection, sql`t.category ${notEnded}`)
      const isNamed = force || ("name" in selection && selection.name !== undefined)
      const nums = isNamed ? unfinished : yield* withoutCleanUp(unfinished, "nums" in selection ? selection.nums : [])
      // A run that is cancelled as a whole has not succeeded, however much it would tolerate.
      if ("runId" in selection)
        yield* execute(sql`UPDATE snap.tasks SET tolerated = 0 WHERE num ${among(nums)} AND tolerated = 1`)
      const running = yield* runningClaims(sql`t.num ${among(nums)}`)
      const runningNums = new Set(running.map((claim) => claim.num))
      // The others first, or they would be skipped for needing a cancelled task instead of cancelled themselves.
      const others = nums.filter((num) => !runningNums.has(num))
      yield* vacate(others, "task cancelled")
      yield* moveTasks(others, codeState("cancelled"), by)
      yield* holdingCleanUp(
        [...runningNums],
        settle(running.map((claim) => ({ ...claim, outcome: "cancelled", status: "cancelled", reason: by.reason }))),
      )
      return nums
    }),
  )

const backToPending = (nums: ReadonlyArray<number>, by: Attribution): Stored<ReadonlyArray<number>> =>
  moveTasks(nums, codeState("pending"), by).pipe(
    // One whose needs are still broken is skipped again.
    Effect.andThen(afterEdgesChanged(nums)),
    Effect.as(nums),
  )

/** Gives failed, dead and cancelled code tasks a new set of retries. Those skipped because of them follow. */
export const retryTasks = (
  selection: Selection,
  by: Attribution = {},
  statuses: ReadonlyArray<string> = ["failed", "dead", "cancelled"],
): Stored<ReadonlyArray<number>> =>
  write(
    Effect.gen(function* () {
      // A caller that has dealt with a child's failure would not hear of a second run, so that takes naming the child.
      const isWanted = sql`(NOT ${isAnswered} OR t.num ${among("nums" in selection ? selection.nums : [])})`
      const nums = yield* select(selection, sql`t.name IS NOT NULL AND t.status ${among(statuses)} AND ${isWanted}`)
      const [answered] = yield* selectNumbers(
        sql`SELECT t.num FROM snap.tasks t WHERE t.num ${among(nums)} AND ${isAnswered}`,
      )
      if (answered !== undefined)
        yield* warn(`The task that called #${answered} has gone on from its failure, and will not get its result.`)
      yield* warnOfUndoneSteps(nums)
      yield* execute(sql`UPDATE snap.tasks SET failures = 0, error = NULL WHERE num ${among(nums)}`)
      yield* execute(sql`UPDATE snap.tasks SET tolerated = 1 WHERE num ${among(nums)} AND tolerated = 0`)
      yield* backToPending(nums, by)
      yield* warnOfPastOutcomes(nums)
      return nums
    }),
  )

/** Keeps the waiting code tasks of a selection from being claimed. Running attempts go on. */
export const pauseTasks = (selection: Selection, by: Attribution = {}): Stored<ReadonlyArray<number>> =>
  write(
    Effect.gen(function* () {
      const nums = yield* select(selection, sql`t.name IS NOT NULL AND t.category = 'waiting'`)
      yield* moveTasks(nums, codeState("paused"), by)
      yield* execute(sql`UPDATE snap.tasks SET paused_by = 'user' WHERE num ${among(nums)}`)
      return nums
    }),
  )

/** Returns paused code tasks to pending: all of a selection, or those paused for one cause. */
export const resumeTasks = (
  selection: Selection,
  by: Attribution = {},
  pausedBy?: string,
): Stored<ReadonlyArray<number>> =>
  write(
    Effect.gen(function* () {
      const nums = yield* select(selection, pausedBy ? sql`t.paused_by = ${pausedBy}` : sql`t.paused_by IS NOT NULL`)
      if (nums.length === 0) return nums
      yield* execute(sql`UPDATE snap.tasks SET error = NULL WHERE num ${among(nums)}`)
      return yield* backToPending(nums, by)
    }),
  )

/** Stands for every task name in {@link pauseName}. */
export const everyName = "*"

/** Keeps all engines from claiming tasks of a name, those enqueued later included. */
export const pauseName = (name: string): Stored<void> =>
  write(
    Effect.gen(function* () {
      yield* execute(
        sql`INSERT INTO snap.pauses (name, paused_at) VALUES (${name}, ${yield* now}) ON CONFLICT DO NOTHING`,
      )
    }),
  )

const Pause = Schema.Struct({ name: Schema.String })
const names = (pauses: ReadonlyArray<typeof Pause.Type>): Array<string> => pauses.map((pause) => pause.name)

/** Lifts the pause of a name, or with {@link everyName} all of them, and gives the names that were paused. */
export const resumeName = (name: string): Stored<Array<string>> =>
  write(
    Effect.map(
      selectAll(
        Pause,
        sql`DELETE FROM snap.pauses WHERE ${name === everyName ? sql`TRUE` : sql`name = ${name}`} RETURNING name`,
      ),
      names,
    ),
  )

export const pausedNames: Stored<Array<string>> = Effect.map(
  selectAll(Pause, sql`SELECT p.name FROM snap.pauses p ORDER BY p.name`),
  names,
)

const changes = { cancel: cancelTasks, retry: retryTasks, pause: pauseTasks, resume: resumeTasks }
export type Change = keyof typeof changes

/** Makes one change to several selections, all or none, and gives the numbers of the tasks that changed. */
export const changeSelections = (
  change: Change,
  selections: ReadonlyArray<Selection>,
  by: Attribution & Forced,
): Stored<ReadonlyArray<number>> =>
  write(
    Effect.map(
      Effect.forEach(selections, (selection) => changes[change](selection, by)),
      (nums) => nums.flat(),
    ),
  )
