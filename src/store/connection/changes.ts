/** Waiting for the database to change, whichever process changes it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"

/** One party's view of changes. */
export interface Watcher {
  /**
   * Returns once something may have changed since it last returned (or since the watcher was made), or after
   * `atMost` milliseconds. It can return for nothing, so look before acting.
   */
  readonly next: (atMost?: number) => Effect.Effect<void>
  /** Makes `next` return. */
  readonly wake: () => void
  /** Forgets what has happened so far, for a caller that is about to look anyway. */
  readonly forget: Effect.Effect<void>
  /** Runs the watcher's own writes, which need not wake it. */
  readonly unheard: <A, E, R>(writes: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
}

export interface Changes {
  /** Wakes the watchers in this process. */
  readonly publish: Effect.Effect<void>
  /** `interval` is the shortest wait between looks for other processes' changes, in milliseconds. */
  readonly watch: (interval?: number) => Effect.Effect<Watcher, never, Scope.Scope>
}

/** How one kind of database learns of other processes' changes. */
export interface ChangeSource {
  /** Runs while anyone watches, and calls `signal` for each change that it hears of. */
  readonly listen?: (signal: () => void) => Effect.Effect<never>
  /** A cheap figure that differs after another process has committed. Without one, every look counts as a change. */
  readonly version?: Effect.Effect<unknown>
  /** The longest wait between looks, in milliseconds. */
  readonly slowestLook: number
}

const Writer = Context.Reference<Latch.Latch | undefined>("snap/Writer", { defaultValue: () => undefined })

export const makeChanges = (source: ChangeSource): Changes => {
  /** Each watcher's latch, with its interval. */
  const watchers = new Map<Latch.Latch, number>()
  const signal = (except?: Latch.Latch): void => {
    for (const latch of watchers.keys()) if (latch !== except) latch.openUnsafe()
  }
  const interval = (): number =>
    watchers.values().reduce((least, each) => Math.min(least, each), Number.POSITIVE_INFINITY)

  // One loop serves all watchers, and runs only while there are any.
  let looking: { readonly fiber: Fiber.Fiber<unknown>; readonly started: Latch.Latch } | undefined
  const join = (latch: Latch.Latch, wanted: number): Effect.Effect<Latch.Latch> =>
    Effect.sync(() => {
      watchers.set(latch, wanted)
      if (looking !== undefined) return looking.started
      const started = Latch.makeUnsafe(false)
      // A fiber of its own: the first watcher may be inside a transaction, or leave before the others.
      looking = { started, fiber: Effect.runFork(look(source, interval, () => signal(), started)) }
      return started
    })
  const leave = (latch: Latch.Latch): Effect.Effect<void> =>
    Effect.suspend(() => {
      watchers.delete(latch)
      if (watchers.size > 0 || looking === undefined) return Effect.void
      const { fiber } = looking
      looking = undefined
      return Fiber.interrupt(fiber)
    })

  const watch = Effect.fnUntraced(function* (wanted = 10) {
    const changed = Latch.makeUnsafe(false)
    const started = yield* Effect.acquireRelease(join(changed, wanted), () => leave(changed))
    yield* started.await

    const wake = (): void => void changed.openUnsafe()
    const consume = Effect.sync(() => void changed.closeUnsafe())
    const next = (atMost?: number): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (changed.isOpen()) return consume
        const woken = atMost === undefined ? changed.await : Effect.raceFirst(changed.await, Effect.sleep(atMost))
        return Effect.andThen(woken, consume)
      })
    return { next, wake, forget: consume, unheard: Effect.provideService(Writer, changed) } satisfies Watcher
  })

  return { publish: Effect.map(Writer, signal), watch }
}

/** Opens `started` once the first reading is taken, after which no change slips by. */
const look = Effect.fnUntraced(function* (
  source: ChangeSource,
  interval: () => number,
  signal: () => void,
  started: Latch.Latch,
) {
  if (source.listen) yield* Effect.forkChild(source.listen(signal))
  let seen = source.version && (yield* source.version)
  started.openUnsafe()
  for (let wait = 0; ; ) {
    yield* Effect.sleep(Math.max(interval(), source.version ? wait : source.slowestLook))
    const current = source.version && (yield* source.version)
    const changed = source.version === undefined || current !== seen
    wait = changed ? 0 : Math.min(source.slowestLook, Math.max(interval(), wait) * 2)
    seen = current
    if (changed) signal()
  }
})
