/** Defining tasks and workflows. Every task's process loads this file, so it imports little. */

import type { Layer } from "effect/Layer"
import { mask, secretMark } from "../values/codec.ts"
import type { StoredFailure } from "../values/failure.ts"
import { delayAll, tracked } from "./delay.ts"
import { isTaskName, type Registered, registry } from "./registry.ts"
import type {
  ErrorOf,
  Flow,
  LayerFor,
  NeedsOf,
  Resolved,
  ResultOf,
  Secret,
  TaskContext,
  TaskDefinition,
  TaskOptions,
  Workflow,
} from "./types.ts"

/** The typed failure that an `onFailure` task is given. A handler that returns `any` promises none. */
type FailureOf<Returned> = 0 extends 1 & Returned ? never : StoredFailure<ErrorOf<Returned>>

/** Defines a task. The handler returns a value, a promise or an Effect. */
export function task<
  Input = void,
  Returned = unknown,
  Given = Input,
  Output = ResultOf<Returned>,
  Isolation extends TaskOptions["isolation"] = TaskOptions["isolation"],
  Provided = never,
>(
  options: TaskOptions<Input, Given, Output, FailureOf<Returned>> & {
    readonly isolation?: Isolation
    readonly layer?: Layer<Provided, unknown>
  } & NoInfer<LayerFor<Returned, Isolation>>,
  handler: (input: Input, context: TaskContext) => Returned,
): TaskDefinition<Given, Output, ErrorOf<Returned>, NeedsOf<Returned, Isolation, Provided>>
export function task(
  options: Omit<TaskOptions, "onFailure">,
  handler: Registered["handler"],
): TaskDefinition<unknown, unknown> {
  if (!isTaskName(options?.name)) {
    throw new TypeError('A task needs a name without spaces, as in task({ name: "resize" }, handler).')
  }
  if (typeof handler !== "function") throw new TypeError(`The task "${options.name}" needs a handler function.`)

  const entry: Registered = { options, handler, origin: registry.inChild ? undefined : new Error() }
  const definition: TaskDefinition<unknown, unknown> = {
    name: options.name,
    delay: (input, enqueueOptions) => tracked(delayAll(entry, [input], enqueueOptions).then(([id]) => String(id))),
    delayMany: (inputs, enqueueOptions) => tracked(delayAll(entry, inputs, enqueueOptions)),
  }
  registry.tasks.push(entry)
  registry.definitions.set(definition, entry)
  return definition
}

/** Defines a workflow. What `build` returns, with its nodes replaced by their results, is the run's result. */
export function workflow<Returned, Params = Readonly<Record<string, string | undefined>>>(
  build: (flow: Flow, params: Params) => Returned,
): Workflow<Params, Resolved<Awaited<Returned>>>
export function workflow(build: (flow: Flow, params: unknown) => unknown): Workflow<unknown, unknown> {
  if (typeof build !== "function") throw new TypeError("A workflow needs a function, as in workflow((flow) => …).")
  const definition = {}
  registry.workflows.set(definition, build)
  return definition
}

/** The running attempt's context. Throws outside a task. */
const currentContext = (caller: string): TaskContext => {
  const attempt = registry.currentAttempt()
  if (attempt === undefined) throw new Error(`${caller}() can only be called while a task is running.`)
  return attempt.context
}

/** Stores state for a later attempt of the running task, as `ctx.checkpoint` does. Throws outside a task. */
export const checkpoint = (step: string, state?: unknown): Promise<void> =>
  currentContext("checkpoint").checkpoint(step, state)

/** Marks a value as a secret, whatever its field is called. */
export const secret = <Value>(value: Value): Secret<Value> => {
  const wrapped = { [secretMark]: () => value, toString: () => mask, toJSON: () => mask }
  return wrapped
}

/** Fails the task at once, with no retry. Any error with `retryable: false` does the same. */
export class NonRetryableError extends Error {
  override readonly name: string = "NonRetryableError"
  readonly retryable = false
}
