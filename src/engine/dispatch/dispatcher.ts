/** Stores the outcomes of what has ended, claims new work, and gives each attempt a fiber. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberHandle from "effect/FiberHandle"
import * as FiberSet from "effect/FiberSet"
import * as Latch from "effect/Latch"
import type { Watcher } from "../../store/connection/changes.ts"
import { Database, type Stored } from "../../store/connection/database.ts"
import { databasePasswords } from "../../store/connection/location.ts"
import { triesWhenRejected } from "../../store/connection/retry.ts"
import { type Claim, type Claimable, type Claimant, releaseUnstarted, type Wanted } from "../../store/tasks/claim.ts"
import { canSplit, settleAndClaim } from "../../store/tasks/settle-and-claim.ts"
import type { Catalog } from "../../tasks/files/catalog.ts"
import { ambientSecrets } from "../../values/secrets.ts"
import { runAttempt } from "../attempt/attempt.ts"
import { AttemptState } from "../attempt/state.ts"
import { shutdown } from "../attempt/stops.ts"
import { Executor } from "../executors/executor.ts"
import { makeAccounts } from "../metering/accounts.ts"
import type { Settings } from "../settings.ts"
import { AttemptTotals, logFailure, traced } from "../telemetry.ts"
import { toClaimable } from "./claimable.ts"
import { Lookahead, longestWaitAhead } from "./lookahead.ts"
import { isRejection, settleAlone } from "./rejected-outcomes.ts"
import { type Ended, Slots } from "./slots.ts"
import { makeWarningLog } from "./warning-log.ts"

export interface Dispatcher {
  /** Every claim whose outcome is not stored yet. */
  readonly attempts: ReadonlyArray<AttemptState>
  /** How many of them are being worked. */
  readonly running: () => number
  readonly publishMetrics: Effect.Effect<void>
  /** One round of storing and claiming, then the wait for a reason to make another. */
  readonly pass: Stored<void>
  /** Waits for a round that begins after this call, and leaves nothing to run or to store. */
  readonly rest: Effect.Effect<void>
  /** Claims no more, gives every attempt `timeout` milliseconds to finish, and waits until all are recorded. */
  readonly drain: (timeout: number) => Effect.Effect<void>
}

/** Lets timers and I/O run between rounds, and gathers the attempts that end meanwhile into one batch. */
const nextTurn = Effect.callback<void>((resume) => void setImmediate(() => resume(Effect.void)))

/** While there is a backlog and other attempts keep the machine busy, outcomes gather for up to this many milliseconds. */
const batchingTime = 20

/** From this many outcomes on, storing them beside the claim saves more than the second transaction costs. */
const leastToSplit = 100

