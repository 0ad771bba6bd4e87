/**
 * Learning from other projects. Each keeps its estimates and its ledger in its own database, where its budgets count
 * them. `SNAP_LEARN_FROM` names a file that lists SQLite databases whose history is read as well.
 */

import { appendFileSync, existsSync, mkdirSync, readFileSync } from "node:fs"
import { dirname, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { warn } from "../../graph/warnings.ts"
import { variable } from "../../input/environment.ts"
import { Database, type Stored } from "../../store/connection/database.ts"
import { type EstimateRow, recordedEstimates } from "../../store/spend/estimates/records.ts"
import { inForeignFile } from "../../store/transfer/foreign.ts"

const listedIn = (list: string): Array<string> =>
  readFileSync(list, "utf8")
    .split(/\r?\n/)
    .flatMap((line) => (line.trim() === "" ? [] : resolve(dirname(list), line.trim())))

/** Adds a database to such a list. Throws if the list cannot be written. */
export const shareHistory = (list: string, file: string): void => {
  mkdirSync(dirname(list), { recursive: true })
  if (!existsSync(list) || !listedIn(list).includes(file)) appendFileSync(list, `${file}\n`)
}

const leftOut = (what: string, why: string) => Effect.as(warn(`Estimates do not learn from ${what}: ${why}`), [])

/** The latest estimates that have an actual cost, here and in the listed databases, oldest first. */
export const knownRecords = (limit?: number): Stored<Array<EstimateRow>> =>
  Effect.gen(function* () {
    const [own, list] = [yield* recordedEstimates(limit), yield* variable("SNAP_LEARN_FROM")]
    if (!list) return own
    const { file: here } = yield* Database
    const files = yield* Effect.catch(
      Effect.try(() => listedIn(list)),
      () => leftOut("other projects", `${list}, which SNAP_LEARN_FROM names, cannot be read.`),
    )
    const others = yield* Effect.forEach(new Set(files.filter((file) => file !== here && existsSync(file))), (file) =>
      // Not opened as snap's own, which would migrate it under whatever runs there.
      Effect.catch(inForeignFile(file, recordedEstimates(limit)), ({ message }) => leftOut(file, message)),
    )
    // Every project imports the same old history. A record counts once, and not at all if any has excluded it.
    return [...Map.groupBy([...own, ...others.flat()], ({ id }) => id).values()]
      .flatMap((copies) => copies.find(({ excluded }) => excluded !== 0) ?? copies.slice(0, 1))
      .sort((a, b) => (a.recordedAt ?? 0) - (b.recordedAt ?? 0))
      .slice(limit === undefined ? 0 : -limit)
  })
