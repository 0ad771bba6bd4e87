/** Building a workflow's graph, without touching the database. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { GraphBuilder } from "../define/graph-builder.ts"
import { recordLoadError } from "../define/load-error.ts"
import { type Registered, registry } from "../define/registry.ts"
import { type Draft, draftLabel } from "../graph/draft.ts"
import { encode } from "../values/codec.ts"
import { errorSummary } from "../values/error-record.ts"
import { replaceReferences } from "../values/references.ts"
import { Scrubber, withoutSecrets } from "../values/secrets.ts"

/** A workflow's function threw, or gave a task an input that cannot be used. Nothing was enqueued. */
export class WorkflowError extends Data.TaggedError("WorkflowError")<{ readonly message: string }> {}

/** A graph that is ready to be stored as a run. Its secrets are not sealed yet. */
export interface Plan {
  readonly drafts: ReadonlyArray<Draft>
  /** The definitions that it uses. */
  readonly tasks: ReadonlySet<Registered>
  readonly params: string
  /** What the workflow returned, with references in place of results. */
  readonly result: string
}

export const isWorkflow = (value: unknown): value is object => registry.workflows.has(Object(value))

export const planWorkflow = (workflow: object, params: unknown): Effect.Effect<Plan, WorkflowError> => {
  const secrets = new Scrubber()
  return Effect.tryPromise({
    try: async () => {
      const build = registry.workflows.get(workflow)
      if (build === undefined) throw new TypeError("Expected a workflow, as made by workflow().")
      const encodedParams = encode(params, "params")
      secrets.learn(encodedParams)
      const graph = new GraphBuilder()
      const result = encode(
        await build({ add: graph.add, agent: graph.agent }, params),
        "the workflow's result",
        new Set(),
      )
      await graph.checkInputs()
      graph.checkResult(result)
      return { drafts: graph.drafts, tasks: graph.tasks, params: encodedParams, result }
    },
    catch: (thrown) =>
      new WorkflowError({
        message: secrets.scrub(`The workflow could not be built. ${errorSummary(recordLoadError(thrown))}`),
      }),
  })
}

/** How many tasks there are of each name. */
export const shapeOf = ({ drafts }: Plan): Record<string, number> =>
  Object.fromEntries(
    Map.groupBy(drafts, (draft) => draftLabel({ ...draft, key: undefined }))
      .entries()
      .map(([label, group]) => [label, group.length]),
  )

/**
 * Equal for two plans with the same tasks, inputs, edges and result. Ids, secrets, priorities, start times and
 * budgets are left out: they may differ from one start to the next without making it another graph.
 */
export const fingerprintOf = ({ drafts, result }: Plan): string => {
  const places = new Map(drafts.map((draft, index) => [draft.id, `"@${index}"`]))
  const place = (id: string): string => places.get(id) ?? JSON.stringify(id)
  const comparable = (encoded: string): string =>
    replaceReferences(withoutSecrets(encoded), (id, path) => place(id) + (path.length > 0 ? JSON.stringify(path) : ""))
  const hash = process.getBuiltinModule("node:crypto").createHash("sha256")
  for (const draft of drafts) {
    const work = draft.name === undefined ? [draft.title, draft.description] : [draft.name, comparable(draft.input)]
    hash.update(JSON.stringify([work, draft.needs?.map(place), draft.follows?.map(place)]))
    if (draft.evenIfCancelled) hash.update("even if cancelled")
    if (draft.name === undefined) hash.update(draft.outputSchema ?? "")
  }
  return hash.update(comparable(result)).digest("hex")
}
