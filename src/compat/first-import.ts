/** The one import that a shim does when it first meets a replaced tool's data. */

import * as Effect from "effect/Effect"
import type { ProjectOptions } from "../agents/config/load.ts"
import { withDatabase } from "../cli/database.ts"
import { loggerLayer } from "../cli/logging.ts"
import { note, oneLine } from "../cli/output.ts"
import { Database } from "../store/connection/database.ts"
import { firstFew } from "../transfer/findings.ts"
import type { ImportReport } from "../transfer/import.ts"
import { describeHistory, describeImport } from "../transfer/report-text.ts"
import { readSource } from "../transfer/source.ts"
import { withTransfer } from "../transfer/transfer.ts"
import { loadVocabulary } from "../transfer/vocabulary.ts"
import { layer as importers } from "./importers.ts"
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

/** Of many shims that start at once, all but the first find nothing to do. */
const once = <A, E>(
  old: string,
  db: string | undefined,
  body: Effect.Effect<A | undefined, E, Database>,
  announce: (done: A) => Effect.Effect<void, never, Database>,
) =>
  Effect.suspend(() => (hasReceipt(old, db) ? Effect.undefined : body)).pipe(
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
  const source = await Effect.runPromise(Effect.provide(readSource(old, vocabulary), importers))
  const unless = Effect.suspend(() => (hasReceipt(old, db) ? Effect.succeed(true) : hasAnyTask(taskKeysOf(source))))
  const ifNew = withTransfer((transfer) => transfer.import(source, { merge: true, keepHistory: true, unless })).pipe(
    Effect.map((report) => (report.added.tasks === 0 ? undefined : report)),
    Effect.catchTag("AlreadyImported", () => Effect.undefined),
  )
  return Effect.runPromise(once(old, db, ifNew, (report) => tell(describeImport(report, source), report.warnings)))
}

/** Adds what is new in tokencast's calibration folder. */
export const importCalibration = async (folder: string, db: string | undefined): Promise<void> => {
  const { importTokencast } = await import("./tokencast/import.ts")
  const ifNew = Effect.map(importTokencast(folder), (result) =>
    result.imported + result.aliases > 0 ? result : undefined,
  )
  await Effect.runPromise(
    once(folder, db, ifNew, (done) => tell([describeHistory(folder, "tokencast", done)], done.warnings)),
  )
}
