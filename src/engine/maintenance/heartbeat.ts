/** Renews this engine's leases, and stops the attempts that have lost theirs. */
import * as Effect from "effect/Effect"
import { onOwnConnection, type Stored } from "../../store/connection/database.ts"
import { hasSlowTransaction } from "../../store/connection/health.ts"
import type { EngineIdentity } from "../../store/tasks/engines.ts"
import { recordHeartbeat, renewAllClaims } from "../../store/tasks/leases.ts"
import type { AttemptState } from "../attempt/state.ts"
import { revoked } from "../attempt/stops.ts"
import type { Settings } from "../settings.ts"

export interface Heartbeat {
  readonly pass: Stored<void>
  /**
   * Whether this engine's own heartbeats have been getting through, up to `time` on the database's clock. If they
   * have not (the database was locked or down, the machine slept, the clock stepped), others' may not have either,
   * and an expired lease proves nothing yet.
   */
  readonly isSteady: (time: number) => boolean
  /** Whether no heartbeat has got through for so long that the leases are in danger. */
  readonly isOverdue: () => boolean
}

/** Long enough for any engine to come out of its longest wait between tries, and renew. */
const settlingTime = 2000

export const makeHeartbeat = (
  engine: EngineIdentity,
  { lease, heartbeatInterval }: Settings,
  attempts: ReadonlyArray<AttemptState>,
): Heartbeat => {
  let lastBeat = Number.NEGATIVE_INFINITY
  let steadySince = Number.POSITIVE_INFINITY
  let lastBeatHere = performance.now()
  const longestGap = Math.max(heartbeatInterval * 3, lease / 2)
  const followsLastBeat = (time: number): boolean => time >= lastBeat && time - lastBeat <= longestGap

  const pass = Effect.gen(function* () {
    const held = [...attempts]
    const { time, held: stillHeld } = yield* recordHeartbeat(
      engine,
      held.map((attempt) => attempt.renewal),
      lease,
    )
    if (!followsLastBeat(time)) steadySince = time
    lastBeat = time
    lastBeatHere = performance.now()

    const kept = new Set(stillHeld.map(({ num, attempt }) => `${num} ${attempt}`))
    for (const attempt of held) {
      const { num, attempt: number } = attempt.token
      if (kept.has(`${num} ${number}`) || attempt.hasEnded || attempt.stop !== undefined) continue
      attempt.requestStop(revoked)
      yield* Effect.logInfo(`#${num} ${attempt.claim.name} is stopped here. ${revoked.error.message}`)
    }

    // It may be a claim that is stored and whose answer is lost, and finding that out can take longer than a lease.
    if (yield* hasSlowTransaction(heartbeatInterval)) yield* renewAllClaims(engine.id, lease)
  })

  return {
    pass: onOwnConnection(pass),
    isSteady: (time) => followsLastBeat(time) && time - steadySince >= settlingTime,
    isOverdue: () => performance.now() - lastBeatHere > longestGap,
  }
}
