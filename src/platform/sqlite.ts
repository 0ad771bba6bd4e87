import * as Effect from "effect/Effect"
import * as Reactivity from "effect/reactivity/Reactivity"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { loadSqliteQuietly } from "./node.ts"
import { runtime } from "./runtime.ts"

export interface SqliteOptions {
  readonly filename: string
  readonly readonly?: boolean
  /** Milliseconds for which the driver itself waits for a lock, blocking the event loop. */
  readonly busyTimeout: number
}

const preparedStatements = 500

/** Connects to a SQLite file with this runtime's driver, and leaves its journal mode as it is. */
export const connectSqlite = Effect.fnUntraced(function* (
  options: SqliteOptions,
): Effect.fn.Return<SqlClient, SqlError, Scope.Scope> {
  const settings = { ...options, disableWAL: true }
  const reactivity = yield* Reactivity.make
  const withReactivity = Effect.provideService(Reactivity.Reactivity, reactivity)
  if (runtime === "bun") {
    const [{ Database }, driver] = yield* Effect.promise(() =>
      Promise.all([import("bun:sqlite"), import("@effect/sql-sqlite-bun/SqliteClient")]),
    )
    // Bun keeps 20 prepared statements by default, fewer than a busy engine cycles through.
    Database.MAX_QUERY_CACHE_SIZE = Math.max(Database.MAX_QUERY_CACHE_SIZE, preparedStatements)
    return yield* withReactivity(driver.make(settings))
  }
  loadSqliteQuietly()
  const driver = yield* Effect.promise(() => import("@effect/sql-sqlite-node/SqliteClient"))
  return yield* withReactivity(driver.make({ ...settings, prepareCacheSize: preparedStatements }))
})
