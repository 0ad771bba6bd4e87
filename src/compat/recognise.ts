/** Telling whose a SQLite file is. */
import * as Effect from "effect/Effect"
import { reading } from "../input/error.ts"
import { copyDatabase, isSqlite, openingOf, scratchFile } from "../input/private-copy.ts"

/** Whether a file is task-graph-mcp's or task-specialist's. Rejects if it is too damaged to tell. */
export const isTrackerDatabase = async (file: string): Promise<boolean> => {
  const [opening, log] = await Promise.all([openingOf(file, 2 ** 20), openingOf(`${file}-wal`, 2 ** 20)])
  // snap's own files name their tables early on, which spares copying one at each start.
  if (!isSqlite(opening) || [opening, log].some((bytes) => bytes.includes("CREATE TABLE snap_tasks"))) return false
  const [{ readerOf }, { layer }] = await Promise.all([import("../transfer/source.ts"), import("./importers.ts")])
  const reader = await Effect.gen(function* () {
    const copy = yield* scratchFile
    yield* reading(() => copyDatabase(file, copy))
    return yield* Effect.mapError(readerOf(copy), ({ message }) => new Error(message.replaceAll(copy, file)))
  }).pipe(Effect.scoped, Effect.provide(layer), Effect.runPromise)
  return reader !== undefined && reader !== "snap"
}
