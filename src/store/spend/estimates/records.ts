/** Estimates, and the history that they become. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, type Stored, selectAll, selectFirst, selectNumber } from "../../connection/database.ts"
import { among, columnsOf, rowsOf, type Sql, sql } from "../../connection/sql.ts"
import { write } from "../../connection/transaction.ts"
import { OptionalNumber, OptionalText } from "../../tasks/rows.ts"
import { EstimatedPlan, Outcome } from "./figures.ts"

/** The columns are explained in the migration that adds them. */
export const EstimateRow = Schema.Struct({
  id: Schema.String,
  session: OptionalText,
  project: OptionalText,
  createdAt: Schema.Number,
  closedAt: OptionalNumber,
  recordedAt: OptionalNumber,
  excluded: Schema.Number,
  plan: Schema.fromJsonString(EstimatedPlan),
  outcome: Schema.fromJsonString(Outcome),
})
export type EstimateRow = typeof EstimateRow.Type

const select = (rest: Sql): Sql => sql`SELECT ${columnsOf(EstimateRow, "e")} FROM snap.estimates e ${rest}`

/** By its id. */
export const findEstimate = (id: string): Stored<EstimateRow | undefined> =>
  selectFirst(EstimateRow, select(sql`WHERE e.id = ${id}`))

/** The estimate that a session is working on. */
export const openEstimateOf = (session: string): Stored<EstimateRow | undefined> =>
  selectFirst(EstimateRow, select(sql`WHERE e.session = ${session} AND e.closed_at IS NULL`))

/** The latest estimates made in a folder since a time, open or not, newest first. */
export const latestEstimatesIn = (project: string, since: number): Stored<Array<EstimateRow>> =>
  selectAll(
    EstimateRow,
    select(sql`WHERE e.project = ${project} AND e.created_at >= ${since} ORDER BY e.num DESC LIMIT 100`),
  )

/** The latest estimates that have an actual cost, oldest first. */
export const recordedEstimates = (limit = Number.MAX_SAFE_INTEGER): Stored<Array<EstimateRow>> =>
  Effect.map(
    selectAll(
      EstimateRow,
      select(sql`WHERE e.recorded_at IS NOT NULL ORDER BY e.recorded_at DESC, e.num DESC LIMIT ${limit}`),
    ),
    (rows) => rows.reverse(),
  )

const idsOf = (statement: Sql): Stored<Array<string>> =>
  Effect.map(selectAll(Schema.Struct({ id: Schema.String }), sql`${statement} RETURNING id`), (rows) =>
    rows.map(({ id }) => id),
  )

/** Stores those whose id is new, and gives their ids. */
export const insertEstimates = (rows: ReadonlyArray<EstimateRow>): Stored<Array<string>> =>
  idsOf(sql`
    INSERT INTO snap.estimates (id, session, project, created_at, closed_at, recorded_at, excluded, plan, outcome)
    SELECT * FROM ${rowsOf(rows, {
      id: ["TEXT", (row) => row.id],
      session: ["TEXT", (row) => row.session],
      project: ["TEXT", (row) => row.project],
      created_at: ["BIGINT", (row) => row.createdAt],
      closed_at: ["BIGINT", (row) => row.closedAt],
      recorded_at: ["BIGINT", (row) => row.recordedAt],
      excluded: ["BIGINT", (row) => row.excluded],
      plan: ["TEXT", (row) => JSON.stringify(row.plan)],
      outcome: ["TEXT", (row) => JSON.stringify(row.outcome)],
    })} r WHERE TRUE ON CONFLICT (id) DO NOTHING`)

/** Writes what can change of an estimate as its work goes on. */
export const updateEstimate = (row: EstimateRow): Stored<unknown> =>
  execute(sql`
    UPDATE snap.estimates
    SET session = ${row.session}, closed_at = ${row.closedAt}, recorded_at = ${row.recordedAt},
      outcome = ${JSON.stringify(row.outcome)}
    WHERE id = ${row.id}`)

/** Excludes records from learning, or restores them, all or none. `unknown` gives the error for an id not in the history. */
export const setExcluded = <E>(
  ids: ReadonlyArray<string>,
  excluded: boolean,
  unknown: (id: string) => E,
): Stored<Array<string>, E> =>
  write(
    Effect.gen(function* () {
      const found = yield* idsOf(
        sql`UPDATE snap.estimates SET excluded = ${Number(excluded)} WHERE id ${among(ids)} AND recorded_at IS NOT NULL`,
      )
      const missing = ids.find((id) => !found.includes(id))
      return missing === undefined ? found : yield* Effect.fail(unknown(missing))
    }),
  )

/** Deletes the history, and gives its ids. Work in progress and the ledger stay. */
export const deleteClosedRecords: Stored<Array<string>> = write(
  idsOf(sql`DELETE FROM snap.estimates WHERE recorded_at IS NOT NULL AND closed_at IS NOT NULL`),
)

/** Takes an estimate's entries of these origins out of the ledger, to be booked anew. */
export const unbook = (estimateId: string, origins: ReadonlyArray<string>): Stored<unknown> =>
  execute(sql`DELETE FROM snap.costs WHERE estimate_id = ${estimateId} AND origin ${among(origins)}`)

/** The known money that the ledger holds for an estimate, in billionths of a dollar. */
export const bookedFor = (estimateId: string): Stored<number> =>
  Effect.map(
    selectNumber(sql`SELECT CAST(SUM(c.nano_usd) AS BIGINT) FROM snap.costs c WHERE c.estimate_id = ${estimateId}`),
    (sum) => sum ?? 0,
  )
