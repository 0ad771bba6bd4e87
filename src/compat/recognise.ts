/** Telling whose a SQLite file is. */
import * as Effect from "effect/Effect"
import { reading } from "../input/error.ts"
import { foreignColumnNames, foreignTableNames, inForeignFile } from "../store/transfer/foreign.ts"
import { copyDatabase, isSqlite, openingOf, scratchFile } from "../transfer/private-copy.ts"

/** `undefined` for a file that is none of the three. */
export const kindOfDatabase = Effect.gen(function* () {
  if ((yield* foreignTableNames).includes("snap_migrations")) return "snap database"
  const columns = yield* foreignColumnNames("tasks")
  if (columns.includes("request_text")) return "task-specialist database"
  return ["id", "title", "status", "worker_id"].every((name) => columns.includes(name))
    ? "task-graph database"
    : undefined
})

/** Whether a file is task-graph-mcp's or task-specialist's. Rejects if it is too damaged to tell. */
export const isTrackerDatabase = async (file: string): Promise<boolean> => {
  const [opening, log] = await Promise.all([openingOf(file, 2 ** 20), openingOf(`${file}-wal`, 2 ** 20)])
  // snap's own files name their tables early on, which spares copying one at each start.
  if (!isSqlite(opening) || [opening, log].some((bytes) => bytes.includes("CREATE TABLE snap_tasks"))) return false
  const kind = await Effect.gen(function* () {
    const copy = yield* scratchFile
    yield* reading(() => copyDatabase(file, copy))
    return yield* Effect.mapError(
      inForeignFile(copy, kindOfDatabase),
      ({ message }) => new Error(message.replaceAll(copy, file)),
    )
  }).pipe(Effect.scoped, Effect.runPromise)
  return kind !== undefined && kind !== "snap database"
}
