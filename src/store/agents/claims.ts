/** Who holds an agent task, and until when. Call these inside the transaction that moves the task. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { AttemptOutcome, State } from "../../graph/status.ts"
import { execute, now, type Stored, selectFirst, selectNumbers } from "../connection/database.ts"
import { among, byDialect, sql } from "../connection/sql.ts"
import { dropMarks } from "./marks.ts"

/** Adds the time since their last change of status to those of the agent tasks that are active. */
export const stopClocks = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const time = yield* now
  yield* execute(sql`
    UPDATE snap.tasks AS t SET time_actual_ms = COALESCE(time_actual_ms, 0) + ${time} - COALESCE(
      (SELECT MAX(e.at) FROM snap.events e WHERE e.task_num = t.num AND e.status IS NOT NULL AND e.at <= ${time}), ${time})
    WHERE t.num ${among(nums)} AND t.name IS NULL AND t.category = 'active'`)
})

/** Ends the claims on agent tasks, and records each as an attempt. */
export const endClaims = Effect.fnUntraced(function* (nums: ReadonlyArray<number>, outcome: AttemptOutcome) {
  const time = yield* now
  const held = sql`num ${among(nums)} AND name IS NULL AND worker_id IS NOT NULL`
  yield* execute(sql`
    INSERT INTO snap.attempts (task_num, attempt, outcome, worker_id, started_at, ended_at)
    SELECT num, attempt, ${outcome}, worker_id, COALESCE(claimed_at, ${time}), ${time} FROM snap.tasks WHERE ${held}
    ON CONFLICT DO NOTHING`)
  yield* execute(sql`
    UPDATE snap.tasks SET worker_id = NULL, claimed_at = NULL, lease_until = NULL, thought = NULL, return_status = NULL,
      return_category = NULL
    WHERE ${held}`)
})

/** Clears all that working on agent tasks left behind, before they are cancelled or deleted. */
export const vacate = (nums: ReadonlyArray<number>, reason: string): Stored<unknown> =>
  stopClocks(nums).pipe(Effect.andThen(endClaims(nums, "cancelled")), Effect.andThen(dropMarks({ nums }, reason)))

/** A claim. One with no lease lasts until someone ends it. */
export interface Hold {
  readonly workerId: string
  readonly lease?: { readonly millis: number; readonly returnTo: State } | undefined
}

/** A new holder gets a new attempt token. `isFresh` is false where work only passes from one active status to the next. */
export const hold = Effect.fnUntraced(function* (num: number, { workerId, lease }: Hold, isFresh: boolean) {
  const time = yield* now
  yield* execute(sql`
    UPDATE snap.tasks SET attempt = attempt + CASE WHEN worker_id IS NULL THEN 1 ELSE 0 END, worker_id = ${workerId},
      claimed_at = ${isFresh ? time : sql`claimed_at`}, lease_until = ${lease && time + lease.millis},
      return_status = ${lease?.returnTo.status}, return_category = ${lease?.returnTo.category}
    WHERE num = ${num}`)
})

const heldTasks = byDialect({ sqlite: sql`snap.tasks INDEXED BY snap_tasks_agent_holder`, postgres: sql`snap.tasks` })

/** Extends the leases that a worker has. */
export const renewAgentLeases = Effect.fnUntraced(function* (workerId: string, millis: number) {
  yield* execute(sql`
    UPDATE ${heldTasks} SET lease_until = ${(yield* now) + millis}
    WHERE name IS NULL AND worker_id = ${workerId} AND lease_until IS NOT NULL`)
})

/** The numbers of the agent tasks whose lease has run out. */
export const lapsedClaims: Stored<ReadonlyArray<number>> = Effect.flatMap(now, (time) =>
  selectNumbers(
    sql`SELECT num FROM ${heldTasks} WHERE name IS NULL AND worker_id IS NOT NULL AND lease_until < ${time} AND deleted_at IS NULL`,
  ),
)

/** Whether a worker's last claim on a task was taken from it. */
export const hasLostClaim = (num: number, workerId: string): Stored<boolean> =>
  Effect.map(
    selectFirst(
      Schema.Struct({ outcome: Schema.String }),
      sql`SELECT a.outcome FROM snap.attempts a WHERE a.task_num = ${num} AND a.worker_id = ${workerId} ORDER BY a.attempt DESC LIMIT 1`,
    ),
    (last) => last?.outcome === "lost",
  )
