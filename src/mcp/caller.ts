/** Who is calling, and keeping their claims alive while they wait. */

import * as Effect from "effect/Effect"
import { AgentTools } from "../agents/agent-tools.ts"
import { leaseOf, Project } from "../agents/project.ts"
import type { AgentCaller } from "../agents/views.ts"
import { Session } from "./tool.ts"

/** The named worker. A call that names none is taken to be from the one worker that connected through this server. */
export const callerOf = (id: string | undefined) =>
  Session.useSync(
    ({ connected }): AgentCaller => ({
      kind: "agent",
      id: id ?? (connected?.size === 1 ? [...connected][0] : undefined),
    }),
  )

/** A pause after each wake, so that many waiting agents cannot crowd out a busy writer. */
const rest = 15

/** Runs `look` now and after each change until it gives something, the time is up or the client has gone. */
export const waitFor = Effect.fnUntraced(function* <A, E, R>(
  look: Effect.Effect<A | undefined, E, R>,
  seconds = 0,
  workerId?: string,
) {
  if (seconds === 0) return yield* look
  const [{ closed }, lease] = [yield* Session, leaseOf(yield* Project)]
  const tools = yield* AgentTools
  const watcher = yield* tools.watchChanges
  const deadline = performance.now() + seconds * 1000
  let nextBeat = performance.now() + lease / 4
  for (;;) {
    const found = yield* look
    if (found !== undefined || performance.now() >= deadline) return found
    const changed = Effect.andThen(watcher.next(Math.min(deadline, nextBeat) - performance.now()), Effect.sleep(rest))
    if (yield* Effect.raceFirst(Effect.as(closed, true), Effect.as(changed, false))) return undefined
    if (performance.now() < nextBeat) continue
    nextBeat = performance.now() + lease / 4
    if (workerId !== undefined) yield* tools.beginRequest(workerId)
  }
}, Effect.scoped)
