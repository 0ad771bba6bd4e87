import * as Effect from "effect/Effect"
import type { AttemptState } from "../attempt/state.ts"

const mostRemembered = 1000

/** Logs each warning once for a task name, since a million tasks may all have it. Each task keeps its own. */
export const makeWarningLog = (): ((attempt: AttemptState, text: string) => Effect.Effect<void>) => {
  const logged = new Set<string>()
  return ({ claim }, text) => {
    const key = `${claim.name} ${text}`
    if (logged.has(key)) return Effect.void
    if (logged.size >= mostRemembered) logged.clear()
    logged.add(key)
    // A run shows its warnings in its report.
    const log = claim.runId === null ? Effect.logWarning : Effect.logInfo
    return Effect.annotateLogs(log(`#${claim.num} ${claim.name}: ${text}`), { task: claim.id })
  }
}
