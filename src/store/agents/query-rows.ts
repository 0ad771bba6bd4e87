/** Running a checked SELECT on a connection that already has the views. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { SqlClient } from "effect/sql/SqlClient"
import { driverMessage } from "../connection/errors.ts"

/** What to run. */
export const QueryRequest = Schema.Struct({
  file: Schema.String,
  /** What goes before the statement, such as a WITH clause. */
  prelude: Schema.String,
  select: Schema.String,
  params: Schema.Array(Schema.Union([Schema.String, Schema.Number, Schema.Null])),
  limit: Schema.Number,
})
export type QueryRequest = typeof QueryRequest.Type

/** What came of it. */
export const QueryReply = Schema.Union([
  Schema.Struct({ problem: Schema.String }),
  Schema.Struct({
    columns: Schema.Array(Schema.String),
    rows: Schema.Array(Schema.Record(Schema.String, Schema.Unknown)),
    truncated: Schema.Boolean,
  }),
])
export type QueryReply = typeof QueryReply.Type

const mostBytes = 4 * 1024 * 1024

const plain = (value: unknown): unknown => {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value)
  return value instanceof Uint8Array ? Buffer.from(value).toString("base64") : value
}

/** One row more than the limit is read, to know exactly whether any was left out. */
export const queryRows = (
  client: SqlClient,
  { prelude, select, params, limit }: QueryRequest,
): Effect.Effect<QueryReply> => {
  const run = (statement: string) =>
    client.unsafe<Record<string, unknown>>(`${prelude} ${statement}`, params).withoutTransform
  return Effect.gen(function* () {
    const found = yield* run(`SELECT * FROM (${select}) asked LIMIT ${limit + 1}`)
    // With no rows the drivers give no column names, but a join keeps one row of nulls.
    const [sample = {}] =
      found.length > 0
        ? found
        : yield* run(
            `SELECT asked.* FROM (SELECT 1) one LEFT JOIN (SELECT * FROM (${select}) whole LIMIT 0) asked ON TRUE`,
          )
    const rows = found
      .slice(0, limit)
      .map((row) => Object.fromEntries(Object.entries(row).map(([name, value]) => [name, plain(value)])))
    return JSON.stringify(rows).length > mostBytes
      ? { problem: `The result is over ${mostBytes / 2 ** 20} MiB. Select fewer rows or columns.` }
      : { columns: Object.keys(sample), rows, truncated: found.length > limit }
  }).pipe(Effect.catch((error) => Effect.succeed({ problem: driverMessage(error) })))
}
