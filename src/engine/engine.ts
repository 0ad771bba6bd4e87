/** An engine: the loops that run code tasks, for as long as its scope is open. */
import type * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { agentLeasePass } from "../agents/leases.ts"
import { warn } from "../graph/warnings.ts"
import { hostName, pidSpace } from "../platform/host.ts"
import { resumeForNewPeriod } from "../spend/budgets.ts"
import { Database, now } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { supervised, untilStored } from "../store/connection/retry.ts"
import { checkKey } from "../store/connection/vault.ts"
import { hasBudgets } from "../store/spend/budgets.ts"
import { foldAnyChanges } from "../store/spend/totals.ts"
import { resumeTasks } from "../store/tasks/control.ts"
import { type EngineIdentity, removeEngines } from "../store/tasks/engines.ts"
import { releaseObsoleteLanes } from "../store/tasks/limits.ts"
import { hasWork } from "../store/tasks/overview.ts"
import { type Catalog, TaskFileError } from "../tasks/files/catalog.ts"
import { describeLimits, type Handler } from "../tasks/files/handler.ts"
import { errorSummary } from "../values/error-record.ts"
import { watchCalls } from "../worker/transports/watch.ts"
import { watchRaces } from "../worker/watch-races.ts"
import { toClaimable } from "./dispatch/claimable.ts"
import { makeDispatcher } from "./dispatch/dispatcher.ts"
import { makeExecutor } from "./executors/by-isolation.ts"
import { Executor } from "./executors/executor.ts"
import { LoopFailures } from "./health.ts"
import { makeHeartbeat } from "./maintenance/heartbeat.ts"
import { reclaimPass } from "./maintenance/reclaimer.ts"
import { retentionPass } from "./maintenance/retention.ts"
import { startSchedules } from "./maintenance/scheduler.ts"
import type { Settings } from "./settings.ts"

export interface RunningEngine {
  readonly id: string
  /** How many attempts are running now. */
  readonly activeWorkerCount: () => number
  /** Why it is not doing its work, if it is not. */
  readonly problem: () => string | undefined
  /** Waits until no task that this engine knows is ready, running anywhere, or waiting for a retry or a limit. */
  readonly idle: Effect.Effect<void>
  /** Waits until it runs nothing, and finds nothing to claim at this moment. */
  readonly rest: Effect.Effect<void>
  /** Fails once a task file has failed to load several times in a row. The engine itself keeps trying. */
  readonly stuck: Effect.Effect<never, TaskFileError>
  /** Fails once the engine has stopped by itself, because its SQLite file was deleted or replaced. */
  readonly lost: Effect.Effect<never, StoreError>
  /**
   * Claims no more, gives running attempts `grace` milliseconds, and returns the rest to pending. Calling it again
   * with 0 stops them at once. Closing the scope does this too.
   */
  readonly drain: (grace: number) => Effect.Effect<void>
}

const loadFailuresTolerated = 3
/** Beyond the grace: time to terminate, kill and record. After that the leases are left to run out. */
const recordingTime = 3500
/** With the time to record and to exit, it must stay within the five seconds that the manual promises. */
const leavingTime = 500

const identify = (catalog: Catalog, runId: string | undefined): EngineIdentity => ({
  id: `${hostName()}-${process.pid}-${crypto.randomUUID().slice(0, 4)}`,
  host: hostName(),
  pidSpace: pidSpace(),
  pid: process.pid,
  taskNames: Object.fromEntries([...catalog.values()].map((handler) => [handler.name, describeLimits(handler)])),
  runId: runId ?? null,
})

/** A new engine may have other limits than the last, and the key or the prices that it lacked. */
const takeUpStalledWork = Effect.fnUntraced(function* (handlers: ReadonlyArray<Handler>, runId: string | undefined) {
  yield* Effect.catchTag(checkKey, "SecretKeyError", ({ message }) =>
    Effect.logWarning(`This engine pauses the tasks whose secrets it cannot read. ${message}`),
  )
  yield* releaseObsoleteLanes(new Map(handlers.map((handler) => [handler.name, toClaimable(handler).limits])))
  for (const cause of ["key", "price"])
    yield* resumeTasks(
      runId === undefined ? { name: undefined } : { runId },
      { reason: "an engine has started" },
      cause,
    )
})

export interface Assignment {
  /** Work on this run alone, and enqueue no cron tasks. */
  readonly runId?: string | undefined
  /** Claim only this task of the run. */
  readonly taskId?: string | undefined
  /** What inline handlers that are Effects run with. */
  readonly services?: Context.Context<never> | undefined
}

