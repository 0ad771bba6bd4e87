/** What stands behind the promise-based `Engine`. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { databaseOptions } from "../define/database-options.ts"
import type { Enqueuer } from "../define/registry.ts"
import type { Duration } from "../input/duration.ts"
import type { Database } from "../store/connection/database.ts"
import { type DatabaseOptions, databaseLayer } from "../store/connection/open.ts"
import type { TaskEvent } from "../store/tasks/events.ts"
import { type Connection, makeConnection } from "../tasks/connection.ts"
import { enqueueDrafts } from "../tasks/enqueue.ts"
import { makeSnap, Snap, type SnapService } from "../tasks/snap.ts"
import type { RunningEngine } from "./engine.ts"
import { completesInTime, libraryLogging } from "./for-promises.ts"
import { otlpLayer } from "./otlp.ts"
import { type EngineLayerOptions, engineLayerOptions, startEngineFor } from "./service.ts"
import { checkedDuration, checkSettings, refuseUnknownOptions } from "./settings.ts"
import { drainOnRequest, stopRequests } from "./signals.ts"

/** How to set up an `Engine`. */
export interface EngineOptions extends EngineLayerOptions, DatabaseOptions {
  /** Stop gracefully on SIGINT and SIGTERM. Default: false, which installs no handler. */
  readonly handleSignals?: boolean | undefined
}

const engineOptions: Record<keyof EngineOptions, true> = {
  ...databaseOptions,
  handleSignals: true,
  ...engineLayerOptions,
}

/** An open database, and the engine on it once that is started. */
export class Embedded {
  private readonly options: EngineOptions
  private readonly connection: Connection<Snap | Database>
  private readonly readers = new Set<AsyncIterator<TaskEvent>>()
  private readonly scope = Scope.makeUnsafe()
  private starting: Promise<unknown> | undefined
  private engine: RunningEngine | undefined

  constructor(options: EngineOptions) {
    this.options = options
    const database = Layer.unwrap(Effect.as(refuseUnknownOptions(options, engineOptions), databaseLayer(options)))
    this.connection = makeConnection(
      Layer.mergeAll(Layer.provideMerge(Layer.effect(Snap, makeSnap), database), otlpLayer, libraryLogging),
      // Closing it would lose it.
      options.db === ":memory:" ? Number.POSITIVE_INFINITY : undefined,
    )
  }

  get activeWorkerCount(): number {
    return this.engine?.activeWorkerCount() ?? 0
  }

  readonly enqueue: Enqueuer = (drafts) => this.connection.run(enqueueDrafts(drafts))

  call<A>(use: (snap: SnapService) => Effect.Effect<A, unknown>): Promise<A> {
    return this.connection.run(Snap.use(use))
  }

  waitForCompletion(task: string | number, options: { readonly timeout?: Duration }): Promise<boolean> {
    return this.call((snap) => completesInTime(snap, task, options))
  }

  /** The reader is kept, since one that is left half way would otherwise outlive the engine. */
  async *events(after: number | undefined): AsyncGenerator<TaskEvent> {
    const services = Effect.map(this.connection.hold, (held) => Context.get(held, Snap).events({ after }))
    const reader = Stream.toAsyncIterable(Stream.unwrap(services))[Symbol.asyncIterator]()
    this.readers.add(reader)
    try {
      yield* { [Symbol.asyncIterator]: () => reader }
    } finally {
      this.readers.delete(reader)
    }
  }

  /** `onSignal` is called once a signal has drained the engine. */
  async start(onSignal: () => void): Promise<void> {
    const { options } = this
    this.starting ??= this.connection.run(
      Effect.gen({ self: this }, function* () {
        yield* this.connection.hold
        const engine = yield* startEngineFor(options)
        this.engine = engine
        if (!options.handleSignals) return
        const [requests, { stopTimeout }] = [yield* stopRequests, yield* checkSettings(options)]
        const drained = Effect.andThen(requests.first, drainOnRequest(requests, engine.drain, stopTimeout))
        yield* Effect.forkScoped(Effect.map(drained, onSignal))
      }).pipe(Scope.provide(this.scope)),
    )
    await this.starting
  }

  async stop(timeout: Duration | undefined): Promise<void> {
    await this.starting?.catch(() => {})
    const { engine } = this
    if (engine !== undefined && timeout !== undefined) {
      await Effect.runPromise(Effect.flatMap(checkedDuration("timeout", timeout), engine.drain))
    }
    await Effect.runPromise(Scope.close(this.scope, Exit.void))
    await Promise.all([...this.readers].map((reader) => reader.return?.()))
    await this.connection.close()
  }
}
