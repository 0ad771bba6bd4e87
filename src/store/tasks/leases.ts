/** Keeping claims alive, and taking back those that are not. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { backoffDelay, defaultBackoff } from "../../graph/backoff.ts"
import { statusAfter } from "../../graph/status.ts"
import { clock, now, type Stored, selectAll } from "../connection/database.ts"
import { skippingLocked } from "../connection/locks.ts"
import { among, byDialect, limitTo, nothing, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { batch, transaction } from "../connection/transaction.ts"
import { noteStopped } from "./clean-up.ts"
import { type EngineIdentity, type EngineRow, engineIsAlive, listEngines, removeEngines } from "./engines.ts"
import { claimsHeld, holdsClaim, type Settlement, settle, type Token, tokenColumns } from "./settle.ts"

export interface Renewal extends Token {
  readonly pid?: number | undefined
  /** It was claimed ahead, and still waits for a slot. */
  readonly waiting?: boolean | undefined
  /** JSON. */
  readonly progress?: string | undefined
}

/** SQLite's RETURNING sees only the changed table and takes no alias; PostgreSQL's sees both and needs one. */
const returned = byDialect({ sqlite: sql`num, attempt`, postgres: sql`t.num, t.attempt` })

const Claims = Schema.Array(Schema.Struct({ num: Schema.Number, attempt: Schema.Number }))
const decodeHeartbeat = Schema.decodeUnknownSync(
  Schema.Tuple([Schema.Tuple([Schema.Struct({ time: Schema.Number })]), Claims, Claims]),
)

const renewal = (renewals: ReadonlyArray<Renewal>, lease: number): Sql => {
  const rows = rowsOf(renewals, {
    ...tokenColumns,
    pid: ["BIGINT", (each) => each.pid],
    claimed_ahead: ["BIGINT", (each) => (each.waiting ? 1 : undefined)],
    progress: ["TEXT", (each) => each.progress],
  })
  const isFree = sql`AND t.num IN (
    SELECT free.num FROM snap.tasks free WHERE free.num ${among(renewals.map(({ num }) => num))} ${skippingLocked("touch")})`
  return sql`
    UPDATE snap.tasks AS t SET lease_until = ${clock} + ${lease}, pid = r.pid, progress = r.progress,
      claimed_ahead = t.claimed_ahead * r.claimed_ahead
    FROM ${rows} r WHERE t.num = r.num AND ${holdsClaim} ${byDialect({ sqlite: nothing, postgres: isFree })}
    RETURNING ${returned}`
}

export interface Heartbeat {
  /** By the database's clock. */
  readonly time: number
  readonly renewed: typeof Claims.Type
  /** Also those whose rows were locked, and that the next heartbeat extends. */
  readonly held: typeof Claims.Type
}

/**
 * Says that an engine is alive, and extends the leases whose tokens still hold. It takes one round trip, since an
 * engine that froze in the middle would keep its tasks locked against those who come to take them over.
 */
export const recordHeartbeat = (
  engine: EngineIdentity,
  renewals: ReadonlyArray<Renewal>,
  lease: number,
): Stored<Heartbeat> =>
  Effect.flatMap(batch([engineIsAlive(engine, lease), renewal(renewals, lease), claimsHeld(renewals)]), (answers) => {
    if (answers === undefined) return recordHeartbeat(engine, renewals, lease)
    const [[{ time }], renewed, held] = decodeHeartbeat(answers)
    return Effect.succeed({ time, renewed, held })
  })

/** Extends the leases of all that an engine has claimed, including claims whose answer has not reached it yet. */
export const renewAllClaims = (workerId: string, lease: number): Stored<unknown> =>
  batch([
    sql`
      UPDATE snap.tasks SET lease_until = ${clock} + ${lease} WHERE num IN (
        SELECT t.num FROM snap.tasks t
        WHERE t.lease_until < ${clock} + ${Math.ceil(lease * 0.75)} AND t.status = 'running' AND t.worker_id = ${workerId}
        ${skippingLocked("touch")})`,
  ])

const Running = Schema.Struct({
  num: Schema.Number,
  attempt: Schema.Number,
  workerId: Schema.String,
  failures: Schema.Number,
  maxRetries: Schema.Number,
  backoff: Schema.NullOr(
    Schema.fromJsonString(Schema.Struct({ initial: Schema.Number, factor: Schema.Number, max: Schema.Number })),
  ),
  /** Why its handler may not have run. */
  unstarted: Schema.NullOr(Schema.Literals(["ahead", "collecting"])),
})

