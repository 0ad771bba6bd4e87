/** Whether a replaced tracker's tasks have been imported. */

import * as Effect from "effect/Effect"
import { Project } from "../agents/project.ts"
import { inputError } from "../input/error.ts"
import type { Stored } from "../store/connection/database.ts"
import { presentRows } from "../store/transfer/load.ts"
import { keyOf, rowsIn } from "../store/transfer/tables.ts"
import { readSource, type Source } from "../transfer/source.ts"
import { vocabularyOf } from "../transfer/vocabulary.ts"
import { layer as importers } from "./importers.ts"
import { isTrackerDatabase } from "./recognise.ts"

const sameTask = ["id", "created_at"]

/** What tells each of a source's tasks from any other. */
export const taskKeysOf = ({ dump }: Source): Array<string> => rowsIn(dump, "tasks").map((row) => keyOf(row, sameTask))

/** Whether the database has any of these tasks, which shows that someone has imported their file. */
export const hasAnyTask = (keys: ReadonlyArray<string>): Stored<boolean> =>
  Effect.map(
    presentRows,
    ({ tasks }) => !new Set(tasks.map((row) => keyOf(row, sameTask))).isDisjointFrom(new Set(keys)),
  )

/** The keys of the tasks in a tracker's database; none for any other file. */
export const taskKeysIn = Effect.fnUntraced(function* (file: string) {
  const isTracker = yield* Effect.tryPromise({
    try: () => isTrackerDatabase(file),
    catch: (error) => inputError(file, "unreadable", error instanceof Error ? error.message : String(error)),
  })
  return isTracker ? taskKeysOf(yield* readSource(file, yield* vocabularyOf(yield* Project))) : []
}, Effect.provide(importers))
