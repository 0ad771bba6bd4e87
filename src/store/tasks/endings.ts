/** How tasks ended, for the tasks that are told of it. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { ErrorRecord } from "../../values/error-record.ts"
import { storedError } from "../../values/error-schema.ts"
import type { Unsuccessful } from "../../values/outcome.ts"
import { type Stored, selectAll } from "../connection/database.ts"
import { among, sql, thenJoin } from "../connection/sql.ts"
import { CategoryColumn, OptionalText } from "./rows.ts"

const Row = Schema.Struct({
  num: Schema.Number,
  id: Schema.String,
  label: Schema.String,
  status: Schema.String,
  category: CategoryColumn,
  error: OptionalText,
  reason: OptionalText,
})
type Row = typeof Row.Type

const columns = sql`t.num, t.id, COALESCE(t.name, t.title, '') AS label, t.status, t.category, t.error,
  (SELECT e.reason FROM snap.events e WHERE e.task_num = t.num AND e.status IS NOT NULL ORDER BY e.id DESC LIMIT 1) AS reason`

/** A playbook has its own names for an agent task's statuses. */
const statusOf = ({ status, category }: Row): Unsuccessful["status"] => {
  if (category === "failed") return status === "dead" ? status : "failed"
  return status === "skipped" ? status : "cancelled"
}

/** A cancelled task may still hold the error of an earlier attempt, and an agent gives a reason instead of an error. */
const ownError = (row: Row): ErrorRecord => {
  const message = `#${row.num} ${row.label} is ${row.status}${row.reason ? `: ${row.reason}` : "."}`
  return row.category === "failed"
    ? (storedError(row.error) ?? { name: "Failed", message })
    : { name: "Cancelled", message }
}

const Origin = Schema.Struct({ ...Row.fields, skipped: Schema.Number })

/**
 * For each skipped task, the task that it was skipped for at the start of the chain; one that failed, if any did.
 * It goes by statuses, since the edges of a chain that has just been skipped are not up to date.
 */
const originsOf = (nums: ReadonlyArray<number>): Stored<Map<number, Row>> =>
  nums.length === 0
    ? Effect.succeed(new Map())
    : Effect.map(
        selectAll(
          Origin,
          sql`
            WITH RECURSIVE chain(skipped, num, status) AS (
              SELECT t.num, t.num, t.status FROM snap.tasks t WHERE t.num ${among(nums)}
              UNION SELECT chain.skipped, f.num, f.status FROM chain
              ${thenJoin} snap.edges e ON e.to_num = chain.num AND e.rule = 'success'
              ${thenJoin} snap.tasks f ON f.num = e.from_num
              WHERE chain.status = 'skipped' AND f.category IN ('failed', 'cancelled'))
            SELECT chain.skipped, ${columns} FROM chain ${thenJoin} snap.tasks t ON t.num = chain.num
            WHERE chain.status <> 'skipped' ORDER BY t.category, t.num DESC`,
        ),
        (rows) => new Map(rows.map((row) => [row.skipped, row])),
      )

const skippedFor = (origin: Row | undefined): ErrorRecord => {
  if (origin === undefined) return { name: "Skipped", message: "A task that it needs did not succeed." }
  const { failure: _, ...cause } = ownError(origin)
  return { name: "Skipped", message: `It needs #${origin.num} ${origin.label}, which is ${origin.status}.`, cause }
}

interface Ending {
  readonly status: Unsuccessful["status"]
  readonly error: ErrorRecord
  /** False if it comes of a cancel. */
  readonly isFailure: boolean
}

/** Those of the tasks that have ended without success, by id. */
export const endingsOf = Effect.fnUntraced(function* (ids: ReadonlyArray<string>) {
  if (ids.length === 0) return new Map<string, Ending>()
  const rows = yield* selectAll(
    Row,
    sql`SELECT ${columns} FROM snap.tasks t WHERE t.id ${among(ids)} AND t.category IN ('failed', 'cancelled')`,
  )
  const origins = yield* originsOf(rows.flatMap((row) => (statusOf(row) === "skipped" ? row.num : [])))
  return new Map(
    rows.map((row): [string, Ending] => {
      const [status, origin] = [statusOf(row), origins.get(row.num)]
      const error = status === "skipped" ? skippedFor(origin) : ownError(row)
      return [row.id, { status, error, isFailure: (origin ?? row).category === "failed" }]
    }),
  )
})
