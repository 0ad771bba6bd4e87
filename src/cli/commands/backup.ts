import { resolve } from "node:path"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { formatBytes } from "../../input/bytes.ts"
import { withTransfer } from "../../transfer/transfer.ts"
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
      const file = resolve(target)
      const { bytes, keyFile } = yield* withTransfer((transfer) => transfer.backup(file))
      yield* json ? printJson({ file, bytes }) : print(plainText(`Wrote ${file} (${formatBytes(bytes)}).`))
      if (keyFile !== undefined) {
        yield* note(plainText(`Its secrets stay encrypted, and need ${keyFile}, which was not copied.`))
      }
    }).pipe(withExistingDatabase(db)),
).pipe(
  Command.withDescription("Copy the database to a SQLite file, while engines go on"),
  Command.withExamples([
    { command: "snap backup backups/monday.db", description: "Put it back later with snap restore" },
  ]),
)
