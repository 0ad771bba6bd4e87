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

const tooLarge = { problem: `The result is over ${mostBytes / 2 ** 20} MiB. Select fewer rows or columns.` }

/** The database measures rows in its own text, which can be three times as long as their JSON. */
const mostSent = mostBytes * 4
const overflow = "snap: too large"
const hasNext = "snap: has next"

/**
 * The drivers hold all of a result before they give any of it. So the database keeps a running total, and fails at the
 * row that takes it too far. It also looks one row ahead, to say exactly whether any was left out.
 */
const bounded = (select: string, limit: number, sqliteColumns: ReadonlyArray<string> | undefined): string => {
  const bytes =
    sqliteColumns
      ?.map((name) => `COALESCE(length(CAST(asked."${name.replaceAll('"', '""')}" AS BLOB)), 0)`)
      .join(" + ") ?? "octet_length(CAST(ROW(asked.*) AS TEXT))"
  const verdict = `CASE WHEN SUM(${bytes}) OVER so_far > ${mostSent} THEN '${overflow}' ELSE '0' END`
  // Neither database has a function that raises an error, but both quote the text that they cannot parse.
  const zero = sqliteColumns ? `json_extract('[0]', '$[' || ${verdict} || ']')` : `CAST(${verdict} AS INTEGER)`
  return `SELECT asked.*, ${zero} + COUNT(*) OVER (ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING) - 1 AS "${hasNext}"
    FROM (SELECT * FROM (${select}) whole LIMIT ${limit + 1}) asked
    WINDOW so_far AS (ROWS UNBOUNDED PRECEDING) LIMIT ${limit}`
}

export const queryRows = (
  client: SqlClient,
  { prelude, select, params, limit }: QueryRequest,
): Effect.Effect<QueryReply> => {
  const run = (statement: string) =>
    client.unsafe<Record<string, unknown>>(`${prelude} ${statement}`, params).withoutTransform
  return Effect.gen(function* () {
    // With no rows the drivers give no column names, but a join keeps one row of nulls.
    const [sample = {}] = yield* run(
      `SELECT asked.* FROM (SELECT 1) one LEFT JOIN (SELECT * FROM (${select}) whole LIMIT 0) asked ON TRUE`,
    )
    const columns = Object.keys(sample)
    const found = yield* run(
      bounded(select, limit, client.onDialectOrElse({ pg: () => undefined, orElse: () => columns })),
    )
    const rows = found.map((row) => Object.fromEntries(columns.map((name) => [name, plain(row[name])])))
    return JSON.stringify(rows).length > mostBytes
      ? tooLarge
      : { columns, rows, truncated: Number(found.at(-1)?.[hasNext]) === 1 }
  }).pipe(
    Effect.catch((error) => {
      const problem = driverMessage(error)
      return Effect.succeed(problem.includes(overflow) ? tooLarge : { problem })
    }),
  )
}
