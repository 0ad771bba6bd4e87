/** An agent's claims last for as long as it is heard from. */
import * as Effect from "effect/Effect"
import { now, type Stored } from "../connection/database.ts"
import { transaction, write } from "../connection/transaction.ts"
import { runRechecksIfAny } from "../tasks/readiness.ts"
import { lapsedClaims, renewAgentLeases } from "./claims.ts"
import { touchAgent } from "./connected.ts"
import { dropMarks, findMarks } from "./marks.ts"
import { moveAgentTask } from "./moves.ts"
import { recordsByNum } from "./records.ts"
import { timeOutAgentSteps } from "./time-outs.ts"

/** Fails overdue steps, returns the tasks of silent agents to the queue, and frees their marks and locks. */
export const expireAgentLeases: Stored<void> = Effect.gen(function* () {
  yield* runRechecksIfAny
  yield* timeOutAgentSteps
  // A first look needs no lock, and nearly always finds nothing.
  if ((yield* lapsedClaims).length === 0 && (yield* findMarks({ lapsedBy: yield* now })).length === 0) return
  yield* write(
    Effect.gen(function* () {
      for (const task of yield* recordsByNum(yield* lapsedClaims)) {
        yield* moveAgentTask(task, {
          to: { status: task.returnStatus ?? "pending", category: task.returnCategory ?? "waiting" },
          workerId: task.workerId ?? undefined,
          reason: `the lease of ${task.workerId} ran out`,
          dispossesses: true,
        })
      }
      yield* dropMarks({ lapsedBy: yield* now }, "its holder's lease ran out")
    }),
  )
})

/** Notes that an agent is alive, and extends its leases by `lease` milliseconds. An unknown id is passed over. */
export const heartbeat = (workerId: string, lease: number): Stored<void> =>
  transaction(
    "graph",
    Effect.flatMap(touchAgent(workerId, lease), (isConnected) =>
      isConnected ? renewAgentLeases(workerId, lease) : Effect.void,
    ),
  )
