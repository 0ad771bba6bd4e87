import { existsSync, statSync } from "node:fs"
import { resolve } from "node:path"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { formatBytes } from "../../input/bytes.ts"
import { Database } from "../../store/connection/database.ts"
import { keyFileOf } from "../../store/connection/vault.ts"
import { BackupFailed, backUp } from "../../store/transfer/backup.ts"
import { withExistingDatabase } from "../database.ts"
import { dbFlag, jsonFlag } from "../flags.ts"
import { note, plainText, print, printJson } from "../output.ts"

export const command = Command.make(
  "backup",
  {
    target: Argument.String("file").pipe(Argument.withDescription("The SQLite file to write; it must not exist")),
    json: jsonFlag,
    db: dbFlag,
  },
  ({ target, json, db }) =>
    Effect.gen(function* () {
      const [source, file] = [yield* Database, resolve(target)]
      if (source.dialect === "sqlite" && source.file === undefined)
        return yield* new BackupFailed({ message: "Nothing to back up." })
      yield* backUp(file)
      const bytes = statSync(file).size
      yield* json ? printJson({ file, bytes }) : print(plainText(`Wrote ${file} (${formatBytes(bytes)}).`))
      if (source.file !== undefined && existsSync(keyFileOf(source.file))) {
        yield* note(plainText(`Its secrets stay encrypted, and need ${keyFileOf(source.file)}, which was not copied.`))
      }
    }).pipe(withExistingDatabase(db)),
).pipe(
  Command.withDescription("Copy the database to a SQLite file, while engines go on"),
  Command.withExamples([{ command: "snap backup backups/monday.db", description: "Open it later with --db" }]),
)
