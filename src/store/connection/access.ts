/** What a PostgreSQL server lets snap's role do, and what an administrator must run where that is too little. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Stored, selectFirst } from "./database.ts"
import { StoreError } from "./errors.ts"
import { ownSchema } from "./schema.ts"
import { sql } from "./sql.ts"
import { snapshot } from "./transaction.ts"

/** Names are quoted, ready for a statement. */
const Access = Schema.Struct({
  role: Schema.String,
  database: Schema.String,
  schema: Schema.String,
  isReplica: Schema.Boolean,
  isReadOnly: Schema.Boolean,
  hasSchema: Schema.Boolean,
  mayUseSchema: Schema.Boolean,
  mayCreateTables: Schema.Boolean,
  closedRelations: Schema.Number,
  /** The owner of the tables, unless the role can act as that owner. */
  otherOwner: Schema.NullOr(Schema.String),
})
export type Access = typeof Access.Type

/** The privileges are in lower case, or `execute` would take this for a write. */
export const readAccess: Stored<Access | undefined> = selectFirst(
  Access,
  sql`
      SELECT quote_ident(current_user) AS role, quote_ident(current_database()) AS database,
        quote_ident(own.name) AS schema, pg_is_in_recovery() AS "isReplica",
        current_setting('default_transaction_read_only') = 'on' AS "isReadOnly", n.oid IS NOT NULL AS "hasSchema",
        COALESCE(has_schema_privilege(n.oid, 'USAGE'), FALSE) AS "mayUseSchema",
        COALESCE(has_schema_privilege(n.oid, 'CREATE'), FALSE) AS "mayCreateTables",
        (SELECT COUNT(*) FROM pg_class c WHERE c.relnamespace = n.oid AND CASE c.relkind
          WHEN 'r' THEN EXISTS (
            SELECT 1 FROM unnest(ARRAY['select', 'insert', 'update', 'delete']) AS needed
            WHERE NOT has_table_privilege(c.oid, needed) AND (c.relname <> 'migrations' OR needed = 'select'))
          WHEN 'S' THEN NOT has_sequence_privilege(c.oid, 'SELECT') END) AS "closedRelations",
        (SELECT MIN(quote_ident(pg_get_userbyid(c.relowner))) FROM pg_class c
          WHERE c.relnamespace = n.oid AND NOT pg_has_role(c.relowner, 'USAGE')) AS "otherOwner"
      FROM (SELECT CAST(${ownSchema} AS TEXT) AS name) own LEFT JOIN pg_namespace n ON n.nspname = own.name`,
)

/** Why nothing can be written, if so. Like the two below, it has no full stop at its end. */
export const writeObstacle = ({ isReplica, isReadOnly, role, database }: Access): string | undefined => {
  if (isReplica) return "The server is a read-only replica. Connect to the primary"
  return isReadOnly
    ? `Transactions are read-only here. Turn default_transaction_read_only off for the role ${role} and the database ${database}, unless your provider turned it on because the disk is full`
    : undefined
}

/** What daily work lacks. */
export const missingGrants = ({
  role,
  schema,
  hasSchema,
  mayUseSchema,
  closedRelations,
}: Access): string | undefined =>
  hasSchema && (!mayUseSchema || closedRelations > 0)
    ? `The role ${role} may not use all of the schema ${schema}. Have an administrator run: GRANT USAGE ON SCHEMA ${schema} TO ${role}; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO ${role}; GRANT SELECT ON ALL SEQUENCES IN SCHEMA ${schema} TO ${role}`
    : undefined

/** What a migration lacks. */
export const migrationObstacle = (access: Access): string | undefined => {
  const { role, schema, database, otherOwner } = access
  if (!access.hasSchema) {
    return `The role ${role} may not create snap's schema. Have an administrator run, in the database ${database}: CREATE SCHEMA ${schema} AUTHORIZATION ${role}`
  }
  if (otherOwner !== null) {
    return `The tables belong to ${otherOwner}, so the role ${role} can neither upgrade them nor import into them. Do those as ${otherOwner}, or have an administrator run: GRANT ${otherOwner} TO ${role}`
  }
  return access.mayCreateTables && access.mayUseSchema
    ? undefined
    : `The role ${role} may not create snap's tables. Have an administrator run: GRANT USAGE, CREATE ON SCHEMA ${schema} TO ${role}`
}

/** Adds the remedy to the server's refusal of `work`. */
export const withRemedy =
  (obstacleOf: (access: Access) => string | undefined) =>
  <A, E>(work: Stored<A, E>): Stored<A, E> =>
    Effect.catch(work, (error) =>
      Effect.gen(function* () {
        if (!(error instanceof StoreError && error.denied)) return yield* Effect.fail(error)
        const access = yield* Effect.orElseSucceed(readAccess, () => undefined)
        const remedy = access && (writeObstacle(access) ?? obstacleOf(access))
        const message = remedy ? `${error.message}. ${remedy}` : error.message
        return yield* new StoreError({ message, contended: false, denied: true })
      }),
    )

/** The tightest of the limits on the server, the database and the role. */
const Capacity = Schema.Struct({ setting: Schema.String, most: Schema.Number, free: Schema.Number })
export type Capacity = typeof Capacity.Type

/** The caller's own connection counts as free. */
export const readCapacity: Stored<Capacity | undefined> = selectFirst(
  Capacity,
  sql`
      WITH others AS (SELECT datid, usesysid FROM pg_stat_activity
        WHERE pid <> pg_backend_pid() AND datid IS NOT NULL AND usesysid IS NOT NULL)
      SELECT setting, most, GREATEST(most - used, 0) AS free
      FROM pg_roles r, pg_database d, LATERAL (VALUES
        ('max_connections', CAST(current_setting('max_connections') AS INT) - CASE WHEN r.rolsuper THEN 0 ELSE
          CAST(current_setting('superuser_reserved_connections') AS INT)
            + COALESCE(CAST(current_setting('reserved_connections', TRUE) AS INT), 0) END,
          (SELECT COUNT(*) FROM others)),
        ('the role''s CONNECTION LIMIT', CASE WHEN NOT r.rolsuper THEN r.rolconnlimit END,
          (SELECT COUNT(*) FROM others WHERE usesysid = r.oid)),
        ('the database''s CONNECTION LIMIT', CASE WHEN NOT r.rolsuper THEN d.datconnlimit END,
          (SELECT COUNT(*) FROM others WHERE datid = d.oid))) AS limits (setting, most, used)
      WHERE r.rolname = session_user AND d.datname = current_database() AND most >= 0
      ORDER BY most - used LIMIT 1`,
)

const Build = Schema.Struct({ version: Schema.String, major: Schema.Number, encoding: Schema.String })
export type Build = typeof Build.Type

/** Read in a transaction, which a pooler in statement mode refuses. */
export const readBuild: Stored<Build | undefined> = snapshot(
  selectFirst(
    Build,
    sql`SELECT current_setting('server_version') AS version, current_setting('server_encoding') AS encoding,
        CAST(current_setting('server_version_num') AS INT) / 10000 AS major`,
  ),
)
