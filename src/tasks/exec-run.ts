/** The run of `snap exec`. Each command adds one task to it, and all of them share its budget. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Registered } from "../define/registry.ts"
import { encode } from "../values/codec.ts"
import { draftChecked, enqueueDrafts } from "./enqueue.ts"
import type { Plan } from "./plan.ts"
import { startRun } from "./start-run.ts"

class RunOfWorkflow extends Data.TaggedError("RunOfWorkflow")<{ readonly run: string }> {
  override get message(): string {
    return `The run "${this.run}" belongs to a workflow. Choose another id.`
  }
}

const noTasks: Plan = { drafts: [], tasks: new Set(), params: encode({}, "params"), result: encode(null, "result") }

/** Makes the run unless it exists, adds the task, and gives the task's id. */
export const addToExecRun = Effect.fnUntraced(function* (
  run: string,
  budget: Parameters<typeof startRun>[2],
  task: Registered,
  input: unknown,
) {
  yield* Effect.catchTag(startRun(noTasks, run, budget), "RunChanged", () => new RunOfWorkflow({ run }))
  const [id = ""] = yield* enqueueDrafts(yield* draftChecked(task, [input]), { runId: run })
  return id
})
