/** Handlers that stand in for those of real tasks. */
import type { Effect } from "effect/Effect"
import type { TaskContext, TaskDefinition } from "../define/types.ts"

/** A task, and what a test runs in its place. */
export interface Stub {
  readonly definition: TaskDefinition<never, unknown, unknown, unknown>
  readonly handler: (input: never, context: TaskContext) => unknown
}

/** Replaces a task's handler and its `layer`. Its schemas, retries, limits and `onFailure` stay. */
export const stub = <Input, Result, Failure>(
  definition: TaskDefinition<Input, Result, Failure, unknown>,
  handler: (input: Input, context: TaskContext) => NoInfer<Result | Promise<Result> | Effect<Result, Failure>>,
): Stub => {
  if (typeof handler !== "function")
    throw new TypeError("A stub needs a function, as in stub(definition, () => result).")
  return { definition, handler }
}
