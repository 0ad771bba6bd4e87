import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { isTaskName } from "../define/registry.ts"
import type { Stored } from "../store/connection/database.ts"
import type { Selection } from "../store/tasks/control.ts"
import { stepsWithKey } from "../store/tasks/keys.ts"
import { findTask } from "../store/tasks/rows.ts"
import { findRun, type RunRow } from "../store/tasks/runs.ts"
import { warnIfAmbiguous } from "./reference.ts"

/** Neither a task nor a run has this id. */
export class NothingFound extends Data.TaggedError("NothingFound")<{ readonly reference: string }> {
  override get message(): string {
    return `No task or run has the id or number "${this.reference}". "snap list" shows what there is.`
  }
}

/** No run has this id. */
export class RunNotFound extends Data.TaggedError("RunNotFound")<{ readonly run: string }> {
  override get message(): string {
    return `No run has the id "${this.run}".`
  }
}

export const getRun = (id: string): Stored<RunRow, RunNotFound> =>
  Effect.flatMap(findRun(id), (run) => (run ? Effect.succeed(run) : Effect.fail(new RunNotFound({ run: id }))))

/** No step of the run has this key, or several have: then `matches` holds their numbers. */
export class StepNotFound extends Data.TaggedError("StepNotFound")<{
  readonly run: string
  readonly key: string
  readonly matches: ReadonlyArray<number>
}> {
  override get message(): string {
    const { run, key, matches } = this
    return matches.length === 0
      ? `The run "${run}" has no step with the key "${key}". A step gets its key from flow.add or flow.agent.`
      : `${matches.length} steps of the run "${run}" have the key "${key}". Name one by its number, such as ${matches[0]}.`
  }
}

/** The id of the one task that was added to a run under a key. */
export const stepOfRun = Effect.fnUntraced(function* (run: string, key: string) {
  yield* getRun(run)
  const steps = yield* stepsWithKey(run, key)
  const [step] = steps
  if (step !== undefined && steps.length === 1) return step.id
  return yield* new StepNotFound({ run, key, matches: steps.map(({ num }) => num) })
})

/** The task with this id, else the run with it, else the task with this number. */
export const selectionOf = (
  reference: string,
): Stored<{ readonly nums: readonly [number] } | { readonly runId: string }, NothingFound> =>
  Effect.gen(function* () {
    const task = yield* findTask(reference)
    yield* warnIfAmbiguous(reference, task)
    if (task?.id !== reference && (yield* findRun(reference)) !== undefined) return { runId: reference }
    return task === undefined ? yield* new NothingFound({ reference }) : { nums: [task.num] as const }
  })

/** A task or a run if there is one of that id, else a task name; with no reference, every name. */
export const pauseTarget = (reference: string | undefined): Stored<Selection, NothingFound> =>
  reference === undefined
    ? Effect.succeed({ name: undefined })
    : Effect.catchTag(selectionOf(reference), "NothingFound", (error) =>
        // A mistyped number or id must not pass for a name.
        /^(#?\d+|[0-9a-f]{8}-[0-9a-f-]+)$/.test(reference) || !isTaskName(reference)
          ? Effect.fail(error)
          : Effect.succeed({ name: reference }),
      )
