/** Getting a database's content out and in. Each operation loads its own code, as a command uses only one. */

import { existsSync, statSync } from "node:fs"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Database } from "../store/connection/database.ts"
import { keyFileOf } from "../store/connection/vault.ts"
import { BackupFailed, backUp } from "../store/transfer/backup.ts"
import { readDump } from "../store/transfer/dump.ts"
import { lazily, onDatabase } from "../tasks/operations.ts"
import type { Source } from "./source.ts"

const make = onDatabase({
  /** Copies the database to a new SQLite file while engines go on. `keyFile` is what its secrets still need. */
  backup: Effect.fnUntraced(function* (file: string) {
    const database = yield* Database
    if (database.dialect === "sqlite" && database.file === undefined)
      return yield* new BackupFailed({ message: "Nothing to back up." })
    yield* backUp(file)
    const keyFile = database.file && keyFileOf(database.file)
    return { bytes: statSync(file).size, keyFile: keyFile && existsSync(keyFile) ? keyFile : undefined }
  }),

  /** Replaces all that the database holds, and keeps that. `readBackup` and `makeWayFor` need no database, and come first. */
  restore: lazily(async () => (await import("./restore.ts")).restoreBackup),

  /** Takes a snapshot of one moment, and saves it if a file is named. */
  export: lazily(async () => (await import("./export.ts")).exportSnapshot),

  /** Puts a source into the database: all of it, or nothing. `readSource` needs no database, and so comes first. */
  import: lazily(async () => (await import("./import.ts")).importSource),

  /** What has changed from a source to the database, by table. */
  diff: Effect.fnUntraced(function* (source: Source) {
    const { diffDumps } = yield* Effect.promise(() => import("./diff.ts"))
    return diffDumps(source.dump, yield* readDump)
  }),
})

/** Backups, restores, exports, imports and comparisons. */
export class Transfer extends Context.Service<Transfer, Effect.Success<typeof make>>()("snap/Transfer") {
  static readonly layer = Layer.effect(Transfer, make)
}

/** One operation, for a command that has opened the database. */
export const withTransfer = <A, E>(operation: (transfer: Transfer["Service"]) => Effect.Effect<A, E>) =>
  Effect.provide(Transfer.use(operation), Transfer.layer)
