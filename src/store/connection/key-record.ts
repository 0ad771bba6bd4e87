/** What a database knows of the key for its secrets. */
import * as Effect from "effect/Effect"
import { execute, type Stored } from "./database.ts"
import { literal, type Sql, sql } from "./sql.ts"

export const storedFingerprint: Stored<string | undefined> = Effect.map(
  execute(sql`SELECT fingerprint FROM snap.secret_key`),
  ([row]) => row && String(row.fingerprint),
)

/** Gives the fingerprint that the database has afterwards. Unless it `replaces`, the first of several stays. */
export const storeFingerprint = (fingerprint: string, replaces: boolean): Stored<string | undefined> =>
  Effect.andThen(
    execute(sql`
      INSERT INTO snap.secret_key (id, fingerprint) VALUES (1, ${fingerprint})
      ON CONFLICT (id) ${replaces ? sql`DO UPDATE SET fingerprint = excluded.fingerprint` : sql`DO NOTHING`}`),
    storedFingerprint,
  )

const oldestAndNewest = (table: string, column: string, order: string, condition: Sql = sql`TRUE`) =>
  Effect.map(
    Effect.forEach(["ASC", "DESC"], (direction) =>
      execute(sql`
        SELECT ${literal(column)} AS value FROM ${literal(`snap.${table}`)}
        WHERE ${condition} AND ${literal(column)} LIKE ${'%{"$snap":"sealed"%'}
        ORDER BY ${literal(`${order} ${direction}`)} LIMIT 1`),
    ),
    (found) => found.flat().map(({ value }) => String(value)),
  )

const together = (samples: ReadonlyArray<Stored<Array<string>>>): Stored<Array<string>> =>
  Effect.map(Effect.all(samples), (all) => [...new Set(all.flat())])

/** Some values with secrets from each place that can hold them, to try a key on. None if there are none. */
export const sealedSamples: Stored<Array<string>> = together([
  oldestAndNewest("tasks", "input", "num"),
  oldestAndNewest("tasks", "result", "num"),
  oldestAndNewest("checkpoints", "state", "task_num"),
  oldestAndNewest("checkpoints", "step", "task_num"),
  oldestAndNewest("signals", "value", "id"),
  oldestAndNewest("runs", "params", "created_at"),
  oldestAndNewest("runs", "result", "created_at"),
])

/** The same for the inputs of tasks that have yet to run. */
export const awaitedSamples: Stored<Array<string>> = together([
  oldestAndNewest("tasks", "input", "num", sql`ended_at IS NULL`),
  oldestAndNewest("tasks", "input", "num", sql`paused_by = 'key'`),
])
