/** Failing the agent steps that have run out of time. */
import * as Effect from "effect/Effect"
import { formatDuration } from "../../input/duration.ts"
import { execute, now, type Stored, selectNumber, selectNumbers } from "../connection/database.ts"
import { lockTasks } from "../connection/locks.ts"
import { sql } from "../connection/sql.ts"
import { write } from "../connection/transaction.ts"
import { deadline } from "./deadlines.ts"
import { moveAgentTask } from "./moves.ts"
import { recordsByNum } from "./records.ts"

const overdue: Stored<ReadonlyArray<number>> = Effect.flatMap(now, (time) =>
  selectNumbers(sql`
    SELECT t.num FROM snap.tasks t
    WHERE t.timeout IS NOT NULL AND t.ended_at IS NULL AND t.deleted_at IS NULL AND ${deadline} <= ${time}`),
)

const failOverdue = Effect.gen(function* () {
  const nums = yield* overdue
  yield* lockTasks(nums)
  for (const task of yield* recordsByNum(nums)) {
    if (task.deadline === null || task.deadline > (yield* now)) continue
    const message = `The step was not done within its timeout of ${formatDuration(task.timeout ?? 0)}.`
    const error = JSON.stringify({ name: "TimeoutError", message })
    yield* execute(sql`UPDATE snap.tasks SET error = ${error} WHERE num = ${task.num}`)
    yield* moveAgentTask(task, { to: { status: "failed", category: "failed" }, reason: message, dispossesses: true })
  }
})

/** A first look needs no lock, and nearly always finds nothing. */
export const timeOutAgentSteps: Stored<void> = Effect.flatMap(overdue, (nums) =>
  nums.length === 0 ? Effect.void : write(failOverdue),
)

/** When the next agent step runs out of time. */
export const nextTimeOut: Stored<number | undefined> = selectNumber(sql`
  SELECT MIN(${deadline}) FROM snap.tasks t WHERE t.timeout IS NOT NULL AND t.ended_at IS NULL AND t.deleted_at IS NULL`)
