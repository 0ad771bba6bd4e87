/** A running handler's waits: opening them, and ending those that are over. Each ends once, with one outcome. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type NewWait, type WaitNews, type WaitRound, waitKinds } from "../../graph/waits.ts"
import { encode } from "../../values/codec.ts"
import { encodeWithError, withField } from "../../values/outcome.ts"
import { execute, exists, now, type Stored, selectAll, selectFirst } from "../connection/database.ts"
import { among, columnsOf, limitTo, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"
import { isClaimed, lastPosition } from "./attempts.ts"
import { endingsOf } from "./endings.ts"
import { type EnqueueError, enqueueGraph, numbersById, type Origin } from "./enqueue.ts"
import { OptionalNumber, OptionalText, resultsOf } from "./rows.ts"
import type { Token } from "./settle.ts"
import { isSuspended, overAt, signalsFor } from "./wake.ts"

const Named = Schema.Struct({ name: Schema.String })

/** Those that the task has already are left as they are, unless its code has changed what kind of wait they are. */
const open = Effect.fnUntraced(function* (token: Token, waits: ReadonlyArray<NewWait>, origin: Origin) {
  const time = yield* now
  const given = rowsOf(waits, {
    name: ["TEXT", (wait) => wait.name],
    kind: ["TEXT", (wait) => wait.kind],
    signal: ["TEXT", (wait) => wait.signal],
    deadline: ["BIGINT", (wait) => (wait.delay === undefined ? wait.until : time + wait.delay)],
    child: ["TEXT", (wait) => wait.child?.id],
  })
  const added = yield* selectAll(
    Named,
    sql`
      INSERT INTO snap.waits AS w (name, kind, signal, deadline, child, task_num, created_at)
      SELECT r.*, CAST(${token.num} AS BIGINT), CAST(${time} AS BIGINT) FROM ${given} r WHERE TRUE
      ON CONFLICT (task_num, name) DO UPDATE
      SET kind = excluded.kind, signal = excluded.signal, deadline = excluded.deadline, child = excluded.child
      WHERE w.kind <> excluded.kind OR w.signal <> excluded.signal
      RETURNING name`,
  )
  const names = new Set(added.map(({ name }) => name))
  // The caller decides what a child's failure means for the run.
  const children = waits.flatMap(({ name, child }) =>
    child && names.has(name) ? { ...child, tolerated: true as const } : [],
  )
  if (children.length > 0) yield* enqueueGraph(children, { ...origin, addedBy: token.num, workerId: token.workerId })
})

const markAwaited = (num: number, names: ReadonlyArray<string>): Stored<unknown> =>
  Effect.andThen(
    execute(sql`
      UPDATE snap.waits SET is_awaited = 0 WHERE task_num = ${num} AND is_awaited = 1 AND NOT (name ${among(names)})`),
    execute(sql`
      UPDATE snap.waits SET is_awaited = 1
      WHERE task_num = ${num} AND name ${among(names)} AND is_awaited = 0 AND ended_at IS NULL`),
  )

const Over = Schema.Struct({
  name: Schema.String,
  kind: Schema.Literals(waitKinds),
  child: OptionalText,
  signal: OptionalNumber,
  at: Schema.Number,
})
type Over = typeof Over.Type

/** Bounds the results that one round reads. */
const mostEndings = 500

/** In the order in which they came to be over, which is what decides a race. */
const waitsOver = Effect.fnUntraced(function* (num: number, awaited: ReadonlyArray<string>) {
  const places = new Map(awaited.map((name, place) => [name, place]))
  const found = yield* selectAll(
    Over,
    sql`
      SELECT * FROM (
        SELECT w.name, w.kind, w.child, (SELECT MIN(s.id) ${signalsFor}) AS signal, ${overAt} AS at
        FROM snap.waits w WHERE w.task_num = ${num} AND w.is_awaited = 1) waits
      WHERE at <= ${yield* now} OR signal IS NOT NULL OR (kind = 'call' AND at IS NOT NULL)`,
  )
  const rank = ({ signal }: Over): number => signal ?? Number.MAX_SAFE_INTEGER
  return found
    .sort((a, b) => a.at - b.at || rank(a) - rank(b) || (places.get(a.name) ?? 0) - (places.get(b.name) ?? 0))
    .slice(0, mostEndings)
})

const noResult = encode(undefined, "result")
const gone = { status: "cancelled", error: { name: "Deleted", message: "The task that was called no longer exists." } }

/** The outcomes of waits that no signal ends. A child that is retried at this very moment has none, and is left out. */
const outcomesOf = Effect.fnUntraced(function* (waits: ReadonlyArray<Over>) {
  const children = waits.flatMap(({ child }) => child ?? [])
  const results = children.length === 0 ? undefined : yield* resultsOf(children)
  const unsuccessful = children.filter((id) => !results?.has(id))
  const endings = yield* endingsOf(unsuccessful)
  const existing = unsuccessful.length === 0 ? undefined : yield* numbersById(unsuccessful)
  return waits.flatMap(({ name, kind, child }): WaitNews["ended"] => {
    if (child === null) return [[name, JSON.stringify({ kind })]]
    const result = results?.get(child)
    if (result) return [[name, withField(JSON.stringify({ kind }), "value", result.result ?? noResult)]]
    const ending = existing?.has(child) ? endings.get(child) : gone
    return ending ? [[name, encodeWithError({ kind, id: child, status: ending.status }, ending.error)]] : []
  })
})

