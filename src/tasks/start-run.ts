/** Storing a plan as a run, or resuming the run that it already is. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { seal } from "../store/connection/vault.ts"
import type { RunRow } from "../store/tasks/runs.ts"
import { startRunIfAbsent } from "../store/tasks/start-run.ts"
import { readable } from "../values/readable.ts"
import { Scrubber, withoutSecrets } from "../values/secrets.ts"
import { currentTraceparent, sealDrafts } from "./enqueue.ts"
import { fingerprintOf, type Plan, shapeOf } from "./plan.ts"

/** A run of this id exists, and its graph is not the one that the workflow builds now. */
export class RunChanged extends Data.TaggedError("RunChanged")<{ readonly run: string; readonly difference: string }> {
  override get message(): string {
    return `The run "${this.run}" was started with another graph: ${this.difference}. Restore the workflow and its parameters to resume it, or choose a new id.`
  }
}

const differenceFrom = (stored: RunRow, plan: Plan): string => {
  const [before, after] = [new Map(Object.entries(stored.shape)), new Map(Object.entries(shapeOf(plan)))]
  const counts = [...new Set([...before.keys(), ...after.keys()])]
    .filter((label) => before.get(label) !== after.get(label))
    .map((label) => `it had ${before.get(label) ?? 0} of "${label}" and would now have ${after.get(label) ?? 0}`)
  const [oldParams, newParams] = [stored.params, withoutSecrets(plan.params)].map((text) =>
    JSON.stringify(readable(text)),
  )
  const params = oldParams === newParams ? [] : [`its parameters were ${oldParams} and are now ${newParams}`]
  return [...params, ...counts].slice(0, 3).join("; ") || "the inputs, the dependencies or the returned value differ"
}

/** A short id that says which workflow it is. */
export const newRunId = (stem = "run"): string => `${stem}-${crypto.randomUUID().slice(-10)}`

/** Stores a plan as a run, unless that run exists already. Says whether it did exist. */
export const startRun = Effect.fnUntraced(function* (
  plan: Plan,
  id: string,
  options: {
    readonly file?: string
    readonly budgetUsd?: number | undefined
    readonly strictBudget?: boolean | undefined
  } = {},
) {
  const { file = null, budgetUsd, strictBudget } = options
  const fingerprint = fingerprintOf(plan)
  // A secret parameter stays one under whatever name the workflow passes it on.
  const secrets = new Scrubber()
  secrets.learn(plan.params)
  const traceparent = yield* currentTraceparent
  const run = { id, file, fingerprint, shape: shapeOf(plan), budgetUsd, strictBudget, traceparent }
  const contents = Effect.all({
    params: seal(plan.params),
    result: seal(plan.result, secrets),
    drafts: Effect.suspend(() => sealDrafts(plan.drafts, secrets)),
  })
  const stored = yield* startRunIfAbsent(run, contents)
  if (stored !== undefined && stored.fingerprint !== fingerprint)
    return yield* new RunChanged({ run: id, difference: differenceFrom(stored, plan) })
  return { resumed: stored !== undefined }
})
