/** Runs a handler in the engine's own process. Nothing can stop it by force; it can only be given up. */
import type { Registered } from "../../define/registry.ts"
import { Attempt } from "../../worker/attempt.ts"
import type { Job } from "../../worker/protocol.ts"
import { within } from "../../worker/scope.ts"
import type { Ending, Execution, Supervision } from "./executor.ts"

export const runInline = (task: Registered, job: Job, supervision: Supervision): Execution => {
  let ended = false
  const end = (ending: Ending): void => {
    if (ended) return
    ended = true
    supervision.onEnd(ending)
  }
  const attempt = new Attempt(job, supervision)
  const giveUp = (): void => end({ type: "vanished" })
  supervision.onStart()
  void within(attempt, () => attempt.run(task)).then((outcome) => end({ type: "finished", outcome }))
  return { pid: undefined, abort: (reason) => attempt.abort(reason), terminate: giveUp, kill: giveUp }
}
