/** What the database can say about its own state. */
import * as Effect from "effect/Effect"
import { execute, type Stored } from "./database.ts"
import { byDialect, type Sql, sql } from "./sql.ts"

const firstText = (statement: Sql): Stored<string | undefined> =>
  Effect.map(execute(statement), ([row]) => row && String(Object.values(row)[0]))

export const serverVersion: Stored<string | undefined> = firstText(
  byDialect({ sqlite: sql`SELECT sqlite_version()`, postgres: sql`SELECT current_setting('server_version')` }),
)

/** SQLite's first complaint about the file, or "ok". */
export const sqliteIntegrity: Stored<string | undefined> = firstText(sql`PRAGMA quick_check(1)`)

/** The newest input that has a secret, to try the key on. */
export const newestSealedInput: Stored<string | undefined> = firstText(
  sql`SELECT t.input FROM snap.tasks t WHERE t.input LIKE ${'%"$snap":"sealed"%'} ORDER BY t.num DESC LIMIT 1`,
)
