/** Which database a command or an engine uses. */
import { resolve } from "node:path"
import { type DefaultDatabase, defaultDatabase, namedDatabase } from "./default-database.ts"

export type Location =
  ({ readonly dialect: "sqlite" } & DefaultDatabase) | { readonly dialect: "postgres"; readonly url: string }

/** The database that snap's own variables name. */
export const chosenBySnap = (): string | undefined =>
  process.env.SNAP_DB || process.env.SNAP_ACTIVE_DB_PATH || undefined

/** `db`, else `SNAP_DB`, else `SNAP_ACTIVE_DB_PATH`, else the working folder's default. */
export const locate = (db?: string): Location => {
  const chosen = db || chosenBySnap()
  if (chosen && /^postgres(ql)?:\/\//i.test(chosen)) return { dialect: "postgres", url: chosen }
  if (chosen === ":memory:" || (chosen && isUrl(chosen))) return { dialect: "sqlite", file: chosen }
  return { dialect: "sqlite", ...(chosen ? namedDatabase(resolve(chosen)) : defaultDatabase(process.cwd())) }
}

export const isUrl = (text: string): boolean => /^[a-z][a-z0-9+]+:\/\//i.test(text)

/** A URL with neither its credentials nor its parameters, which may hold a password too. */
export const withoutPassword = (url: string): string => url.replace(/\/\/.*@/s, "//").replace(/[?#].*/s, "")
