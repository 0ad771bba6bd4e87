/** Recording how attempts ended. Of all that is ever reported for one attempt, exactly one outcome is kept. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Draft } from "../../graph/draft.ts"
import { type AttemptOutcome, type CodeStatus, codeCategories, hasEnded, spendsRetry } from "../../graph/status.ts"
import { never } from "../../graph/waits.ts"
import { execute, now, type Stored, selectAll } from "../connection/database.ts"
import { lockTasks, tryTurn } from "../connection/locks.ts"
import { rowsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { announce, transaction } from "../connection/transaction.ts"
import { budgetsOf, isStillShort, keepBudgets, type Shortfall } from "../spend/budgets.ts"
import { forfeitReservationsOf } from "../spend/reservations.ts"
import { noteStopped } from "./clean-up.ts"
import { addEdges, type Edge, insertEdges } from "./edges.ts"
import { dependenciesOf, enqueueGraph, numbersById } from "./enqueue.ts"
import { recordEvents } from "./events.ts"
import { eraseTasks } from "./moves.ts"
import { afterEdgesChanged, afterTasksChanged, afterTasksFailed } from "./readiness.ts"
import { OptionalNumber, OptionalText } from "./rows.ts"
import { wake } from "./wake.ts"
import { recordWarnings } from "./warnings.ts"

/** What identifies one claim. A write that shows a stale token changes nothing. */
export interface Token {
  readonly num: number
  readonly attempt: number
  readonly workerId: string
}

export const tokenColumns = {
  num: ["BIGINT", (token: Token) => token.num],
  attempt: ["BIGINT", (token: Token) => token.attempt],
  worker_id: ["TEXT", (token: Token) => token.workerId],
} as const

/** Whether the token `r` is that of the claim which task `t` is running under. Every write of an attempt asks this. */
export const holdsClaim = sql`t.status = 'running' AND t.attempt = r.attempt AND t.worker_id = r.worker_id`

export interface Settlement extends Token {
  readonly outcome: AttemptOutcome
  readonly status: CodeStatus
  /** Sealed. */
  readonly result?: string | undefined
  /** An error record as JSON. */
  readonly error?: string | undefined
  /** For the event. */
  readonly reason?: string | undefined
  /** The backoff, in milliseconds. */
  readonly retryIn?: number | undefined
  readonly pausedBy?: string | undefined
  /** Of a task that a budget has paused. */
  readonly shortfall?: Shortfall | undefined
  /** Tasks to add, which this one then waits for. */
  readonly added?: ReadonlyArray<Draft> | undefined
  readonly warnings?: ReadonlyArray<string> | undefined
  readonly traceparent?: string | undefined
  readonly pid?: number | undefined
  readonly exitCode?: number | undefined
  readonly signal?: string | undefined
  readonly peakMemory?: number | undefined
}

const Held = Schema.Struct({
  num: Schema.Number,
  attempt: Schema.Number,
  blocked: Schema.Number,
  onFailure: OptionalText,
  addedBy: OptionalNumber,
})

/** Selects the tasks whose tokens still hold. */
export const claimsHeld = (tokens: ReadonlyArray<Token>): Sql => sql`
  SELECT t.num, r.attempt, t.blocked, t.on_failure AS "onFailure", t.added_by AS "addedBy"
  FROM ${rowsOf(tokens, tokenColumns)} r ${thenJoin} snap.tasks t ON t.num = r.num WHERE ${holdsClaim}`

/** Whether a handler's added tasks depend on stored ones, which could close a cycle. */
const changesShape = ({ added }: Settlement): boolean =>
  added !== undefined && dependenciesOf(added, true).some(({ from }) => typeof from === "string")

const Adder = Schema.Struct({ runId: OptionalText, tolerated: OptionalNumber })

