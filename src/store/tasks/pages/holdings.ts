import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Stored, selectAll } from "../../connection/database.ts"
import { sql } from "../../connection/sql.ts"

const Claim = Schema.Struct({ workerId: Schema.String, num: Schema.Number })

/** The numbers of the tasks that each worker holds. Each half reads a partial index, so neither scans the tasks. */
export const claimsByWorker: Stored<Map<string, Array<number>>> = Effect.map(
  selectAll(
    Claim,
    sql`
      SELECT t.worker_id AS "workerId", t.num FROM snap.tasks t WHERE t.lease_until IS NOT NULL AND t.worker_id IS NOT NULL
      UNION SELECT t.worker_id, t.num FROM snap.tasks t
      WHERE t.name IS NULL AND t.worker_id IS NOT NULL AND t.ended_at IS NULL AND t.deleted_at IS NULL`,
  ),
  (claims) =>
    new Map([...Map.groupBy(claims, ({ workerId }) => workerId)].map(([id, held]) => [id, held.map(({ num }) => num)])),
)
