import { statSync } from "node:fs"
import { resolve } from "node:path"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { formatBytes } from "../../input/bytes.ts"
import { withTransfer } from "../../transfer/transfer.ts"
import { withExistingDatabase } from "../database.ts"
import { UsageError } from "../failure.ts"
import { dbFlag, jsonFlag, sizeFlag, textFlag, toggle } from "../flags.ts"
import { note, oneLine, printJson, write } from "../output.ts"
import { tablesFlag } from "../transfer-flags.ts"

/** `snap export`. */
export const command = Command.make(
  "export",
  {
    output: textFlag("output", "The file to write; a name in .gz is compressed (default: stdout)").pipe(
      Flag.withAlias("o"),
    ),
    gzip: toggle("gzip", "Compress"),
    threshold: sizeFlag("compress-threshold", "Compress if it is larger than this, such as 100KB"),
    tables: tablesFlag,
    noHistory: toggle("no-history", "Leave out the history of status changes"),
    excludeDeleted: toggle("exclude-deleted", "Leave out deleted tasks"),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const file = flags.output === undefined || flags.output === "-" ? undefined : resolve(flags.output)
    const { content, gzip, rows } = yield* withExistingDatabase(flags.db)(
      withTransfer((transfer) => transfer.export({ ...flags, file })),
    )

    if (file === undefined) {
      if (gzip && process.stdout.isTTY) {
        return yield* new UsageError({ message: "Compressed data is not for a terminal. Name a file with --output." })
      }
      return yield* Effect.promise(async () => {
        for await (const piece of content) await write(process.stdout, piece)
      })
    }
    const bytes = statSync(file).size
    yield* flags.json
      ? printJson({ file, bytes, gzip, rows })
      : note(oneLine(`Wrote ${file} (${formatBytes(bytes)}${gzip ? ", gzip" : ""}; tasks: ${rows.tasks ?? 0}).`))
  }),
).pipe(
  Command.withDescription("Write the tasks, their results and their costs as one JSON snapshot"),
  Command.withExamples([
    { command: "snap export -o tasks.json.gz", description: "Everything, compressed" },
    { command: "snap export --no-history --exclude-deleted > plan.json", description: "For version control" },
  ]),
)
