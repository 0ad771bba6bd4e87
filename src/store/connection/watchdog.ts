/**
 * The deadline of every call to PostgreSQL. A clock alone cannot tell a silent connection from a long migration, so
 * when an answer is overdue the watchdog asks the server, over a new connection, whether it is working on the call.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import type { SqlError } from "effect/sql/SqlError"
import { formatDuration } from "../../input/duration.ts"
import { tell } from "./database.ts"
import { sqlState } from "./errors.ts"
import { type Call, type Connect, connectionError, type Link } from "./link.ts"

/** What the watchdog needs to know of a pool. */
export interface Watched {
  readonly label: string
  /** Milliseconds after which an answer is overdue. */
  readonly patience: number
  readonly connect: Connect
  readonly links: ReadonlySet<Link>
  /** Given up in the middle of something. Their backends may not have noticed, and may hold locks. */
  readonly abandoned: Set<Link>
  /** Called when the server is seen working on a call. */
  readonly onProgress: () => void
}

/** How many times the patience snap waits where nothing shows whether waiting is of any use. */
export const benefitOfDoubt = 20

/** Nothing shows how much of a request has arrived, so a large one gets the time that this slow a link would need. */
const slowestBytesPerMilli = 100

/** A busy machine can need this long to connect, however short the patience. */
const leastConnectTime = 3000

const Backend = Schema.Struct({ tag: Schema.String, blocker: Schema.NullOr(Schema.String) })
type Backend = typeof Backend.Type
const decodeBackends = Schema.decodeUnknownSync(Schema.Array(Backend))

const backendsOf = `unnest(CAST($1 AS TEXT[]), CAST($2 AS BIGINT[])) AS link(tag, pid) JOIN pg_stat_activity a
  ON a.usename = session_user AND (starts_with(a.query, link.tag) OR a.state = 'disabled' AND a.pid = link.pid)`

const selectWorking = `
  SELECT link.tag, (
    SELECT format('process %s (%s)', b.pid, concat_ws(', ', NULLIF(b.application_name, ''), b.state))
    FROM pg_stat_activity b WHERE a.wait_event_type = 'Lock' AND b.pid = ANY(pg_blocking_pids(a.pid))
    ORDER BY b.xact_start LIMIT 1) AS blocker
  FROM ${backendsOf} WHERE a.state IN ('active', 'disabled') AND a.wait_event_type IS DISTINCT FROM 'Client'`

/** A pooler may have lent an idle backend to someone else. */
const endAbandoned = `SELECT pg_terminate_backend(a.pid) FROM ${backendsOf} WHERE a.state <> 'idle' OR a.pid = link.pid`

const identify = (links: ReadonlyArray<Link>) => [
  links.map((link) => link.tag),
  links.map((link) => String(link.driver.processId)),
]

/** The backends at work, or that the server is there and will not say, or that it is out of reach. */
type Answer = ReadonlyArray<Backend> | "unknown" | "unreachable"

const inquire = ({ connect, patience, abandoned }: Watched, about: ReadonlyArray<Link>): Effect.Effect<Answer> =>
  Effect.flatMap(connect, (driver) =>
    Effect.gen(function* () {
      const ended = [...abandoned]
      const { rows } = yield* driver.query(selectWorking, identify(about), false)
      if (ended.length > 0) yield* Effect.ignore(driver.query(endAbandoned, identify(ended), false))
      for (const link of ended) abandoned.delete(link)
      return decodeBackends(rows)
    }).pipe(
      // Detached, so that giving up does not wait for the driver to cancel. Closing the connection ends it.
      Effect.forkDetach,
      Effect.flatMap(Fiber.join),
      // As when a pooler has no connection to spare.
      Effect.timeout(patience),
      Effect.orElseSucceed((): Answer => "unknown"),
    ),
  ).pipe(
    Effect.timeoutOrElse({
      duration: Math.max(patience * 3, leastConnectTime),
      orElse: () => Effect.succeed<Answer>("unreachable"),
    }),
    Effect.scoped,
    // A server that refuses, for instance for too many connections, is alive.
    Effect.catch((error: SqlError) => Effect.succeed<Answer>(sqlState(error) ? "unknown" : "unreachable")),
  )

/** For how many milliseconds a call has shown no sign of life. */
export const silenceOf = (call: Call): number =>
  performance.now() - Math.max(call.lastSign, call.sentAt + call.bytes / slowestBytesPerMilli)

/** One look at a pool's calls. Gives whether it gave up a silent connection. */
export const makeWatchdog = (pool: Watched): Effect.Effect<boolean> => {
  const { label, patience } = pool
  const loggedWaits = new WeakSet<Call>()
  const silentFor = (millis: number): Array<readonly [Link, Call]> =>
    [...pool.links].flatMap((link) =>
      [...link.calls].filter((call) => silenceOf(call) > millis).map((call) => [link, call] as const),
    )

  const credit = Effect.fnUntraced(function* (call: Call, { blocker }: Backend) {
    call.lastSign = performance.now()
    pool.onProgress()
    if (blocker === null || loggedWaits.has(call)) return
    loggedWaits.add(call)
    const waited = formatDuration(call.lastSign - call.sentAt)
    yield* tell(Effect.logWarning(`snap has waited ${waited} for a lock in ${label}. PostgreSQL's ${blocker} has it.`))
  })

  return Effect.gen(function* () {
    const overdue = silentFor(patience)
    if (overdue.length + pool.abandoned.size === 0) return false
    const answer = yield* inquire(
      pool,
      overdue.map(([link]) => link),
    )
    for (const [link, call] of overdue) {
      const backend = typeof answer === "string" ? undefined : answer.find(({ tag }) => tag === link.tag)
      if (backend !== undefined) yield* credit(call, backend)
    }
    const doubted = new Set(overdue.map(([, call]) => call))
    const stillSilent = () =>
      silentFor(answer === "unknown" ? patience * benefitOfDoubt : patience).filter(
        ([, call]) => answer === "unreachable" || doubted.has(call),
      )
    if (stillSilent().length === 0) return false
    // The server may have finished a moment ago, with its answer on the way.
    yield* Effect.sleep(patience / 6)
    const silent = stillSilent()
    if (silent.length === 0) return false
    const waited = formatDuration(Math.max(...silent.map(([, call]) => silenceOf(call))))
    yield* tell(Effect.logWarning(`The database ${label} has not answered for ${waited}. snap connects again.`))
    for (const [link] of silent) link.end(connectionError(`it did not answer for ${waited}`), true)
    return true
  })
}
