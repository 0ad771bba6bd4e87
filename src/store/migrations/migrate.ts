/** Bringing a database up to this version's schema. */

import * as Effect from "effect/Effect"
import { migrationObstacle, missingGrants, withRemedy } from "../connection/access.ts"
import { Database, execute, exists, now, type Stored, selectNumber, tell } from "../connection/database.ts"
import { DatabaseRefused } from "../connection/errors.ts"
import { ownSchema, quotedSchema } from "../connection/schema.ts"
import { byDialect, defaultSchema, literal, sql } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"
import { graph } from "./1-graph.ts"
import { agents } from "./2-agents.ts"
import { spend } from "./3-spend.ts"
import { estimates } from "./4-estimates.ts"
import { warnings } from "./5-warnings.ts"
import { withheldChildren } from "./6-withheld.ts"
import { gates } from "./7-gates.ts"
import { claims } from "./8-claims.ts"
import { rechecks } from "./9-rechecks.ts"
import { receipts } from "./10-receipts.ts"
import { keptGates } from "./11-kept-gates.ts"
import { totals } from "./12-totals.ts"
import { secretKey } from "./13-secret-key.ts"
import { worstCases } from "./14-worst-cases.ts"
import { batchFiles } from "./15-batch-files.ts"
import { keys } from "./16-keys.ts"
import { failures } from "./17-failures.ts"
import { waits } from "./18-waits.ts"
import type { Migration } from "./migration.ts"

/** In order. A released migration never changes; a new one goes at the end. */
export const migrations: ReadonlyArray<Migration> = [
  graph,
  agents,
  spend,
  estimates,
  warnings,
  withheldChildren,
  gates,
  claims,
  rechecks,
  receipts,
  keptGates,
  totals,
  secretKey,
  worstCases,
  batchFiles,
  keys,
  failures,
  waits,
]

export const schemaVersion: number = migrations.length

const storedVersion: Stored<number, DatabaseRefused> = Effect.gen(function* () {
  const initialised = yield* exists(
    byDialect({
      sqlite: sql`SELECT 1 FROM sqlite_master WHERE name = 'snap_migrations'`,
      postgres: sql`SELECT 1 FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE n.nspname = ${ownSchema} AND c.relname = 'migrations' AND a.attname = 'applied_at'`,
    }),
  )
  const version = initialised ? ((yield* selectNumber(sql`SELECT MAX(version) FROM snap.migrations`)) ?? 0) : 0
  if (version <= schemaVersion) return version
  const { label } = yield* Database
  return yield* new DatabaseRefused({
    message: `The database ${label} was written by a newer snap (schema ${version}; this one knows ${schemaVersion}). Upgrade snap to open it.`,
  })
})

/** Whether the schema is this version's. Refuses one from a newer snap. Writes nothing. */
export const isCurrent: Stored<boolean, DatabaseRefused> = storedVersion.pipe(
  Effect.map((version) => version === schemaVersion),
  withRemedy(missingGrants),
)

/** Backups and restores take every table of the schema for snap's. The first release let others into `snap`. */
const refuseSharedSchema: Stored<void, DatabaseRefused> = Effect.gen(function* () {
  const { label, schema = defaultSchema } = yield* Database
  if (schema === defaultSchema || !(yield* exists(sql`SELECT 1 FROM pg_tables WHERE schemaname = ${ownSchema}`))) return
  return yield* new DatabaseRefused({
    message: `The schema "${schema}" of the database ${label} holds tables that are not snap's. Give SNAP_SCHEMA a schema of its own.`,
  })
})

/** Applies what is missing in one transaction. Of many processes that start at once, one does the work. */
export const migrate = Effect.fnUntraced(function* (allowed: boolean) {
  const { dialect, label, schema = defaultSchema } = yield* Database
  if (!allowed) {
    return yield* new DatabaseRefused({
      message: `The database ${label} lacks this version's tables, and autoInitialize is off. Start an engine with it on, once.`,
    })
  }
  const isNew = yield* transaction(
    "graph",
    Effect.gen(function* () {
      const version = yield* storedVersion
      if (version === 0) {
        // Asking first lets a role without CREATE on the database use a schema that was made for it.
        if (dialect === "postgres" && !(yield* exists(sql`SELECT 1 FROM pg_namespace WHERE nspname = ${ownSchema}`))) {
          yield* execute(sql`CREATE SCHEMA ${quotedSchema}`)
        }
        yield* refuseSharedSchema
        yield* execute(sql`CREATE TABLE snap.migrations (version BIGINT PRIMARY KEY, applied_at BIGINT NOT NULL)`)
      }
      for (const [index, migration] of migrations.entries()) {
        if (index < version) continue
        for (const statement of migration(dialect)) yield* execute(literal(statement))
        yield* execute(sql`INSERT INTO snap.migrations (version, applied_at) VALUES (${index + 1}, ${yield* now})`)
      }
      return version === 0
    }),
  ).pipe(withRemedy(migrationObstacle))
  // A mistyped name would otherwise pass for an environment that has no tasks.
  if (isNew && dialect === "postgres" && schema !== defaultSchema)
    yield* tell(Effect.logWarning(`Made snap's tables in ${label}, which had none.`))
})
