/** The user's own names for steps. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, type Stored, selectAll } from "../../connection/database.ts"
import { sql } from "../../connection/sql.ts"
import { write } from "../../connection/transaction.ts"

/** Steps by alias. */
export const storedAliases: Stored<Map<string, string>> = Effect.map(
  selectAll(
    Schema.Struct({ alias: Schema.String, step: Schema.String }),
    sql`SELECT a.alias, a.step FROM snap.step_aliases a ORDER BY a.alias`,
  ),
  (rows) => new Map(rows.map(({ alias, step }) => [alias, step])),
)

/** Adds an alias, or points it at another step. */
export const storeAlias = (alias: string, step: string): Stored<unknown> =>
  write(
    execute(sql`
    INSERT INTO snap.step_aliases (alias, step) VALUES (${alias}, ${step})
    ON CONFLICT (alias) DO UPDATE SET step = excluded.step`),
  )

/** Says whether there was one. */
export const deleteAlias = (alias: string): Stored<boolean> =>
  Effect.map(
    write(execute(sql`DELETE FROM snap.step_aliases WHERE alias = ${alias} RETURNING alias`)),
    (rows) => rows.length > 0,
  )
