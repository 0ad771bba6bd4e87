/** Moving an agent task, with all that goes with it. Whether it may move is decided in transitions.ts. */
import * as Effect from "effect/Effect"
import { type AttemptOutcome, type Category, hasEnded, type State } from "../../graph/status.ts"
import { type Attribution, moveTasks } from "../tasks/moves.ts"
import { endClaims, type Hold, hold, stopClocks } from "./claims.ts"
import { dropMarks } from "./marks.ts"
import { markReopened, type TaskRecord } from "./records.ts"

const outcomes: Record<Category, AttemptOutcome> = {
  waiting: "interrupted",
  active: "interrupted",
  paused: "interrupted",
  succeeded: "completed",
  failed: "failed",
  cancelled: "cancelled",
}

/** Where a task goes, and who holds it there. */
export interface Move extends Attribution {
  readonly to: State
  readonly holder?: Hold | undefined
  /** Whether its present holder is losing it against its will, and so may not write to it afterwards. */
  readonly dispossesses?: boolean | undefined
}

/** Keeps the clock, the claim, the marks and the history in step. Gives the tasks that the move unblocked. */
export const moveAgentTask = Effect.fnUntraced(function* (task: TaskRecord, move: Move) {
  const { to, holder, workerId, reason } = move
  const keepsHolder = holder !== undefined && holder.workerId === task.workerId
  if (task.category === "active") yield* stopClocks([task.num])
  if (task.workerId !== null && !keepsHolder) {
    yield* endClaims([task.num], move.dispossesses ? "lost" : outcomes[to.category])
  }
  const unblocked = yield* moveTasks([task.num], to, { workerId, reason })
  if (hasEnded(task.category) && !hasEnded(to.category)) yield* markReopened(task.num)
  if (holder !== undefined) yield* hold(task.num, holder, !keepsHolder || task.category !== "active")
  if (hasEnded(to.category)) yield* dropMarks({ nums: [task.num] }, `task ${to.status}`)
  else if (move.dispossesses) yield* dropMarks({ nums: [task.num], workerId: task.workerId ?? "" }, reason)
  return unblocked
})
