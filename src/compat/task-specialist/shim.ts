/** task-specialist's two commands. */

import { existsSync } from "node:fs"
import { resolve } from "node:path"
import { chosenBySnap } from "../../tasks/database.ts"
import { databaseFor, importOnce } from "../old-database.ts"
import { indexOfDb } from "./arguments.ts"
import { shellWord } from "./invocation.ts"
import { runTaskCli } from "./main.ts"

const prepare = async (args: ReadonlyArray<string>): Promise<string | undefined> => {
  const named = process.env.TASK_DB
  const old = resolve(named || ".tasks.db")
  const db = chosenBySnap() ?? (named || existsSync(old) ? await databaseFor(old) : undefined)
  const shift = (await importOnce(old, db))?.numberShift ?? 0
  if (shift > 0 && args.some((arg) => /^(--parent=)?#?\d+$/.test(arg))) {
    throw new Error(`The command was not run, as it names a task by number. Add ${shift} to it, and run it again.`)
  }
  return db
}

/** `task ARGS`. */
export const task = async (args: ReadonlyArray<string>): Promise<never> => {
  const isHelp = ["help", "--help", "-h"].includes(args[0] ?? "help")
  // `--db` is snap's own option, and whoever gives it is past the old file.
  if (isHelp || indexOfDb(args) !== -1) return runTaskCli(args, { program: "task" })
  const db = await prepare(args).catch(async (error) => (await import("../ending.ts")).giveUp("Error", error))
  const named = process.env.TASK_DB
  return runTaskCli(args, { db, program: named ? `TASK_DB=${shellWord(named)} task` : "task" })
}

/** `task-heartbeat ARGS`. */
export const taskHeartbeat = (args: ReadonlyArray<string>): Promise<never> => task(["heartbeat", ...args])
