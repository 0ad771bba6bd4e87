/** What stands behind a `Client`. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { databaseOptions } from "../define/database-options.ts"
import type { Enqueuer } from "../define/registry.ts"
import { completesInTime, libraryLogging } from "../engine/for-promises.ts"
import { refuseUnknownOptions } from "../engine/settings.ts"
import type { Duration } from "../input/duration.ts"
import { type Connection, makeConnection } from "../tasks/connection.ts"
import { type Database, databaseLayer } from "../tasks/database.ts"
import { enqueueDrafts, InvalidInput } from "../tasks/enqueue.ts"
import { optionsCheck } from "../tasks/options.ts"
import { makeRuns, type RunsService } from "../tasks/runs.ts"
import { makeSnap, type SnapService } from "../tasks/snap.ts"
import type { ClientOptions, CompleteOptions } from "./client.ts"

export interface Services {
  readonly snap: SnapService
  readonly runs: RunsService
}
class ClientServices extends Context.Service<ClientServices, Services>()("snap/ClientServices") {}

export type Work<A> = Effect.Effect<A, unknown, Database>

/** Long enough that a server's requests share connections, and short enough that a script which forgets `close` ends. */
const idleMillis = 10_000

/** A `key` that is there must be text: a missing parameter of a request must not widen a step to its whole run. */
const decodeTarget = Schema.decodeUnknownEffect(
  Schema.Union([
    Schema.String,
    Schema.Number,
    Schema.Struct({ run: Schema.String, key: Schema.optionalKey(Schema.String) }),
  ]),
  { onExcessProperty: "error" },
)

/** The id or number that the services know a target by. */
const referenceTo = Effect.fnUntraced(function* (runs: RunsService, given: unknown) {
  const message = "Name a task by its id or number, a step as { run, key }, or a run as { run }, where both are text."
  const target = yield* Effect.mapError(decodeTarget(given), (cause) => new InvalidInput({ message, cause }))
  if (typeof target !== "object") return String(target)
  if (target.key !== undefined) return yield* runs.step(target.run, target.key)
  return yield* Effect.as(runs.status(target.run), target.run)
})

const checkComplete = optionsCheck("complete", {
  result: Schema.Unknown,
  by: Schema.NonEmptyString,
  force: Schema.Boolean,
})

const databaseOf = (options: ClientOptions) =>
  Layer.unwrap(Effect.as(refuseUnknownOptions(options, databaseOptions, "A client"), databaseLayer(options)))

export class OpenClient {
  private readonly connection: Connection<ClientServices | Database>
  private readonly underWay = new Set<Promise<unknown>>()

  constructor(options: ClientOptions, database: Layer.Layer<Database, unknown> = databaseOf(options)) {
    const services = Layer.effect(ClientServices, Effect.all({ snap: makeSnap, runs: makeRuns }))
    this.connection = makeConnection(
      Layer.merge(Layer.provideMerge(services, database), libraryLogging),
      // Closing it would lose it.
      options.db === ":memory:" ? Number.POSITIVE_INFINITY : idleMillis,
      "The client was closed.",
    )
  }

  /** For work that waits for a worker, which closing interrupts. */
  wait<A>(use: (services: Services) => Work<A>): Promise<A> {
    return this.connection.run(ClientServices.use(use))
  }

  /** For all other work, which closing lets finish. */
  call<A>(use: (services: Services) => Work<A>): Promise<A> {
    const call = this.wait(use).finally(() => this.underWay.delete(call))
    this.underWay.add(call)
    return call
  }

  onTask<A>(target: unknown, use: (services: Services, reference: string) => Work<A>): Promise<A> {
    return this.call((services) => Effect.flatMap(referenceTo(services.runs, target), (id) => use(services, id)))
  }

  readonly enqueue: Enqueuer = (drafts) => this.call(() => enqueueDrafts(drafts))

  waitForCompletion(task: string | number, options: { readonly timeout?: Duration }): Promise<boolean> {
    return this.wait(({ snap }) => completesInTime(snap, task, options))
  }

  complete(task: unknown, options: CompleteOptions): Promise<unknown> {
    return this.onTask(task, (_, reference) =>
      Effect.gen(function* () {
        yield* checkComplete(options)
        const { by = "client", ...rest } = options
        // Most clients never need the playbooks.
        const { Agents } = yield* Effect.promise(() => import("../agents/agents.ts"))
        const completing = Agents.use((agents) => agents.complete({ kind: "person", id: by }, reference, rest))
        return yield* Effect.provide(completing, Agents.layer)
      }),
    )
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.underWay)
    await this.connection.close()
  }
}
