/**
 * snap's connections to PostgreSQL. The driver's own pool cannot give up a connection that is in use, keeps none apart
 * for heartbeats, and does not know of poolers.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Queue from "effect/Queue"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { formatDuration } from "../../input/duration.ts"
import { OnOwnConnection, tell } from "./database.ts"
import { type Connect, connectionError, Link, type OnEnd } from "./link.ts"
import { benefitOfDoubt, makeWatchdog, silenceOf } from "./watchdog.ts"

export interface PoolOptions {
  readonly label: string
  readonly connect: Connect
  /** The most connections for ordinary work. Heartbeats, LISTEN and the watchdog have one more each. */
  readonly size: number
  /** Milliseconds after which an answer is overdue. */
  readonly patience: number
}

export interface Pool {
  /** A connection for the caller alone, until the scope closes. */
  readonly reserve: Effect.Effect<Connection, SqlError, Scope.Scope>
  /** Calls `signal` for each notification on a channel, and whenever some may have been missed. */
  readonly listen: (channel: string, signal: () => void) => Effect.Effect<never>
  /** Whether a call is overdue, and the server has not been seen working on it. */
  readonly isStalled: () => boolean
  /** Known once a connection has been made. */
  readonly isBehindPooler?: () => boolean
}

interface Turn {
  granted: boolean
  readonly decided: Deferred.Deferred<void, SqlError>
}

/** Connections that take turns. Whoever has a turn may use an idle connection, or open one. */
interface Lane {
  turns: number
  readonly idle: Array<Link>
  readonly waiting: Set<Turn>
  /** When a turn last changed hands, or the server was last seen working. */
  movedAt: number
}

const longestIdle = 60_000
/** Milliseconds between looks for changes behind a pooler. */
const pooledPolling = 200

const failWaiting = (lane: Lane, error: SqlError): void => {
  const waiting = [...lane.waiting]
  lane.waiting.clear()
  for (const turn of waiting) Deferred.doneUnsafe(turn.decided, Effect.fail(error))
}

const grantTurns = (lane: Lane): void => {
  for (const turn of lane.waiting) {
    if (lane.turns === 0) return
    lane.turns--
    lane.movedAt = performance.now()
    lane.waiting.delete(turn)
    turn.granted = true
    Deferred.doneUnsafe(turn.decided, Effect.void)
  }
}

const putBack = (lane: Lane, link: Link): void => {
  if (link.inTransaction || link.calls.size > 0 || link.isSpoilt) link.end()
  link.idleSince = performance.now()
  if (link.endedWith === undefined) lane.idle.push(link)
}

/** `current` fails once the connection has gone back, where a stray fiber would join a stranger's transaction. */
const asConnection = (current: Effect.Effect<Link, SqlError>): Connection => {
  const query = (text: string, params: ReadonlyArray<unknown>, prepare = true) =>
    Effect.flatMap(current, (link) => link.query(text, params, prepare))
  const rows = (prepare: boolean) => (text: string, params: ReadonlyArray<unknown>) =>
    Effect.map(query(text, params, prepare), (result) => result.rows)
  const values = (prepare: boolean) => (text: string, params: ReadonlyArray<unknown>) =>
    Effect.map(rows(prepare)(text, params), (all) => all.map((row) => Object.values(row)))
  return {
    execute: rows(true),
    executeUnprepared: rows(false),
    executeValues: values(true),
    executeValuesUnprepared: values(false),
    executeRaw: query,
    executeStream: (text, params) => Stream.fromIterableEffect(rows(false)(text, params)),
    executeBatch: (statements) =>
      Effect.flatMap(current, (link) => link.batch(statements.map(([sql, params]) => ({ sql, params })))).pipe(
        Effect.map((results) => results.map((result) => result.rows)),
      ),
  }
}

