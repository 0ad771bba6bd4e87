/** A filter on a mistyped name finds nothing, which looks like a true answer. These warn of such names. */
import * as Effect from "effect/Effect"
import { codeCategories } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { isWorkerIdTaken } from "../store/agents/connected.ts"
import { isStatusInUse } from "../store/agents/lists.ts"
import { choosePlaybook, Project, playbookFilesOf } from "./project.ts"

export const warnUnlessConnected = Effect.fnUntraced(function* (id: string) {
  if (!(yield* isWorkerIdTaken(id))) yield* warn(`No worker "${id}" is connected. list_agents gives those that are.`)
})

/** Warns of each status that no playbook, no code task and no stored task has. */
export const warnOfUnknownStatuses = Effect.fnUntraced(function* (statuses: ReadonlyArray<string> = []) {
  const files = playbookFilesOf(yield* Project)
  for (const status of statuses) {
    const isNamed = [codeCategories, ...files.map((file) => file.states ?? {})].some((all) =>
      Object.hasOwn(all, status),
    )
    if (isNamed || (yield* isStatusInUse(status))) continue
    const usual = [...(yield* choosePlaybook()).statuses.keys()].join(", ")
    yield* warn(`There is no status "${status}". This project's default playbook has ${usual}.`)
  }
})
