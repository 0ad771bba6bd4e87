/** What was arranged for the case that a task fails or is cancelled, for those who look at it. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { deadline } from "../agents/deadlines.ts"
import { type Stored, selectFirst, selectNumbers } from "../connection/database.ts"
import { sql, thenJoin } from "../connection/sql.ts"
import { OptionalNumber, OutputSchemaColumn } from "./rows.ts"

const Row = Schema.Struct({
  tolerated: OptionalNumber,
  evenIfCancelled: OptionalNumber,
  onFailure: Schema.NullOr(Schema.fromJsonString(Schema.Struct({ name: Schema.String }))),
  outputSchema: OutputSchemaColumn,
  deadline: OptionalNumber,
})

/** Each field is present only where it applies. */
export interface FailureTerms {
  /** Its run can complete even if it does not. */
  readonly tolerated?: true
  /** It is a clean-up step or an `onFailure` task, which a cancel of its run leaves to run. */
  readonly evenIfCancelled?: true
  /** The name of its `onFailure` task, which is known once an engine has claimed it. */
  readonly onFailure?: string
  /** Of an agent step: the JSON Schema that its result must fit. */
  readonly outputSchema?: Readonly<Record<string, unknown>>
  /** Of an agent step whose time-out is running: when it fails unless it is done, in ISO 8601. */
  readonly deadline?: string
}

export const failureTermsOf = (num: number): Stored<FailureTerms> =>
  Effect.map(
    selectFirst(
      Row,
      sql`
        SELECT t.tolerated, t.even_if_cancelled AS "evenIfCancelled", t.on_failure AS "onFailure",
          t.output_schema AS "outputSchema", ${deadline} AS deadline
        FROM snap.tasks t WHERE t.num = ${num}`,
    ),
    (row) => ({
      ...(row?.tolerated === 1 && { tolerated: true }),
      ...(row?.evenIfCancelled === 1 && { evenIfCancelled: true }),
      ...(row?.onFailure && { onFailure: row.onFailure.name }),
      ...(row?.outputSchema && { outputSchema: row.outputSchema }),
      ...(typeof row?.deadline === "number" && { deadline: new Date(row.deadline).toISOString() }),
    }),
  )

const isUnsuccessful = sql`t.category IN ('failed', 'cancelled') AND t.deleted_at IS NULL`

/**
 * The tasks of a run that have ended without success, and that it can do without. A task that was called leaves that
 * to its caller, so it is left out, with its parts, if its caller has failed the run.
 */
export const toleratedOfRun = (runId: string): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    WITH RECURSIVE missed(num, tolerated) AS (
      SELECT t.num, t.tolerated FROM snap.tasks t
      WHERE t.run_id = ${runId} AND ${isUnsuccessful} AND COALESCE(t.tolerated, 0) = 0
      UNION SELECT t.num, t.tolerated FROM missed ${thenJoin} snap.tasks t ON t.added_by = missed.num
      WHERE ${isUnsuccessful} AND (missed.tolerated = 1 OR EXISTS (SELECT 1 FROM snap.waits w WHERE w.child = t.id)))
    SELECT t.num FROM snap.tasks t WHERE t.run_id = ${runId} AND ${isUnsuccessful}
    EXCEPT SELECT num FROM missed ORDER BY num`)
