import { existsSync } from "node:fs"
import * as Effect from "effect/Effect"
import { type Database, type DatabaseRefused, databaseLayer, isUrl, locate } from "../tasks/database.ts"
import { note } from "./output.ts"

type Using = <A, E, R>(body: Effect.Effect<A, E, R>) => Effect.Effect<A, E | DatabaseRefused, Exclude<R, Database>>

/** Runs a command's body on the database of `--db`, creating it if need be. */
export const withDatabase =
  (db: string | undefined): Using =>
  (body) =>
    Effect.provide(body, databaseLayer({ db }))

/** For commands that add nothing: where there is no database they see an empty one, and leave no file behind. */
export const withExistingDatabase =
  (db: string | undefined): Using =>
  (body) => {
    const location = locate(db)
    if (location.dialect === "postgres" || isUrl(location.file) || existsSync(location.file))
      return withDatabase(db)(body)
    return Effect.andThen(note(`There is no database at ${location.file} yet.`), withDatabase(":memory:")(body))
  }