/** Adds a handler's tasks and makes it wait for them. If they are refused, the attempt has failed instead. */
const expand = (settlement: Settlement, added: ReadonlyArray<Draft>): Stored<Settlement> =>
  Effect.gen(function* () {
    const { num, traceparent, workerId } = settlement
    const [task] = yield* selectAll(
      Adder,
      sql`SELECT t.run_id AS "runId", t.tolerated FROM snap.tasks t WHERE t.num = ${num}`,
    )
    const origin = { runId: task?.runId ?? undefined, addedBy: num, localKeys: true, traceparent, workerId }
    // Where the run can do without this task, it can do without its parts.
    const drafts = task?.tolerated === 1 ? added.map((draft): Draft => ({ ...draft, tolerated: true })) : added
    const stored = yield* numbersById(yield* enqueueGraph(drafts, origin))
    const nums = [...stored.values()]
    const tolerated = new Set(added.flatMap(({ id, tolerated }) => (tolerated ? id : [])))
    const edges = [...stored].map(
      ([id, from]): Edge =>
        tolerated.has(id)
          ? { from, to: num, type: "follows", rule: "end" }
          : { from, to: num, type: "needs", rule: "success" },
    )
    if (!changesShape(settlement)) return yield* Effect.as(insertEdges(edges), settlement)
    yield* addEdges(edges).pipe(
      // An added task depends on something that waits for this one.
      Effect.tapError((error) => (error._tag === "StoreError" ? Effect.void : eraseTasks(nums))),
    )
    return settlement
  }).pipe(
    Effect.catchTag(["DependencyCycle", "UnknownDependency", "SecondParent"], ({ _tag, message }) =>
      Effect.succeed<Settlement>({
        ...settlement,
        outcome: "failed",
        status: "failed",
        result: undefined,
        reason: message,
        error: JSON.stringify({ name: _tag, message }),
      }),
    ),
  )

/** A suspended task is brought forward afterwards, as far as its waits allow. */
const dueAt = ({ outcome, retryIn }: Settlement, time: number): number | undefined => {
  if (outcome === "suspended") return never
  return retryIn ? time + retryIn : undefined
}

const record = Effect.fnUntraced(function* (settlements: ReadonlyArray<Settlement>) {
  const time = yield* now
  // A task that only had results to fill in ran no handler, and so has no attempt to record.
  yield* execute(sql`
    INSERT INTO snap.attempts (task_num, attempt, worker_id, outcome, pid, exit_code, signal, peak_memory, error,
      started_at, ended_at)
    SELECT r.num, r.attempt, r.worker_id, r.outcome, COALESCE(r.pid, t.pid), r.exit_code, r.signal, r.peak_memory, r.error,
      t.claimed_at, ${time}
    FROM ${rowsOf(settlements, {
      ...tokenColumns,
      outcome: ["TEXT", (each) => each.outcome],
      pid: ["BIGINT", (each) => each.pid],
      exit_code: ["BIGINT", (each) => each.exitCode],
      signal: ["TEXT", (each) => each.signal],
      peak_memory: ["BIGINT", (each) => each.peakMemory],
      error: ["TEXT", (each) => each.error],
    })} r ${thenJoin} snap.tasks t ON t.num = r.num WHERE t.result IS NULL`)
  yield* execute(sql`
    UPDATE snap.tasks AS t SET status = r.status, category = r.category, result = COALESCE(r.result, t.result),
      error = r.error, failures = t.failures + r.spent, due_at = r.due_at, ended_at = r.ended_at,
      paused_by = r.paused_by, updated_at = ${time}, lease_until = NULL, lane = NULL, pid = NULL
    FROM ${rowsOf(settlements, {
      num: ["BIGINT", (each) => each.num],
      status: ["TEXT", (each) => each.status],
      category: ["TEXT", (each) => codeCategories[each.status]],
      result: ["TEXT", (each) => each.result],
      error: ["TEXT", (each) => each.error],
      spent: ["BIGINT", (each) => (spendsRetry(each.outcome) ? 1 : 0)],
      due_at: ["BIGINT", (each) => dueAt(each, time)],
      ended_at: ["BIGINT", (each) => (hasEnded(codeCategories[each.status]) ? time : undefined)],
      paused_by: ["TEXT", (each) => each.pausedBy],
    })} r WHERE t.num = r.num`)
  // A handler that returned has had its reservations closed by its engine.
  yield* forfeitReservationsOf(settlements.filter((each) => each.result === undefined).map((each) => each.num))
  yield* recordEvents(settlements)
  yield* recordWarnings(
    settlements.flatMap(({ num, attempt, warnings }) => warnings?.map((text) => ({ num, attempt, text })) ?? []),
  )
})

