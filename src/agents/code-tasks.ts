/** Agents enqueue the code tasks that the project's own files define, and nothing else. */

import { existsSync } from "node:fs"
import { join } from "node:path"
import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { repositoryOf } from "../platform/repository.ts"
import { saveCheckout } from "../store/agents/checkouts.ts"
import { getRecord } from "../store/agents/records.ts"
import { checkEdge } from "../store/agents/relatives.ts"
import { changeGraphAround } from "../store/agents/transitions.ts"
import { addEdges } from "../store/tasks/edges.ts"
import { draftChecked, enqueueDrafts } from "../tasks/enqueue.ts"
import { type Catalog, defaultTaskFolder, loadCatalog } from "../tasks/files/catalog.ts"
import { type Actor, getAgentTask, requireAccess } from "./actor.ts"
import { claimantsCheckout, strayedFrom } from "./checks.ts"
import { checkedGatesOf, pendingGates } from "./gates.ts"
import { completionOf } from "./playbooks/ways.ts"
import { Project } from "./project.ts"
import { invalid, unknown } from "./refusal.ts"
import { actorOn } from "./task-playbooks.ts"

/** The code tasks that some files define; by default, those in the project's `workflows/`. */
export const definedTasks = Effect.fnUntraced(function* (paths: ReadonlyArray<string>) {
  const { root } = (yield* Project).paths
  const usual = [".", root, repositoryOf(root)?.main ?? root]
    .map((top) => join(top, defaultTaskFolder))
    .find(existsSync)
  return yield* loadCatalog(paths.length > 0 || usual === undefined ? paths : [usual])
})

/** A code task to enqueue. */
export interface CodeRequest {
  readonly name: string
  readonly input?: unknown
  readonly dependsOn?: ReadonlyArray<string> | undefined
  readonly priority?: number | undefined
  readonly key?: string | undefined
  /** The agent task whose gate this is to meet. */
  readonly forTask?: string | undefined
}

/** Enqueues a code task after checking its input. A check gets its gate's input, where the gate has one. */
export const enqueueCode = Effect.fnUntraced(function* (actor: Actor, catalog: Catalog, request: CodeRequest) {
  const { name, forTask, dependsOn = [], priority, key } = request
  const handler = catalog.get(name)
  if (handler === undefined) return yield* unknown("name", "code task", name, catalog.keys())
  if (forTask !== undefined && key !== undefined)
    return yield* invalid("key", "A check must run anew, so it takes no key.")
  const gates = forTask === undefined ? [] : yield* checkedGatesOf(actor, yield* getAgentTask(forTask))
  const input = gates.find((gate) => gate.task === name && gate.input !== undefined)?.input ?? request.input
  if (!isDeepStrictEqual(input, request.input ?? input))
    yield* warn(`input was ignored, because the gate fixes it as ${JSON.stringify(input)}.`)
  const drafts = yield* draftChecked(handler.task, [input], {
    dependsOn,
    ...(priority !== undefined && { priority }),
    ...(key !== undefined && { key }),
  })

  return yield* changeGraphAround(forTask === undefined ? dependsOn : [forTask, ...dependsOn], () =>
    Effect.gen(function* () {
      const checked = forTask === undefined ? undefined : yield* getAgentTask(forTask)
      if (checked) yield* requireAccess(actor, checked, "change")
      const [id = ""] = yield* enqueueDrafts(drafts, { workerId: actor.id })
      const task = yield* getRecord(id)
      if (checked) {
        yield* addEdges([checkEdge(task.num, checked.num)])
        yield* saveCheckout(task.num, claimantsCheckout(actor, checked))
        const strayed = strayedFrom(actor.id, checked)
        if (strayed !== undefined) yield* warn(strayed)
      }
      return { task, existed: id !== drafts[0]?.id }
    }),
  )
})

/** Enqueues the code tasks that a task's unmet gates ask for, from the files under `paths`. */
export const enqueueChecks = Effect.fnUntraced(function* (
  caller: Actor,
  reference: string,
  paths: ReadonlyArray<string>,
) {
  const task = yield* getAgentTask(reference)
  const actor = yield* actorOn(caller, task)
  const names = new Set(
    (yield* pendingGates(actor, task, completionOf(actor.playbook))).flatMap((gate) => gate.task ?? []),
  )
  if (names.size === 0) return []
  const catalog = yield* definedTasks(paths)
  const checks = yield* Effect.forEach(names, (name) => enqueueCode(actor, catalog, { name, forTask: task.id }))
  return checks.map((check) => check.task)
})
