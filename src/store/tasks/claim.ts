/** Claiming code tasks in batches. */
import * as Effect from "effect/Effect"
import { type Backoff, encodeBackoff } from "../../graph/backoff.ts"
import { execute, now, type Stored, selectNumber, selectNumbers } from "../connection/database.ts"
import { locking, skippingLocked, tryTurn } from "../connection/locks.ts"
import { among, limitTo, rowsOf, sql } from "../connection/sql.ts"
import { announce, transaction } from "../connection/transaction.ts"
import { recordEvents } from "./events.ts"
import { type Admitted, admit, type Limit, occupy } from "./limits.ts"
import type { OnFailure } from "./on-failure.ts"
import { afterEdgesChanged } from "./readiness.ts"
import { type Candidate, collectingTasks, readyTasks } from "./ready.ts"
import { holdsClaim, type Token, tokenColumns } from "./settle.ts"

/** An engine, as far as a claim is concerned. */
export interface Claimant {
  readonly workerId: string
  /** How long a claim holds without a heartbeat, in milliseconds. */
  readonly lease: number
  /** Claim only this run's tasks. */
  readonly runId?: string | undefined
  /** Claim only this task, which must have no limits. */
  readonly taskId?: string | undefined
}

/** A task name that the engine can run. */
export interface Claimable {
  readonly name: string
  readonly maxRetries: number
  readonly backoff?: Backoff
  readonly onFailure?: OnFailure | undefined
  readonly limits: ReadonlyArray<Limit>
}

/** A task under a lease. Its `attempt` is the token that every later write must show. */
export type Claim = Candidate

/** How much to claim. */
export interface Wanted {
  /** Tasks that can start at once. */
  readonly count: number
  /** Up to this many more, for as long as the next in line is of one of the `brief` names. */
  readonly ahead?: number
  readonly brief?: ReadonlySet<string>
}

export interface Claimed {
  readonly claims: ReadonlyArray<Claim>
  /** Milliseconds until a delay, a backoff or a rate limit runs out, if fewer tasks were found than asked for. */
  readonly lookAgainIn: number | undefined
}

/** Filling in the results of added tasks runs no handler, and so is no new attempt. */
const newAttempts = sql`CASE WHEN result IS NULL THEN 1 ELSE 0 END`

/** Milliseconds until it is worth trying again for a lock that another transaction had. */
export const lockRetry = 10

/** A timer does not count the time for which its machine sleeps, and may not hold a wait of weeks. */
const longestRest = 60_000

const mostPromotions = 10_000

/** Moves tasks whose time has come into the ready index. */
const promoteDue = (time: number): Stored<unknown> =>
  execute(sql`
    UPDATE snap.tasks SET due_at = NULL WHERE num IN (
      SELECT t.num FROM snap.tasks t WHERE t.due_at <= ${time} ORDER BY t.due_at ${limitTo(mostPromotions)}
      ${skippingLocked("touch")})`)

/** When the next delay, wait, backoff or rate limit runs out. */
export const nextDeadline = (time: number): Stored<number | undefined> =>
  selectNumber(sql`
    SELECT MIN(deadlines.at) FROM (
      SELECT MIN(t.due_at) AS at FROM snap.tasks t WHERE t.due_at IS NOT NULL
      UNION ALL SELECT MIN(s.expires_at) FROM snap.rate_starts s WHERE s.expires_at > ${time}) deadlines`)

const byUrgency = (a: Admitted, b: Admitted): number => b.task.priority - a.task.priority || a.task.num - b.task.num

const choose = Effect.fnUntraced(function* (
  kinds: ReadonlyArray<Claimable>,
  { runId, taskId }: Claimant,
  count: number,
) {
  const free = kinds.filter((kind) => kind.limits.length === 0).map((kind) => kind.name)
  const tasks = free.length === 0 ? [] : yield* readyTasks(free, runId, count, taskId)
  const chosen: Array<Admitted> = tasks.map((task) => ({ task, lanes: [] }))
  if (free.length === kinds.length) return { chosen, retryIn: undefined }

  let retryIn: number | undefined
  const limited = kinds.filter(({ limits }) => limits.length > 0)
  const names = limited.map(({ name }) => name)
  for (const task of yield* collectingTasks(names, runId, count)) chosen.push({ task, lanes: [] })
  for (const kind of limited) {
    // A limit is counted and then relied on, so the engines take turns at each name.
    if (!(yield* tryTurn(`limits of ${kind.name}`))) {
      retryIn ??= lockRetry
      continue
    }
    const found = yield* admit(kind.name, kind.limits, runId, count)
    for (const entry of found.admitted) chosen.push(entry)
    if (found.more) retryIn = 0
  }
  return { chosen: chosen.sort(byUrgency).slice(0, count), retryIn }
})

