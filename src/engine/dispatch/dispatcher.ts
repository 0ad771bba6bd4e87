/** Hands in what has ended, claims new work, and gives each attempt a fiber. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { Watcher } from "../../store/connection/changes.ts"
import { Database, type Stored } from "../../store/connection/database.ts"
import type { StoreError } from "../../store/connection/errors.ts"
import { triesWhenRejected } from "../../store/connection/retry.ts"
import { type Claim, type Claimant, releaseUnstarted, type Wanted } from "../../store/tasks/claim.ts"
import { canSplit, exchange } from "../../store/tasks/settle-and-claim.ts"
import type { Catalog } from "../../tasks/files/catalog.ts"
import { recordError } from "../../values/error-record.ts"
import { runAttempt, type Workplace } from "../attempt/attempt.ts"
import { AttemptState } from "../attempt/state.ts"
import { settleFailure } from "../attempt/verdict.ts"
import type { Settings } from "../settings.ts"
import { AttemptTotals, logFailure, traced } from "../telemetry.ts"
import { toClaimable } from "./claimable.ts"
import { Lookahead, longestWaitAhead } from "./lookahead.ts"
import { type Ended, Slots } from "./slots.ts"
import { makeWarningLog } from "./warning-log.ts"

export interface Dispatcher {
  /** Every claim whose outcome is not stored yet. */
  readonly attempts: ReadonlyArray<AttemptState>
  /** How many of them are being worked. */
  readonly running: () => number
  readonly publishMetrics: Effect.Effect<void>
  /** One exchange, then the wait for a reason to make another. */
  readonly pass: Stored<void>
  /** Claims no more, gives every attempt `grace` milliseconds to finish, and waits until all are recorded. */
  readonly drain: (grace: number) => Effect.Effect<void>
}

/** Lets timers and I/O run between exchanges, and gathers the attempts that end meanwhile into one batch. */
const nextTurn = Effect.callback<void>((resume) => void setImmediate(() => resume(Effect.void)))

/** While there is a backlog and other attempts are running, outcomes gather for up to this many milliseconds. */
const gatheringTime = 20

/** From this many outcomes on, storing them beside the claim saves more than the second transaction costs. */
const leastToSplit = 100

const isRejection = (cause: Cause.Cause<StoreError>): boolean =>
  cause.reasons.some((reason) => Cause.isDieReason(reason) || (Cause.isFailReason(reason) && reason.error.rejected))