export interface Settled {
  /** Those whose tokens still held, as they were recorded. */
  readonly settled: ReadonlyArray<Settlement>
  /** The numbers of the tasks that another transaction had locked. Hand their settlements in again. */
  readonly postponed: ReadonlySet<number>
}

const settleAll = Effect.fnUntraced(function* (settlements: ReadonlyArray<Settlement>) {
  const postponed = new Set(yield* lockTasks(settlements.map(({ num }) => num)))
  const reshaping = settlements.filter(changesShape)
  if (reshaping.length > 0 && !(yield* tryTurn("graph"))) for (const { num } of reshaping) postponed.add(num)
  const scopes = settlements.flatMap(({ shortfall }) => shortfall?.scope ?? [])
  const changing = yield* keepBudgets(scopes)
  for (const { num, shortfall } of settlements) if (shortfall && changing.includes(shortfall.scope)) postponed.add(num)
  const claimed = new Map((yield* selectAll(Held, claimsHeld(settlements))).map((task) => [task.num, task]))
  for (const num of postponed) if (!claimed.delete(num)) postponed.delete(num)
  const current = settlements.filter((each) => claimed.get(each.num)?.attempt === each.attempt)
  if (current.length + postponed.size < settlements.length) {
    const tokens = rowsOf(settlements, tokenColumns)
    yield* noteStopped(sql`(t.num, t.attempt, t.worker_id) IN (SELECT r.num, r.attempt, r.worker_id FROM ${tokens} r)`)
  }
  if (current.length === 0) return { settled: current, postponed }

  const budgets = yield* budgetsOf(scopes)
  const settled: Array<Settlement> = []
  for (const each of current) {
    if (each.added !== undefined) settled.push(yield* expand(each, each.added))
    // The budget may have been raised while the handler was giving up.
    else if (each.shortfall === undefined || isStillShort(budgets, each.shortfall)) settled.push(each)
    else settled.push({ ...each, status: "pending", pausedBy: undefined })
  }
  yield* record(settled)
  const failed = settled.filter(({ num, status }) => codeCategories[status] === "failed" && claimed.get(num)?.onFailure)
  yield* afterTasksFailed(failed.map(({ num }) => num))
  const ended = settled.flatMap(({ num, status }) => (hasEnded(codeCategories[status]) ? num : []))
  yield* afterTasksChanged(ended, (num) => claimed.get(num)?.addedBy !== null)
  yield* wake(settled.flatMap(({ num, outcome }) => (outcome === "suspended" ? num : [])))
  // A running task does not heed a need that breaks, but one that goes back to waiting must.
  yield* afterEdgesChanged(current.flatMap(({ num, added }) => (added || claimed.get(num)?.blocked === 1 ? num : [])))
  yield* announce
  return { settled, postponed }
})

/** Records the outcomes whose tokens still hold. */
export const settleOrPostpone = (settlements: ReadonlyArray<Settlement>): Stored<Settled> =>
  settlements.length === 0
    ? Effect.succeed({ settled: [], postponed: new Set() })
    : transaction("rows", settleAll(settlements))

/** For a caller that has locked the tasks, or will look again. Gives the outcomes that were recorded. */
export const settle = (settlements: ReadonlyArray<Settlement>): Stored<ReadonlyArray<Settlement>> =>
  Effect.map(settleOrPostpone(settlements), ({ settled }) => settled)
