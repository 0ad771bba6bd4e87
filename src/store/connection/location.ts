/** Which database a command or an engine uses. */
import { resolve } from "node:path"
import * as Redacted from "effect/Redacted"
import { isPostgresAddress, passwordTexts, withoutPassword } from "./address/parse.ts"
import { type DefaultDatabase, defaultDatabase, namedDatabase } from "./default-database.ts"

export type Location =
  ({ readonly dialect: "sqlite" } & DefaultDatabase) | { readonly dialect: "postgres"; readonly url: string }

/** The database that snap's own variables name. */
export const chosenBySnap = (): string | undefined =>
  process.env.SNAP_DB || process.env.SNAP_ACTIVE_DB_PATH || undefined

/** `db`, else `SNAP_DB`, else `SNAP_ACTIVE_DB_PATH`, else the working folder's default. */
export const locate = (db?: string): Location => {
  const chosen = db || chosenBySnap()
  if (chosen && isPostgresAddress(chosen)) return { dialect: "postgres", url: chosen }
  if (chosen === ":memory:" || (chosen && isUrl(chosen))) return { dialect: "sqlite", file: chosen }
  return { dialect: "sqlite", ...(chosen ? namedDatabase(resolve(chosen)) : defaultDatabase(process.cwd())) }
}

/** A URL, another driver's connection string, or a mistyped one. */
const looksLikeServer = /:\/\/|^\W*(jdbc:|postgres(ql)?:[/\\])|\b(password|pwd)\s*=|^[^/\\:]+:[^/\\]*@/i

/** Whether `text` names a server. No file is ever made under such a name, which may hold a password. */
export const isUrl = (text: string): boolean =>
  isPostgresAddress(text) || (!/^(\.{0,2}\/|[a-z]:\\)/i.test(text) && looksLikeServer.test(text))

/** What would give away a database's password, whether this process uses it or only hands it on to its children. */
export const databasePasswords = (address: Redacted.Redacted<string> | undefined): Array<string> => {
  const { SNAP_DB, SNAP_ACTIVE_DB_PATH, PGPASSWORD } = process.env
  const addresses = [address && Redacted.value(address), SNAP_DB, SNAP_ACTIVE_DB_PATH]
  return [...new Set(addresses.flatMap((text) => (text ? passwordTexts(text, PGPASSWORD) : [])))]
}

export { withoutPassword }
