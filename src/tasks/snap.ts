/** The service through which a program puts work into the graph and gets results out. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { receiveDelayedTasks } from "./delay-target.ts"
import { makeRuns, type RunsService } from "./runs.ts"
import { makeTasks, type NothingFound, type TasksService } from "./tasks.ts"

/** Tasks are named by id or by number. */
export interface SnapService
  extends Pick<
      TasksService,
      "enqueue" | "enqueueMany" | "waitForCompletion" | "result" | "describe" | "events" | "signal"
    >,
    Pick<RunsService, "submit" | "run"> {
  /** Cancels a task or a run, and gives how many tasks that stopped. `force` covers clean-up steps too. */
  readonly cancel: (
    taskOrRun: string | number,
    options?: { readonly force?: boolean | undefined },
  ) => Effect.Effect<number, NothingFound | StoreError>
  /** Retries a failed, dead or cancelled task, or all such of a run, and gives how many. */
  readonly retry: (taskOrRun: string | number) => Effect.Effect<number, NothingFound | StoreError>
}

const howMany = (change: ReturnType<TasksService["cancel"]>) =>
  change.pipe(
    Effect.map((nums) => nums.length),
    Effect.catchTag("NothingToChange", () => Effect.succeed(0)),
  )

export const makeSnap = Effect.gen(function* () {
  const { enqueue, enqueueMany, waitForCompletion, result, describe, events, signal, cancel, retry } = yield* makeTasks
  const { submit, run } = yield* makeRuns
  const service: SnapService = {
    ...{ enqueue, enqueueMany, submit, run, waitForCompletion, result, describe, events, signal },
    cancel: (taskOrRun, options) => howMany(cancel(taskOrRun, options)),
    retry: (taskOrRun) => howMany(retry(taskOrRun)),
  }
  return service
})

/** Enqueues tasks and workflows, and waits for their results. It runs nothing itself; engines do. */
export class Snap extends Context.Service<Snap, SnapService>()("snap/Snap") {
  /** Needs a database layer. */
  static readonly layer: Layer.Layer<Snap, never, Database> = Layer.effect(
    Snap,
    Effect.andThen(receiveDelayedTasks("client"), makeSnap),
  )
}
