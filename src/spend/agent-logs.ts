/** Coding agents' logs of every kind: transcripts, and OpenCode's database. */
import { statSync } from "node:fs"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { InputError, inputError } from "../input/error.ts"
import { copyDatabase, isSqlite, openingOf, scratchFile } from "../input/private-copy.ts"
import { messageOf } from "../pricing/errors.ts"
import { readTranscripts, type StoredMessages } from "../pricing/transcripts/read.ts"
import { transcriptEnding } from "../pricing/transcripts/reply.ts"

/** The database is copied first, as OpenCode may be running, and even a reader leaves files beside it. */
const readDatabase = Effect.fnUntraced(function* (file: string) {
  const copy = yield* scratchFile
  yield* Effect.promise(() => copyDatabase(file, copy))
  const { openCodeRows } = yield* Effect.promise(() => import("../store/spend/opencode-database.ts"))
  const rows = yield* openCodeRows(copy)
  return rows ?? (yield* inputError(file, "syntax", "is a SQLite database, but not OpenCode's"))
}, Effect.scoped)

const innermost = (error: unknown): unknown => (error instanceof Error && error.cause ? innermost(error.cause) : error)

/** A pipe cannot be looked into without losing its start. */
const isDatabase = async (file: string): Promise<boolean> =>
  !transcriptEnding.test(file) &&
  statSync(file, { throwIfNoEntry: false })?.isFile() === true &&
  isSqlite(await openingOf(file, 16))

/** Every reply in the files, once each. What cannot be read goes to `onSkip`. */
export const readAgentLogs = Effect.fnUntraced(function* (
  files: ReadonlyArray<string>,
  onSkip: (error: InputError) => void,
) {
  const transcripts: Array<string> = []
  const databases: Array<StoredMessages> = []
  for (const file of files) {
    if (!(yield* Effect.promise(() => isDatabase(file)))) {
      transcripts.push(file)
      continue
    }
    const exit = yield* Effect.exit(readDatabase(file))
    if (exit._tag === "Success") databases.push({ file, rows: exit.value })
    else {
      const error = Cause.squash(exit.cause)
      onSkip(
        error instanceof InputError
          ? error
          : inputError(file, "unreadable", `cannot be read (${messageOf(innermost(error))})`),
      )
    }
  }
  return readTranscripts(transcripts, onSkip, databases)
})
