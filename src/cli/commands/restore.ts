import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { makeWayFor, readBackup } from "../../transfer/restore.ts"
import { withTransfer } from "../../transfer/transfer.ts"
import { counted } from "../../values/counted.ts"
import { withDatabase } from "../database.ts"
import { dbFlag, jsonFlag, textFlag } from "../flags.ts"
import { note, plainText, print, printJson } from "../output.ts"

export const command = Command.make(
  "restore",
  {
    path: Argument.String("file").pipe(Argument.withDescription("A file that snap backup wrote, or - for stdin")),
    keep: textFlag("keep", "A new file for what is replaced (default: beside a SQLite database, else in this folder)"),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* ({ path, keep, json, db }) {
    const backup = yield* readBackup(path)
    const aside = yield* makeWayFor(backup, db, keep)
    // At once, so that it is known even if the rest fails.
    if (aside !== undefined) yield* note(plainText(`The database was damaged. Its files were moved to ${aside}.`))
    const report = yield* withDatabase(db)(withTransfer((transfer) => transfer.restore(backup, keep)))
    const { source, database, tasks, interrupted, forfeitedUsd, revoked, keyProblem } = report
    const kept = aside ?? report.kept
    if (json) return yield* printJson({ ...report, kept })
    const lines = [
      `Restored ${counted(tasks, "task")} from ${source} into ${database}.`,
      kept === null
        ? "The database was empty, so there was nothing to keep."
        : `What it held before is kept in ${kept}.`,
      revoked > 0 &&
        `Revoked the claims of ${counted(revoked, "running attempt")}, whose outcomes will not be recorded.`,
      interrupted > 0 &&
        `Returned ${counted(interrupted, "task")} that the backup had running to pending, with no retry spent.`,
      forfeitedUsd > 0 && `Counted $${forfeitedUsd} of open reservations as spent.`,
      keyProblem === null
        ? "The key for secrets was left as it is."
        : `The key for secrets is not part of a backup. ${keyProblem}`,
    ]
    yield* print(plainText(lines.filter(Boolean).join("\n")))
  }, Effect.scoped),
).pipe(
  Command.withDescription("Replace the database with a backup, and keep what it held"),
  Command.withExamples([
    { command: "snap restore backups/monday.db", description: "Go back to Monday" },
    { command: "snap restore monday.db --db postgres://host/app --keep tuesday.db", description: "On PostgreSQL" },
  ]),
)
