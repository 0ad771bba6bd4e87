/** A filter on a mistyped name finds nothing, which looks like a true answer. These warn of such names. */

import * as Effect from "effect/Effect"
import { codeCategories } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { isWorkerIdTaken } from "../store/agents/connected.ts"
import { isStatusInUse } from "../store/agents/lists.ts"
import { choosePlaybook, Project, playbookFilesOf } from "./project.ts"
import { categoryOfStatus } from "./statuses.ts"

export const warnUnlessConnected = Effect.fnUntraced(function* (id: string) {
  if (!(yield* isWorkerIdTaken(id))) yield* warn(`No worker "${id}" is connected. list_agents gives those that are.`)
})

/** Warns of each status that nothing has, and of another playbook's word for a status that tasks here are in. */
export const warnOfUnknownStatuses = Effect.fnUntraced(function* (statuses: ReadonlyArray<string> = []) {
  if (statuses.length === 0) return
  const [files, usual] = [playbookFilesOf(yield* Project), (yield* choosePlaybook()).statuses]
  for (const status of statuses) {
    if (usual.has(status) || Object.hasOwn(codeCategories, status) || (yield* isStatusInUse(status))) continue
    const naming = files.map((file) => file.states ?? {}).filter((states) => Object.hasOwn(states, status))
    if (naming.length === 0) {
      yield* warn(
        `There is no status "${status}". This project's default playbook has ${[...usual.keys()].join(", ")}.`,
      )
      continue
    }
    for (const { status: alike, category } of usual.values()) {
      if (category === categoryOfStatus(status) && !statuses.includes(alike) && (yield* isStatusInUse(alike)))
        yield* warn(`No task is "${status}", but some are "${alike}", as this project's default playbook calls it.`)
    }
  }
})