export const makePool = Effect.fnUntraced(function* (options: PoolOptions) {
  const { label, connect, size, patience } = options
  const newLane = (turns: number): Lane => ({ turns, idle: [], waiting: new Set(), movedAt: performance.now() })
  const [shared, own] = [newLane(size), newLane(1)]
  const lanes = [shared, own]
  const [links, abandoned] = [new Set<Link>(), new Set<Link>()]
  const closed = connectionError("it has been closed", "connect")
  let behindPooler: boolean | undefined
  let [isClosed, wasSilent] = [false, false]

  const onEnd: OnEnd = (link, { lost, wasBusy }) => {
    links.delete(link)
    for (const { idle } of lanes) if (idle.includes(link)) idle.splice(idle.indexOf(link), 1)
    if (!wasBusy) return
    abandoned.add(link)
    // What ended one connection has probably ended the idle ones, and finding out for each would take as long again.
    if (lost) for (const other of lanes.flatMap((lane) => lane.idle)) other.end()
  }

  const open: Effect.Effect<Link, SqlError> = Effect.gen(function* () {
    const link = yield* Link.open(connect, onEnd)
    links.add(link)
    if (isClosed) link.end(closed)
    // A pooler makes up the process id that it gives a client.
    behindPooler ??= yield* link.query("SELECT pg_backend_pid() AS pid").pipe(
      Effect.map(({ rows }) => rows[0]?.pid !== link.driver.processId),
      Effect.onError(() => Effect.sync(() => link.end())),
    )
    link.prepares = !behindPooler
    if (!wasSilent) return link
    wasSilent = false
    return yield* Effect.as(tell(Effect.logInfo(`The database ${label} answers again.`)), link)
  })

  /** Those who wait would each meet the same failure, one time-out after another. */
  const openFor = (lane: Lane): Effect.Effect<Link, SqlError> =>
    Effect.tapError(open, (error) => Effect.sync(() => failWaiting(lane, error)))

  const reserve: Pool["reserve"] = Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const lane = (yield* OnOwnConnection) ? own : shared
      const turn: Turn = { granted: false, decided: Deferred.makeUnsafe() }
      let link: Link | undefined
      yield* Effect.addFinalizer(() =>
        Effect.sync(() => {
          if (link !== undefined) putBack(lane, link)
          link = undefined
          lane.waiting.delete(turn)
          if (turn.granted) lane.turns++
          grantTurns(lane)
        }),
      )
      lane.waiting.add(turn)
      grantTurns(lane)
      if (!turn.granted) yield* restore(Deferred.await(turn.decided))
      link = lane.idle.pop() ?? (yield* restore(openFor(lane)))
      return asConnection(Effect.suspend(() => (link ? Effect.succeed(link) : Effect.fail(closed))))
    }),
  )

  const hear = Effect.fnUntraced(function* (channel: string, signal: () => void) {
    const link = yield* Effect.acquireRelease(open, (opened) => Effect.sync(() => opened.end()), {
      interruptible: true,
    })
    if (behindPooler) return
    // The end of the connection ends these two as well. Their own finalizers would wait for the server.
    const forever = Scope.makeUnsafe()
    const pinned = yield* Scope.provide(link.driver.pin, forever)
    const notifications = yield* link.call(Scope.provide(pinned.listen(channel), forever))
    signal()
    yield* Effect.raceFirst(
      Effect.forever(Effect.map(Queue.takeAll(notifications), signal)),
      // No news looks the same as a silent connection.
      Effect.forever(Effect.delay(link.call(pinned.query(`${link.tag}SELECT 1`)), patience)),
    )
  }, Effect.scoped)

  /** A pooler lends a backend for one transaction, and LISTEN would stay behind on it. */
  const listen: Pool["listen"] = (channel, signal) =>
    Effect.forever(
      Effect.suspend(() =>
        behindPooler
          ? Effect.delay(Effect.sync(signal), pooledPolling)
          : Effect.andThen(Effect.ignoreCause(hear(channel, signal)), Effect.sleep("1 second")),
      ),
    )

  const onProgress = (): void => {
    for (const lane of lanes) lane.movedAt = performance.now()
  }
  const watchdog = makeWatchdog({ label, patience, connect, links, abandoned, onProgress })
  const tend = Effect.gen(function* () {
    yield* Effect.sleep(patience / 6)
    wasSilent = (yield* watchdog) || wasSilent
    for (const lane of lanes) {
      const still = performance.now() - lane.movedAt
      if (lane.waiting.size > 0 && still > patience * benefitOfDoubt)
        failWaiting(lane, connectionError(`no connection came free for ${formatDuration(still)}`, "connect"))
      for (const link of lane.idle.filter(({ idleSince }) => performance.now() - idleSince > longestIdle)) link.end()
    }
  })

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosed = true
      for (const lane of lanes) failWaiting(lane, closed)
      for (const link of links) link.end(closed)
    }),
  )
  // The network keeps real time, whatever clock the program has been given.
  const services = Context.omit(Clock.Clock)(yield* Effect.context())
  const tending = Effect.runForkWith(services)(Effect.withTracerEnabled(Effect.forever(tend), false))
  yield* Effect.addFinalizer(() => Fiber.interrupt(tending))

  const isStalled = (): boolean =>
    [...links].some((link) => [...link.calls].some((call) => silenceOf(call) > patience * 1.5))
  return { reserve, listen, isStalled, isBehindPooler: () => behindPooler === true } satisfies Pool
})
