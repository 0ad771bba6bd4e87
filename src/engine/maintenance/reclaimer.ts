/** Takes back the tasks of engines that have died or fallen silent. */
import * as Effect from "effect/Effect"
import { isProvablyGone } from "../../platform/host.ts"
import { now, type Stored } from "../../store/connection/database.ts"
import { transaction } from "../../store/connection/transaction.ts"
import { listEngines, removeEngines } from "../../store/tasks/engines.ts"
import { abandonedClaims, reclaim } from "../../store/tasks/leases.ts"
import type { Heartbeat } from "./heartbeat.ts"

export const reclaimPass = (heartbeat: Heartbeat): Stored<void> =>
  Effect.gen(function* () {
    const look = Effect.gen(function* () {
      const time = yield* now
      const expired = heartbeat.isSteady(time)
      const engines = yield* listEngines
      const deadWorkers = engines.filter(isProvablyGone).map((engine) => engine.id)
      const silent = expired ? engines.filter((engine) => engine.aliveUntil < time).map((engine) => engine.id) : []
      return { expired, deadWorkers, departed: [...deadWorkers, ...silent] }
    })

    // A first look needs no lock, and nearly always finds nothing.
    const first = yield* look
    if (first.departed.length === 0 && (yield* abandonedClaims(first)).length === 0) return
    const lost = yield* transaction(
      "graph",
      Effect.flatMap(look, (found) => Effect.andThen(removeEngines(found.departed), reclaim(found))),
    )
    for (const { num, status, reason } of lost) yield* Effect.logInfo(`#${num} is ${status}. ${reason}`)
  })
