/** Which of snap's databases takes over from a replaced tool's file. */
import { basename, dirname, join } from "node:path"
import { databaseIn } from "../store/connection/default-database.ts"
import { hasReceipt } from "./receipts.ts"

/** Where in a project the replaced trackers keep their databases. */
export const usualPlaces = ["task-graph/tasks.db", ".task-graph/tasks.db", ".tasks.db"]

const projectOf = (old: string): string | undefined =>
  /^(.*[\\/])(?:\.tasks\.db|\.?task-graph[\\/]tasks\.db)$/s.exec(old)?.[1]

/**
 * The project's database for an old file in its usual place, and one of its own for any other. It never depends on the
 * working folder: those who shared the old file share this one, and lists that were apart stay apart.
 */
export const successorOf = (old: string): string => {
  const project = projectOf(old)
  return project === undefined ? join(dirname(old), ".snap", basename(old)) : databaseIn(project)
}

/** Whether a path is known, without opening it, to be a replaced tool's: its usual one, or one that a shim imported. */
export const isSuperseded = (old: string): boolean => projectOf(old) !== undefined || hasReceipt(old, successorOf(old))
