/** The one import that a shim does when it first meets a replaced tool's data. */
import * as Effect from "effect/Effect"
import type { ProjectOptions } from "../agents/config/load.ts"
import { withDatabase } from "../cli/database.ts"
import { loggerLayer } from "../cli/logging.ts"
import { note, oneLine } from "../cli/output.ts"
import { Database } from "../store/connection/database.ts"
import { write } from "../store/connection/transaction.ts"
import { firstFew } from "../transfer/findings.ts"
import { type ImportReport, importSource } from "../transfer/import.ts"
import { describeImport, describeTokencast } from "../transfer/report-text.ts"
import { readSource } from "../transfer/source.ts"
import { loadVocabulary } from "../transfer/vocabulary.ts"
import { hasAnyTask, taskKeysOf } from "./left-behind.ts"
import { isOldDatabase } from "./old-database.ts"
import { hasReceipt, writeReceipt } from "./receipts.ts"

const tell = (lines: ReadonlyArray<string>, warnings: ReadonlyArray<string>) =>
  Database.use(({ label }) =>
    note(
      [...lines, ...firstFew(warnings), `From now on the data is in ${label}; the original stays as it was.`]
        .map((line) => `snap: ${oneLine(line)}`)
        .join("\n"),
    ),
  )

/** Of many shims that start at once, each waits here for the write lock, and all but the first find nothing to do. */
const once = <A, E>(
  old: string,
  db: string | undefined,
  body: Effect.Effect<A | undefined, E, Database>,
  announce: (done: A) => Effect.Effect<void, never, Database>,
) =>
  write(Effect.suspend(() => (hasReceipt(old, db) ? Effect.undefined : body))).pipe(
    Effect.tap(() => Effect.sync(() => writeReceipt(old, db))),
    Effect.tap((done) => (done === undefined ? Effect.void : announce(done))),
    withDatabase(db),
    Effect.provide(loggerLayer()),
  )

/** Adds a task tracker's tasks, unless some of them are there: then someone has imported the file before. */
export const importTracker = async (
  old: string,
  db: string | undefined,
  options: ProjectOptions,
): Promise<ImportReport | undefined> => {
  if (!(await isOldDatabase(old))) return undefined
  const vocabulary = await Effect.runPromise(loadVocabulary(options))
  const source = await Effect.runPromise(readSource(old, vocabulary))
  const ifNew = Effect.gen(function* () {
    if (yield* hasAnyTask(taskKeysOf(source))) return undefined
    const report = yield* importSource(source, vocabulary, { merge: true, keepHistory: true })
    return report.added.tasks === 0 ? undefined : report
  })
  return Effect.runPromise(once(old, db, ifNew, (report) => tell(describeImport(report), report.warnings)))
}

/** Adds what is new in tokencast's calibration folder. */
export const importCalibration = async (folder: string, db: string | undefined): Promise<void> => {
  const { importTokencast } = await import("./tokencast/import.ts")
  const ifNew = Effect.map(importTokencast(folder), (result) =>
    result.imported + result.aliases > 0 ? result : undefined,
  )
  await Effect.runPromise(once(folder, db, ifNew, (done) => tell([describeTokencast(folder, done)], done.warnings)))
}