export const makeDispatcher = Effect.fnUntraced(function* (
  catalog: Catalog,
  settings: Settings,
  claimant: Claimant,
  workplace: Workplace,
  watcher: Watcher,
) {
  const fork = Effect.runForkWith(yield* Effect.context<Database>())
  const { dialect } = yield* Database
  const kinds = [...catalog.values()].map(toClaimable)
  const lookahead = new Lookahead()
  const totals = new AttemptTotals()
  const logWarning = makeWarningLog()
  const drained = Latch.makeUnsafe(false)
  /** Claimed and never started. */
  const unwanted: Array<AttemptState> = []
  let stopping = false
  /** Whether the last claim filled every slot, so that throughput matters more than the next task's latency. */
  let backlog = false
  /** How many exchanges in a row the database has rejected. */
  let rejections = 0
  let gathering: ReturnType<typeof setTimeout> | undefined
  yield* Effect.addFinalizer(() => Effect.sync(() => clearTimeout(gathering)))

  const slots: Slots = new Slots(settings.maxWorkers, (attempt) => {
    const life = runAttempt(workplace, attempt)
    return fork(
      Effect.map(settings.tracing ? traced(attempt, life) : life, (settlement) => {
        slots.finish(attempt, settlement)
        if (slots.waiting.length > 0) return
        if (backlog && attempt.handler.isolation === "process" && slots.running > 0)
          gathering ??= setTimeout(watcher.wake, gatheringTime)
        else watcher.wake()
      }),
    )
  })
  yield* Effect.addFinalizer(() => Fiber.interruptAll(slots.attempts.flatMap(({ fiber }) => fiber ?? [])))

  const attemptsFor = (claims: ReadonlyArray<Claim>): Array<AttemptState> =>
    claims.flatMap((claim) => {
      const handler = catalog.get(claim.name)
      return handler ? new AttemptState(claim, handler, claimant.workerId, workplace.errands) : []
    })

  const usableKinds = (): typeof kinds =>
    workplace.pool.hasTrouble
      ? kinds.filter(({ name }) => {
          const handler = catalog.get(name)
          return handler?.isolation === "inline" || !workplace.pool.isTroubled(handler?.file ?? "")
        })
      : kinds

  const giveBack = Effect.gen(function* () {
    const batch = unwanted.slice()
    yield* releaseUnstarted(batch.map((attempt) => attempt.token))
    slots.forget(unwanted.splice(0, batch.length))
  })

  /** One transaction, and what follows from it here. */
  const trade = Effect.fnUntraced(function* (batch: ReadonlyArray<Ended>, usable: typeof kinds, wanted?: Wanted) {
    const settlements = batch.map((each) => each.settlement)
    const { claims, settled, lookAgainIn } = yield* watcher.unheard(
      exchange(claimant, settlements, usable, wanted ?? { count: 0 }),
    )
    if (wanted !== undefined) backlog = !stopping && claims.length >= wanted.count
    // Only now that they are stored: after a failure the same settlements are handed in again.
    slots.forget(slots.ended.splice(0, batch.length).map(({ attempt }) => attempt))
    // The claim may have been under way when the shutdown began.
    if (stopping) for (const attempt of attemptsFor(claims)) unwanted.push(attempt)
    else slots.admit(attemptsFor(claims))
    const recorded = settled.length === batch.length ? undefined : new Set(settled.map(({ num }) => num))
    for (const ended of batch) {
      if (recorded?.has(ended.settlement.num) === false) continue
      totals.add(ended)
      if (ended.settlement.error !== undefined) yield* logFailure(ended)
      for (const text of ended.settlement.warnings ?? []) yield* logWarning(ended.attempt, text)
    }
    return lookAgainIn
  })

  const settleAndClaim = Effect.gen(function* () {
    clearTimeout(gathering)
    gathering = undefined
    const batch = slots.ended.slice()
    if (batch.length > 0) lookahead.learnFrom(batch)
    const wanted = {
      count: stopping ? 0 : slots.free,
      ahead: stopping ? 0 : Math.max(0, lookahead.size - slots.waiting.length),
      brief: lookahead.names,
    }
    if (batch.length + wanted.count === 0) return undefined
    const usable = usableKinds()
    if (!(backlog && batch.length >= leastToSplit && canSplit(dialect, usable)))
      return yield* trade(batch, usable, wanted)

    // A failure of one half must not interrupt the other, whose commit may already be on its way.
    const halves = [trade(batch, usable, undefined), trade([], usable, wanted)]
    const failed = (yield* Effect.forEach(halves, Effect.exit, { concurrency: 2 })).find(Exit.isFailure)
    if (failed !== undefined) {
      // The next try is one transaction, so that nothing more is claimed while outcomes cannot be stored.
      backlog = false
      return yield* failed
    }
    // The claim did not see what these outcomes made ready.
    return 0
  })

  /** Finds the outcomes that the database rejects, so that they hold up no other. */
  const settleOneByOne = Effect.gen(function* () {
    for (let ended = slots.ended[0]; ended !== undefined; ended = slots.ended[0]) {
      const { attempt } = ended
      const alone = yield* Effect.exit(trade([ended], []))
      if (Exit.isSuccess(alone)) continue
      if (!isRejection(alone.cause)) return yield* alone
      const message = `The outcome of the attempt could not be stored. ${recordError(Cause.squash(alone.cause)).message}`
      attempt.warnings = undefined
      const settlement = settleFailure(attempt, { outcome: "failed", error: { name: "StoreError", message } })
      yield* Effect.catchCauseIf(trade([{ attempt, settlement }], []), isRejection, () => {
        slots.forget(slots.ended.splice(0, 1).map(({ attempt }) => attempt))
        return Effect.logError(`#${attempt.claim.num} ${attempt.claim.name} is left to its lease. ${message}`)
      })
    }
  })

  const pass = Effect.gen(function* () {
    if (performance.now() - (slots.waiting[0]?.claimedAt ?? Number.POSITIVE_INFINITY) > longestWaitAhead) {
      unwanted.push(...slots.waiting.splice(0))
      lookahead.reset()
    }
    if (rejections >= triesWhenRejected) yield* settleOneByOne
    const lookAgainIn = yield* Effect.tapCause(settleAndClaim, (cause) =>
      Effect.sync(() => {
        rejections = isRejection(cause) ? rejections + 1 : 0
      }),
    )
    rejections = 0
    if (unwanted.length > 0) yield* giveBack
    if (stopping && slots.attempts.length === 0) drained.openUnsafe()
    yield* watcher.next(slots.waiting.length > 0 ? gatheringTime : lookAgainIn)
    if (slots.ended.length > 0 || lookAgainIn === 0) yield* nextTurn
  })

  const dispatcher: Dispatcher = {
    attempts: slots.attempts,
    running: () => slots.running,
    publishMetrics: totals.publish,
    pass,
    drain: (grace) =>
      Effect.suspend(() => {
        stopping = true
        unwanted.push(...slots.waiting.splice(0))
        for (const attempt of slots.attempts) if (attempt.fiber !== undefined) attempt.drain(grace)
        watcher.wake()
        return drained.await
      }),
  }
  return dispatcher
})
