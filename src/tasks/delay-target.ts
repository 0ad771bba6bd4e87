import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { Scope } from "effect/Scope"
import { type Enqueuer, registry } from "../define/registry.ts"
import { Database } from "../store/connection/database.ts"
import { enqueueDrafts } from "./enqueue.ts"

/**
 * Sends `definition.delay()` to this database while the scope is open. The latest engine comes first, and a client
 * only if there is no engine. Afterwards, calls still go to the database that was closed last.
 */
export const receiveDelayedTasks = (as: "engine" | "client"): Effect.Effect<void, never, Database | Scope> =>
  Effect.gen(function* () {
    const database = yield* Database
    const enqueue: Enqueuer = (drafts) =>
      Effect.runPromise(Effect.provideService(enqueueDrafts(drafts), Database, database))
    if (as === "engine") registry.engines.push(enqueue)
    else registry.engines.unshift(enqueue)
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        registry.engines.splice(registry.engines.indexOf(enqueue), 1)
        if (database.address !== undefined)
          registry.lastDatabase = { db: Redacted.value(database.address), schema: database.schema }
      }),
    )
  })
