/** Takes back the tasks of engines that have died or fallen silent. */
import * as Effect from "effect/Effect"
import { isProvablyGone } from "../../platform/host.ts"
import { reclaimFromLostEngines } from "../../store/tasks/leases.ts"
import type { Heartbeat } from "./heartbeat.ts"

export const reclaimPass = Effect.fnUntraced(function* (heartbeat: Heartbeat) {
  const lost = yield* reclaimFromLostEngines({ trustsLeases: heartbeat.isSteady, isDead: isProvablyGone })
  for (const { num, status, reason } of lost) yield* Effect.logInfo(`#${num} is ${status}. ${reason}`)
})
