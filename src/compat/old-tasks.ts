/** Saying so when a replaced tool's database has tasks that the graph being served lacks. */

import { existsSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import { Project } from "../agents/project.ts"
import { shellWord } from "../cli/output.ts"
import { warn } from "../graph/warnings.ts"
import { Database } from "../store/connection/database.ts"
import { counted } from "../values/counted.ts"
import { hasReceipt } from "./receipts.ts"
import { usualPlaces } from "./successor.ts"
import { configuredDatabase } from "./task-graph-mcp/database-choice.ts"

/** Each file is read once. Its keys are dropped when its tasks turn up in the graph. */
const keysByFile = new Map<string, ReadonlyArray<string>>()

const tasksLeftIn = Effect.fnUntraced(function* (file: string) {
  const known = keysByFile.get(file)
  if (known?.length === 0) return 0
  const { hasAnyTask, taskKeysIn } = yield* Effect.promise(() => import("./left-behind.ts"))
  const keys = known ?? (yield* taskKeysIn(file))
  const left = keys.length > 0 && (yield* hasAnyTask(keys)) ? [] : keys
  keysByFile.set(file, left)
  return left.length
})

/** Warns of each such database, until it has been imported or moved away. Never fails. */
export const warnOfOldTasks: Effect.Effect<void, never, Database | Project> = Effect.gen(function* () {
  const [project, { file, label }] = [yield* Project, yield* Database]
  const configured = configuredDatabase(project)
  const usual = usualPlaces.map((place) => join(dirname(project.paths.folder), place))
  for (const old of configured === undefined ? usual : [configured]) {
    if (old === file || !existsSync(old) || hasReceipt(old, label)) continue
    const command = `snap import ${shellWord(old)} --merge --keep-history --db ${shellWord(label)}`
    yield* Effect.matchEffect(tasksLeftIn(old), {
      onFailure: ({ message }) => warn(`${old} may hold tasks that snap does not serve. ${message}`),
      onSuccess: (left) =>
        left === 0
          ? Effect.void
          : warn(
              `${old} is another tool's database, and snap does not serve its ${counted(left, "task")}. If that is meant, move the file away. Otherwise run: ${command}`,
            ),
    })
  }
})
