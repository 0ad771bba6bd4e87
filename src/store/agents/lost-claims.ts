/** The claims that were taken from an agent. */
import * as Effect from "effect/Effect"
import { selectNumber, selectNumbers } from "../connection/database.ts"
import { sql, thenJoin } from "../connection/sql.ts"
import { recordsByNum } from "./records.ts"

/** The tasks that were taken from a worker since it last claimed one, which it may still think that it holds. */
export const lostTasksOf = Effect.fnUntraced(function* (workerId: string) {
  const lostSince = (time: number) =>
    selectNumbers(sql`
      SELECT DISTINCT a.task_num FROM snap.attempts a
      WHERE a.outcome = 'lost' AND a.worker_id = ${workerId} AND a.ended_at >= ${time}`)
  // Most workers have lost nothing, and are spared the search for their last claim.
  if ((yield* lostSince(0)).length === 0) return []
  const lastClaim = yield* selectNumber(sql`
    SELECT MAX(claim.at) FROM (
      SELECT t.claimed_at AS at FROM snap.tasks t WHERE t.name IS NULL AND t.worker_id = ${workerId}
      UNION ALL SELECT a.started_at FROM snap.tasks t ${thenJoin} snap.attempts a ON a.task_num = t.num
      WHERE t.name IS NULL AND a.worker_id = ${workerId}) claim`)
  const tasks = yield* recordsByNum(yield* lostSince(lastClaim ?? 0))
  return tasks.filter((task) => task.name === null && task.workerId !== workerId)
})