export const makeDispatcher = Effect.fnUntraced(function* (
  catalog: Catalog,
  settings: Settings,
  claimant: Claimant,
  watcher: Watcher,
) {
  const [{ dialect, address }, executor, clock] = [yield* Database, yield* Executor, yield* Clock.Clock]
  const fork = yield* FiberSet.makeRuntime<Database>()
  const services = { ...settings, executor, accounts: yield* makeAccounts(settings.prices), fork }
  const runFork = Effect.runForkWith(yield* Effect.context<Database>())
  const time = (): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6
  const handlers = [...catalog.values()].map((handler) => ({ handler, kind: toClaimable(handler) }))
  const [lookahead, totals, logWarning] = [new Lookahead(), new AttemptTotals(), makeWarningLog()]
  const passwords = ambientSecrets(databasePasswords(address))
  const drained = Latch.makeUnsafe(false)
  /** Claimed and never started. */
  const unwanted: Array<AttemptState> = []
  const awaitingRest: Array<() => void> = []
  let stopping = false
  /** Whether the last claim filled every slot, so that throughput matters more than the next task's latency. */
  let backlog = false
  /** How many rounds in a row the database has rejected. */
  let rejections = 0

  const gathering = yield* FiberHandle.make()
  const wakeLater = Effect.delay(Effect.sync(watcher.wake), batchingTime)
  const gather = yield* FiberHandle.runtime(gathering)()

  const slots: Slots = new Slots(settings.maxWorkers, (attempt) => {
    const [life, began] = [runAttempt(services, attempt), performance.now()]
    return runFork(
      Effect.map(settings.tracing ? traced(attempt, life) : life, (settlement) => {
        slots.finish({ attempt, settlement, ranFor: performance.now() - began })
        if (slots.waiting.length > 0) return
        if (backlog && attempt.handler.isolation === "process" && slots.running > 0)
          gather(wakeLater, { onlyIfMissing: true })
        else watcher.wake()
      }),
    )
  })
  yield* Effect.addFinalizer(() =>
    Effect.andThen(
      Effect.sync(() => slots.takeWaiting()),
      () => Fiber.interruptAll(slots.fibers),
    ),
  )

  const attemptsFor = (claims: ReadonlyArray<Claim>): Array<AttemptState> =>
    claims.flatMap((claim) => {
      const handler = catalog.get(claim.name)
      return handler ? new AttemptState(claim, handler, claimant.workerId, passwords) : []
    })

  /** One transaction for some outcomes and new claims, and what follows from it here. */
  const commit = Effect.fnUntraced(function* (
    batch: ReadonlyArray<Ended>,
    kinds: ReadonlyArray<Claimable>,
    wanted?: Wanted,
  ) {
    const settlements = batch.map((each) => each.settlement)
    const { claims, settled, postponed, lookAgainIn } = yield* watcher.unheard(
      settleAndClaim(claimant, settlements, kinds, wanted ?? { count: 0 }),
    )
    if (wanted !== undefined) backlog = !stopping && claims.length >= wanted.count
    // Only now that they are stored: after a failure the same settlements are handed in again.
    slots.forgetEnded(batch.filter(({ settlement }) => !postponed.has(settlement.num)))
    // The claim may have been under way when the shutdown began.
    if (stopping) for (const attempt of attemptsFor(claims)) unwanted.push(attempt)
    else slots.admit(attemptsFor(claims), time())
    const recorded = settled.length === batch.length ? undefined : new Set(settled.map(({ num }) => num))
    for (const ended of batch) {
      if (recorded?.has(ended.settlement.num) === false) continue
      totals.add(ended)
      if (ended.settlement.error !== undefined) yield* logFailure(ended)
      for (const text of ended.settlement.warnings ?? []) yield* logWarning(ended.attempt, text)
    }
    return lookAgainIn
  })

  /** Gives the milliseconds until it is worth claiming again, if nothing else happens. */
  const round = Effect.gen(function* () {
    // This round sees all that has ended so far, so none of it may bring about another, nearly empty one.
    yield* Effect.andThen(FiberHandle.clear(gathering), watcher.forget)
    const batch = slots.ended.slice()
    if (batch.length > 0) lookahead.learnFrom(batch)
    const wanted = {
      count: stopping ? 0 : slots.free,
      ahead: stopping ? 0 : Math.max(0, lookahead.size - slots.waiting.length),
      brief: lookahead.names,
    }
    if (batch.length + wanted.count === 0) return undefined
    const kinds = handlers.flatMap(({ handler, kind }) => (executor.canRun(handler) ? [kind] : []))
    if (!(backlog && batch.length >= leastToSplit && canSplit(dialect, kinds)))
      return yield* commit(batch, kinds, wanted)

    // A failure of one half must not interrupt the other, whose commit may already be on its way.
    const halves = [commit(batch, kinds, undefined), commit([], kinds, wanted)]
    const failed = (yield* Effect.forEach(halves, Effect.exit, { concurrency: 2 })).find(Exit.isFailure)
    if (failed !== undefined) {
      // The next try is one transaction, so that nothing more is claimed while outcomes cannot be stored.
      backlog = false
      return yield* failed
    }
    // The claim did not see what these outcomes made ready.
    return 0
  })

  const pass = Effect.gen(function* () {
    if (time() - (slots.waiting[0]?.since ?? Number.POSITIVE_INFINITY) > longestWaitAhead) {
      unwanted.push(...slots.takeWaiting())
      lookahead.reset()
    }
    for (const ended of rejections >= triesWhenRejected ? slots.ended.slice() : []) {
      if (!(yield* settleAlone(ended, (each) => commit([each], [])))) slots.forgetEnded([ended])
    }
    const askedBefore = awaitingRest.length
    const result = yield* Effect.exit(round)
    rejections = Exit.isFailure(result) && isRejection(result.cause) ? rejections + 1 : 0
    const lookAgainIn = yield* result

    if (unwanted.length > 0) {
      const batch = unwanted.slice()
      yield* releaseUnstarted(batch.map((attempt) => attempt.token))
      slots.forget(new Set(unwanted.splice(0, batch.length)))
    }
    if (stopping && slots.attempts.length === 0) drained.openUnsafe()
    if (slots.attempts.length === 0 && lookAgainIn !== 0) {
      for (const resume of awaitingRest.splice(0, askedBefore)) resume()
      // The round forgets the wake-ups that came before it.
      if (awaitingRest.length > 0) watcher.wake()
    }
    yield* watcher.next(slots.waiting.length > 0 ? batchingTime : lookAgainIn)
    if (slots.ended.length > 0 || lookAgainIn === 0) yield* nextTurn
  })

  const drain = (timeout: number): Effect.Effect<void> => {
    const stop = shutdown(timeout)
    const stopAttempts = Effect.gen(function* () {
      stopping = true
      unwanted.push(...slots.takeWaiting())
      for (const attempt of slots.attempts) attempt.markDraining()
      watcher.wake()
      if (timeout > 0) yield* Effect.sleep(timeout - stop.grace)
      for (const attempt of slots.attempts.slice()) attempt.requestStop(stop)
      return yield* Effect.never
    })
    return Effect.raceFirst(stopAttempts, drained.await)
  }

  const dispatcher: Dispatcher = {
    attempts: slots.attempts,
    running: () => slots.running,
    publishMetrics: totals.publish,
    pass,
    rest: Effect.callback((resume) => {
      awaitingRest.push(() => resume(Effect.void))
      watcher.wake()
    }),
    drain,
  }
  return dispatcher
})
