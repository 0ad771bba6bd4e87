/** Which PostgreSQL schema holds snap's tables, and the names that keep two schemas in one database apart. */
import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import { DatabaseRefused } from "./errors.ts"
import { defaultSchema, literal, Sql, sql } from "./sql.ts"

/** `schema`, else `SNAP_SCHEMA`, else the default. */
const schemaName = (schema?: string): string => schema || process.env.SNAP_SCHEMA || defaultSchema

/** {@link schemaName}, unless it is the default. */
export const unusualSchema = (schema?: string): string | undefined =>
  schemaName(schema) === defaultSchema ? undefined : schemaName(schema)

/** {@link schemaName}, checked. PostgreSQL's names have 63 bytes, and the channel's adds eight to the schema's. */
export const chooseSchema = (given?: string): Effect.Effect<string, DatabaseRefused> =>
  Effect.suspend(() => {
    const schema = schemaName(given)
    const refused = (rule: string) =>
      new DatabaseRefused({ message: `The schema (SNAP_SCHEMA) ${rule}, not ${JSON.stringify(schema)}.` })
    if (!/^[\w-]{1,55}$/.test(schema)) return refused('must be at most 55 letters, digits, "_" and "-"')
    if (/^(public$|information_schema$|pg_)/.test(schema)) return refused("must be one that only snap uses")
    return Effect.succeed(schema)
  })

/** The schema's name as a value: sql`WHERE table_schema = ${ownSchema}`. */
export const ownSchema: Sql = new Sql((rendering) => sql`${rendering.schema}`.writeTo(rendering))

/** PostgreSQL's channel for "something changed". */
export const notifyChannel = (schema: string = defaultSchema): string => `${schema}_changes`

/** The first release's only lock, "snap" in ASCII, which its processes must still meet. */
const releasedGraphKey = 0x736e6170

const keyOf = (schema: string, name: string): number =>
  schema === defaultSchema && name === "graph"
    ? releasedGraphKey
    : createHash("sha256").update(`snap ${schema} ${name}`).digest().readIntBE(0, 6)

/**
 * The BIGINT key of this schema's advisory lock `name`: sql`SELECT pg_advisory_xact_lock(${lockKey("graph")})`.
 * Advisory locks span the database, so each schema has keys of its own.
 */
export const lockKey = (name: string): Sql =>
  new Sql((rendering) => sql`CAST(${keyOf(rendering.schema, name)} AS BIGINT)`.writeTo(rendering))

/** The schema's name as an identifier. */
export const quotedSchema: Sql = new Sql((rendering) => literal(`"${rendering.schema}"`).writeTo(rendering))
