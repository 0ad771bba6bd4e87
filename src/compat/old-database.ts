/** Which database a shim works on, given where the replaced tool would have kept its own. */
import { existsSync } from "node:fs"
import type { ProjectOptions } from "../agents/config/load.ts"
import type { ImportReport } from "../transfer/import.ts"
import { hasReceipt } from "./receipts.ts"
import { isSuperseded, successorOf } from "./successor.ts"

/** Whether a file is a replaced tool's database. */
export const isOldDatabase = async (file: string): Promise<boolean> =>
  existsSync(file) && (await import("./recognise.ts")).isTrackerDatabase(file)

/** The database for a path that was given to the replaced tool. An unusual path with no old data is used as it is. */
export const databaseFor = async (old: string): Promise<string> =>
  isSuperseded(old) || (await isOldDatabase(old)) ? successorOf(old) : old

/** Imports `old` unless that has been done, and says so. Gives the report only to the one process that did it. */
export const importOnce = async (
  old: string,
  db: string | undefined,
  options: ProjectOptions = {},
): Promise<ImportReport | undefined> =>
  !existsSync(old) || old === db || hasReceipt(old, db)
    ? undefined
    : (await import("./first-import.ts")).importTracker(old, db, options)