export const startEngine = Effect.fnUntraced(function* (
  catalog: Catalog,
  settings: Settings,
  { runId, taskId, services }: Assignment = {},
) {
  const { changes, checkFile } = yield* Database
  const identity = identify(catalog, runId)
  const handlers = [...catalog.values()]
  const watcher = yield* changes.watch(settings.loopInterval)
  const stuck = yield* Deferred.make<never, TaskFileError>()

  const executor = yield* makeExecutor(handlers, {
    maxWorkers: settings.maxWorkers,
    services,
    onRecovered: watcher.wake,
    onBroken: Effect.fnUntraced(function* (file, error, failures) {
      const message = `A process for ${file} broke. ${errorSummary(error)}`
      yield* Effect.logWarning(`${message} Its tasks wait until a new one has loaded it.`)
      if (failures >= loadFailuresTolerated) yield* Deferred.fail(stuck, new TaskFileError({ file, message }))
    }),
  })
  if (!settings.metering && (yield* untilStored(hasBudgets)))
    yield* warn("Metering is off, so no budget holds the calls that tasks make outside ctx.spend.")
  if (settings.metering && handlers.some((handler) => handler.isolation === "inline" && handler.metering)) watchCalls()
  if (handlers.some((handler) => handler.isolation === "inline")) watchRaces()

  const claimant = { workerId: identity.id, lease: settings.lease, runId, taskId }
  const dispatcher = yield* Effect.provideService(
    makeDispatcher(catalog, settings, claimant, watcher),
    Executor,
    executor,
  )
  const heartbeat = makeHeartbeat(identity, settings, dispatcher.attempts)

  yield* heartbeat.pass
  yield* Effect.addFinalizer(() =>
    // An engine that leaves claims behind stays listed, so that its neighbours can see that it is gone.
    dispatcher.attempts.length > 0
      ? Effect.void
      : Effect.ignore(Effect.timeout(removeEngines([identity.id]), leavingTime)),
  )
  yield* takeUpStalledWork(handlers, runId)

  const failures = new LoopFailures()
  const loops = yield* Scope.fork(yield* Effect.scope)
  const loop = <R>(name: string, pass: Effect.Effect<unknown, unknown, R>) =>
    Effect.forkIn(supervised(name, failures.noting(name, pass)), loops)
  const pause = Effect.sleep(settings.heartbeatInterval)
  yield* loop("dispatch", dispatcher.pass)
  yield* loop("heartbeat", Effect.andThen(pause, heartbeat.pass))
  yield* loop("metrics", Effect.andThen(pause, dispatcher.publishMetrics))
  yield* loop("reclaim", Effect.andThen(reclaimPass(heartbeat), pause))
  yield* loop("agent lease", agentLeasePass)
  yield* loop("budget period", Effect.andThen(resumeForNewPeriod, Effect.sleep("10 seconds")))
  yield* loop("budget totals", Effect.andThen(foldAnyChanges, Effect.sleep("10 seconds")))
  if (settings.retention !== undefined) yield* loop("retention", retentionPass(settings.retention))
  if (runId === undefined) yield* Scope.provide(startSchedules(handlers), loops)

  let drainedOnce = false
  const drain = (grace: number): Effect.Effect<void> =>
    dispatcher.drain(grace).pipe(
      Effect.timeoutOption(grace + recordingTime),
      Effect.andThen(
        Effect.sync(() => {
          drainedOnce = true
        }),
      ),
    )
  yield* Effect.addFinalizer(() => (drainedOnce ? Effect.void : Effect.interruptible(drain(settings.stopTimeout))))

  const lost = yield* Deferred.make<never, StoreError>()
  const giveUp = Effect.fnUntraced(function* (error: StoreError) {
    yield* Effect.logError(`The engine stops. ${error.message}`)
    yield* drain(0)
    yield* Scope.close(loops, Exit.void)
    yield* Deferred.fail(lost, error)
  })
  if (checkFile) yield* Effect.forkScoped(Effect.catch(Effect.forever(Effect.andThen(pause, checkFile)), giveUp))

  const database = yield* Effect.context<Database>()
  const idle = Effect.gen(function* () {
    const progress = yield* changes.watch(settings.loopInterval)
    while (
      dispatcher.attempts.length > 0 ||
      (yield* untilStored(Effect.flatMap(now, (time) => hasWork([...catalog.keys()], time))))
    ) {
      yield* progress.next(settings.heartbeatInterval)
      // The dispatcher hears of the same commit, and has yet to let go of what it settled.
      yield* Effect.sleep(1)
    }
  }).pipe(Effect.scoped, Effect.provideContext(database))

  const engine: RunningEngine = {
    id: identity.id,
    activeWorkerCount: dispatcher.running,
    problem: () => failures.problem ?? (heartbeat.isOverdue() ? "Its heartbeats are not getting through." : undefined),
    idle: Effect.raceFirst(idle, Effect.orDie(Deferred.await(lost))),
    rest: dispatcher.rest,
    stuck: Deferred.await(stuck),
    lost: Deferred.await(lost),
    drain,
  }
  return engine
})
