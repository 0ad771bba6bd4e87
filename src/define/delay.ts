/** Where `delay` sends its tasks. */
import { draftAll } from "./drafts.ts"
import { type Enqueuer, type Registered, registry } from "./registry.ts"
import type { DelayOptions } from "./types.ts"

const withoutEngine: Enqueuer = async (drafts) => {
  if (registry.inChild) throw new Error("delay() was called while a task file was loading. Call it inside a handler.")
  if (registry.withoutEngine === undefined) throw new Error('Import task from "snap-orchestrator" to use delay().')
  return registry.withoutEngine(drafts)
}

/** Inside a task, through its engine; else to this process's latest engine; else to the default database. */
export const delayAll = async (
  task: Registered,
  inputs: Iterable<unknown>,
  options?: DelayOptions,
): Promise<Array<string>> => {
  const enqueue = registry.currentAttempt()?.enqueue ?? registry.engines.at(-1) ?? withoutEngine
  return enqueue(await draftAll(task, inputs, options))
}

/** Inside a task, the outcome waits for the call. */
export const tracked = <A>(call: Promise<A>): Promise<A> => registry.currentAttempt()?.track(call) ?? call