/** Claims up to `count` ready tasks: highest priority first, then oldest, as their limits allow. */
export const claimReady = (
  claimant: Claimant,
  kinds: ReadonlyArray<Claimable>,
  { count, ahead = 0, brief }: Wanted,
): Stored<Claimed> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      yield* promoteDue(yield* now)
      const { chosen: inLine, retryIn } = yield* choose(kinds, claimant, count + ahead)
      const time = yield* now

      const kindsByName = new Map(kinds.map((kind) => [kind.name, kind]))
      // If the engine dies, nobody knows whether a task that it claimed ahead has run. That costs no retry, so it may
      // happen only once, and not to a task that must never run twice.
      const mayWait = ({ task }: Admitted): boolean =>
        brief?.has(task.name) === true && task.attempt === 0 && kindsByName.get(task.name)?.maxRetries !== 0
      const end = inLine.findIndex((each, index) => index >= count && !mayWait(each))
      const chosen = end < 0 ? inLine : inLine.slice(0, end)
      for (const [claimedAhead, part] of [[null, chosen.slice(0, count)] as const, [1, chosen.slice(count)] as const]) {
        for (const [kind, group] of Map.groupBy(part, ({ task }) => kindsByName.get(task.name))) {
          yield* execute(sql`
            UPDATE snap.tasks SET status = 'running', category = 'active', worker_id = ${claimant.workerId},
              attempt = attempt + ${newAttempts}, max_retries = ${kind?.maxRetries},
              backoff = ${encodeBackoff(kind?.backoff)}, claimed_ahead = ${claimedAhead},
              on_failure = ${kind?.onFailure && JSON.stringify(kind.onFailure)},
              claimed_at = ${time}, lease_until = ${time + claimant.lease}, updated_at = ${time},
              started_at = COALESCE(started_at, ${time}), progress = NULL
            WHERE num ${among(group.map(({ task }) => task.num))}`)
        }
      }
      yield* occupy(chosen.filter(({ lanes }) => lanes.length > 0))
      yield* recordEvents(chosen.map(({ task }) => ({ num: task.num, status: "running", workerId: claimant.workerId })))

      if (chosen.length > 0) yield* announce

      const claims = chosen.map(({ task }) =>
        Object.assign(task, { attempt: task.attempt + (task.result === null ? 1 : 0) }),
      )
      if (retryIn !== undefined || claims.length >= count) return { claims, lookAgainIn: retryIn }
      const deadline = yield* nextDeadline(time)
      return {
        claims,
        lookAgainIn: deadline === undefined ? undefined : Math.min(Math.max(0, deadline - time), longestRest),
      }
    }),
  )

/** Undoes claims under which nothing was run, so that they count as no attempt. */
export const releaseUnstarted = (tokens: ReadonlyArray<Token>): Stored<void> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      // Only a cancel or a takeover can hold these rows for long.
      const nums = yield* selectNumbers(sql`
        SELECT t.num FROM snap.tasks t
        WHERE EXISTS (SELECT 1 FROM ${rowsOf(tokens, tokenColumns)} r WHERE t.num = r.num AND ${holdsClaim})
          AND t.num ${among(tokens.map(({ num }) => num))} ORDER BY t.num ${locking("change")}`)
      yield* announce
      yield* execute(sql`
        UPDATE snap.tasks SET status = 'pending', category = 'waiting', worker_id = NULL, lease_until = NULL, lane = NULL,
          attempt = attempt - ${newAttempts}, started_at = CASE WHEN attempt > ${newAttempts} THEN started_at END
        WHERE num ${among(nums)}`)
      yield* recordEvents(nums.map((num) => ({ num, status: "pending", reason: "given back before it started" })))
      yield* afterEdgesChanged(nums)
    }),
  )