const end = Effect.fnUntraced(function* ({ num, attempt }: Token, ended: WaitNews["ended"]) {
  if (ended.length === 0) return { ended }
  const time = yield* now
  const rows = rowsOf([...ended.entries()], {
    step: ["TEXT", ([, [name]]) => name],
    state: ["TEXT", ([, [, outcome]]) => outcome],
    place: ["BIGINT", ([index]) => index + 1],
  })
  yield* execute(sql`
    INSERT INTO snap.checkpoints (task_num, kind, step, state, position, attempt, saved_at)
    SELECT CAST(${num} AS BIGINT), 'wait', r.step, r.state, r.place + ${lastPosition(num)}, CAST(${attempt} AS BIGINT),
      CAST(${time} AS BIGINT)
    FROM ${rows} r`)
  yield* execute(sql`
    UPDATE snap.waits SET ended_at = ${time}, is_awaited = 0
    WHERE task_num = ${num} AND name ${among(ended.map(([name]) => name))}`)
  return { ended }
})

const Valued = Schema.Struct({ value: Schema.String })

const offerOrTake = Effect.fnUntraced(function* (token: Token, wait: string, signal: number, isAccepted: boolean) {
  const found = yield* selectFirst(Valued, sql`SELECT s.value FROM snap.signals s WHERE s.id = ${signal}`)
  const value = found?.value ?? noResult
  if (!isAccepted) return { ended: [], offer: { wait, signal, value } }
  yield* execute(sql`UPDATE snap.signals SET taken_by = ${wait} WHERE id = ${signal}`)
  return yield* end(token, [[wait, withField(JSON.stringify({ kind: "signal" }), "value", value)]])
})

/**
 * One round of a handler's waits, or `undefined` if its token no longer holds. Values in and out are sealed. A signal
 * has a round to itself, since what ended before it may make the handler stop waiting for it.
 */
export const advanceWaitsIfClaimed = (
  token: Token,
  { opening, awaited, reply }: WaitRound,
  origin: Origin = {},
): Stored<WaitNews | undefined, EnqueueError> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      if (!(yield* isClaimed(token))) return undefined
      if (opening.length > 0) yield* open(token, opening, origin)
      yield* markAwaited(token.num, awaited)
      if (reply?.refusal !== undefined)
        yield* execute(sql`
          UPDATE snap.signals SET refusal = ${reply.refusal}
          WHERE id = ${reply.signal} AND task_num = ${token.num} AND taken_by IS NULL`)
      const over = yield* waitsOver(token.num, awaited)
      const [first] = over
      const isAccepted = first?.signal === reply?.signal && first?.name === reply?.wait
      if (first?.signal) return yield* offerOrTake(token, first.name, first.signal, isAccepted)
      const signalled = over.findIndex(({ signal }) => signal !== null)
      return yield* end(token, yield* outcomesOf(signalled < 0 ? over : over.slice(0, signalled)))
    }),
  )

/**
 * Drops a stored failure that the handler threw on, of a step or of a call, so that a retry does not meet it again:
 * the step runs anew, and the call waits for its child, which can be retried. Says whether the token still holds.
 */
export const forgetFailureIfClaimed = (token: Token, kind: "failure" | "wait", name: string): Stored<boolean> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      if (!(yield* isClaimed(token))) return false
      const { num } = token
      yield* execute(sql`DELETE FROM snap.checkpoints WHERE task_num = ${num} AND kind = ${kind} AND step = ${name}`)
      if (kind === "wait")
        yield* execute(sql`UPDATE snap.waits SET ended_at = NULL WHERE task_num = ${num} AND name = ${name}`)
      return true
    }),
  )

/** Whether the caller of a task `t` has been given its outcome, and has gone on from it. */
export const isAnswered: Sql = sql`EXISTS (SELECT 1 FROM snap.waits w WHERE w.child = t.id AND w.ended_at IS NOT NULL)`

export const isSuspendedNow = (num: number): Stored<boolean> =>
  exists(sql`SELECT 1 FROM snap.tasks t WHERE t.num = ${num} AND ${isSuspended(sql`t`)}`)

const WaitRow = Schema.Struct({
  name: Schema.String,
  kind: Schema.Literals(waitKinds),
  signal: OptionalText,
  deadline: OptionalNumber,
  child: OptionalText,
  isAwaited: Schema.Number,
  createdAt: Schema.Number,
  endedAt: OptionalNumber,
})
export type WaitRow = typeof WaitRow.Type

/** Those that the task awaits, soonest first, and then the latest of the others. */
export const waitsOf = (num: number, limit: number): Stored<Array<WaitRow>> =>
  selectAll(
    WaitRow,
    sql`
      SELECT ${columnsOf(WaitRow, "w")} FROM snap.waits w WHERE w.task_num = ${num}
      ORDER BY w.is_awaited DESC, CASE WHEN w.is_awaited = 1 THEN w.deadline END NULLS LAST, w.created_at DESC, w.name
      ${limitTo(limit)}`,
  )
