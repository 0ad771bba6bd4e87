/** The schema as the database reports it, so that a new column travels without a change here. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Database, execute, type Stored, selectAll, selectNumber } from "../connection/database.ts"
import { ownSchema } from "../connection/schema.ts"
import { byDialect, type ColumnType, literal, sql } from "../connection/sql.ts"
import { OptionalText } from "../tasks/rows.ts"
import { carriedTables } from "./tables.ts"

/** A column that travels. */
export interface Column {
  readonly name: string
  readonly type: ColumnType
  /** Whether a row must give it. */
  readonly isRequired: boolean
  readonly fallback: number | undefined
}

const Described = Schema.Struct({
  owner: Schema.String,
  name: Schema.String,
  type: Schema.String,
  required: Schema.Number,
  fallback: OptionalText,
})

/** Every column of every table of snap's, less SQLite's full-text indexes. */
export const allColumns: Stored<Array<typeof Described.Type>> = selectAll(
  Described,
  byDialect({
    sqlite: sql`
      SELECT substr(t.name, 6) AS owner, c.name, c.type, c."notnull" OR c.pk > 0 AS required, c.dflt_value AS fallback
      FROM pragma_table_list t, pragma_table_info(t.name) c
      WHERE t.type = 'table' AND t.name GLOB 'snap_*' ORDER BY t.name, c.cid`,
    postgres: sql`
      SELECT CAST(table_name AS TEXT) AS owner, CAST(column_name AS TEXT) AS name, upper(data_type) AS type,
        CASE WHEN is_nullable = 'NO' THEN 1 ELSE 0 END AS required, CAST(column_default AS TEXT) AS fallback
      FROM information_schema.columns WHERE table_schema = ${ownSchema} ORDER BY table_name, ordinal_position`,
  }),
)

/** The columns that travel, by table. */
export const carriedColumns: Stored<ReadonlyMap<string, ReadonlyArray<Column>>> = Effect.map(
  allColumns,
  (all) =>
    new Map(
      Object.entries(carriedTables).map(([table, { transient = [] }]) => [
        table,
        all
          .filter(({ owner, name }) => owner === table && !transient.includes(name))
          .map(
            ({ name, type, required, fallback }): Column => ({
              name,
              type: type === "TEXT" ? "TEXT" : "BIGINT",
              isRequired: required === 1 && fallback === null,
              fallback: fallback === null ? undefined : Number(fallback),
            }),
          ),
      ]),
    ),
)

const sequenceOf = (table: string, column: string) => literal(`snap.${table}_${column}_seq`)

/** The highest number that a generated column has given out, even to rows that are gone. */
export const lastSerial = (table: string, column: string): Stored<number> =>
  Effect.map(
    selectNumber(
      byDialect({
        sqlite: sql`SELECT seq FROM sqlite_sequence WHERE name = ${`snap_${table}`}`,
        postgres: sql`SELECT CASE WHEN is_called THEN last_value ELSE last_value - 1 END FROM ${sequenceOf(table, column)}`,
      }),
    ),
    (last) => last ?? 0,
  )

/** Makes a generated column go on after `last`, unless it is further already. A rollback undoes it. */
export const continueAfter = Effect.fnUntraced(function* (table: string, column: string, last: number) {
  if (last <= (yield* lastSerial(table, column))) return
  if ((yield* Database).dialect === "postgres") {
    yield* execute(sql`ALTER SEQUENCE ${sequenceOf(table, column)} RESTART WITH ${literal(String(last + 1))}`)
    return
  }
  yield* execute(sql`DELETE FROM sqlite_sequence WHERE name = ${`snap_${table}`}`)
  yield* execute(sql`INSERT INTO sqlite_sequence (name, seq) VALUES (${`snap_${table}`}, CAST(${last} AS BIGINT))`)
})
