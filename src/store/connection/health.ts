/** What the database can say about its own state. */
import * as Effect from "effect/Effect"
import { formatDuration } from "../../input/duration.ts"
import { Database, execute, now, onOwnConnection, type Stored } from "./database.ts"
import { StoreError } from "./errors.ts"
import { byDialect, type Sql, sql } from "./sql.ts"

const firstText = (statement: Sql): Stored<string | undefined> =>
  Effect.map(execute(statement), ([row]) => row && String(Object.values(row)[0]))

export const serverVersion: Stored<string | undefined> = firstText(
  byDialect({ sqlite: sql`SELECT sqlite_version()`, postgres: sql`SELECT current_setting('server_version')` }),
)

/** SQLite's first complaint about the file, or "ok". */
export const sqliteIntegrity: Stored<string | undefined> = firstText(sql`PRAGMA quick_check(1)`)

const patienceWithFile = 3000

/** The database's clock. Fails within a few seconds if it does not answer, or if another call waits on it in vain. */
export const timeIfAnswering: Stored<number> = Database.use(({ label, server }) => {
  const duration = server?.patience ?? patienceWithFile
  const message = `The database ${label} has not answered for ${formatDuration(duration)}.`
  const silent = Effect.fail(new StoreError({ message, contended: false }))
  if (server?.isStalled()) return silent
  const asked = onOwnConnection(Effect.andThen(execute(sql`SELECT 1 FROM snap.migrations LIMIT 1`), now))
  return Effect.timeoutOrElse(asked, { duration, orElse: () => silent })
})

/** Whether a transaction of this process has been under way across the network for longer than `millis`. */
export const hasSlowTransaction = (millis: number): Effect.Effect<boolean, never, Database> =>
  Database.useSync(({ server }) =>
    [...(server?.underWay ?? [])].some(({ began }) => performance.now() - began > millis),
  )