/** The claims of the running code tasks `t` that meet a condition. */
export const runningClaims = (condition: Sql): Stored<Array<typeof Running.Type>> =>
  selectAll(
    Running,
    sql`
      SELECT t.num, t.attempt, t.worker_id AS "workerId", t.failures, t.max_retries AS "maxRetries", t.backoff,
        CASE WHEN t.result IS NOT NULL THEN 'collecting' WHEN t.claimed_ahead = 1 THEN 'ahead' END AS unstarted
      FROM snap.tasks t
      WHERE t.lease_until IS NOT NULL AND t.name IS NOT NULL AND t.status = 'running' AND ${condition}`,
  )

/** Which claims to take back. */
export interface Abandoned {
  /** Those whose lease has run out. */
  readonly expired: boolean
  /** Those of engines known to be dead, whatever their lease says. */
  readonly deadWorkers: ReadonlyArray<string>
}

const isAbandoned = ({ expired, deadWorkers }: Abandoned, time: number): Sql =>
  sql`(t.lease_until < ${expired ? time : 0} OR t.worker_id ${among(deadWorkers)})`

export const abandonedClaims = (abandoned: Abandoned, rest = nothing): Stored<Array<typeof Running.Type>> =>
  Effect.flatMap(now, (time) => runningClaims(sql`${isAbandoned(abandoned, time)} ${rest}`))

const mostReclaimed = 1000

const settleAbandoned = (claim: typeof Running.Type, engineIsDead: boolean): Settlement => {
  const { num, attempt, workerId, failures, maxRetries, backoff, unstarted } = claim
  const outcome = unstarted === null ? "lost" : "interrupted"
  const status = statusAfter(outcome, failures < maxRetries)
  const message =
    `Its engine, ${workerId}, ${engineIsDead ? "is gone" : "sent no heartbeat before the lease ran out"}.` +
    (unstarted === "ahead" ? " The task was claimed ahead and may not have started, so it spends no retry." : "")
  const retryIn =
    status === "recovering" ? backoffDelay(backoff ?? defaultBackoff, failures + 1, Math.random()) : undefined
  const error = JSON.stringify({ name: "LeaseLost", message })
  return { num, attempt, workerId, outcome, status, reason: message, error, retryIn }
}

/**
 * Records abandoned attempts, at the cost of a retry if they had started. Each is locked as it is found, so a
 * completion or a heartbeat that got in first stands.
 */
export const reclaim = (abandoned: Abandoned): Stored<ReadonlyArray<Settlement>> =>
  transaction(
    "rows",
    Effect.flatMap(abandonedClaims(abandoned, sql`${limitTo(mostReclaimed)} ${skippingLocked("change")}`), (claims) =>
      settle(claims.map((claim) => settleAbandoned(claim, abandoned.deadWorkers.includes(claim.workerId)))),
    ),
  )

/** How an engine judges the others. */
export interface Liveness {
  /** Whether a lease that has run out by this time proves anything. */
  readonly trustsLeases: (time: number) => boolean
  readonly isDead: (engine: EngineRow) => boolean
}

/** Removes the engines that have died or fallen silent, and takes back their claims. */
export const reclaimFromLostEngines = Effect.fnUntraced(function* ({ trustsLeases, isDead }: Liveness) {
  const [time, engines] = [yield* now, yield* listEngines]
  const expired = trustsLeases(time)
  const deadWorkers = engines.filter(isDead).map((engine) => engine.id)
  const silent = expired ? engines.filter((engine) => engine.aliveUntil < time).map((engine) => engine.id) : []
  const abandoned = { expired, deadWorkers }
  // A first look needs no transaction, and nearly always finds nothing.
  const found = yield* abandonedClaims(abandoned)
  const lost = found.length === 0 ? [] : yield* reclaim(abandoned)
  yield* noteStopped(isAbandoned(abandoned, time))
  // A dead engine stays listed while it has claims, or they would have to wait for their leases.
  if (lost.length >= found.length && deadWorkers.length + silent.length > 0)
    yield* removeEngines([...deadWorkers, ...silent])
  return lost
})
