import { mkdirSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { Engine } from "../../src/index.ts"
import { root } from "./cli.ts"
import { newDatabase } from "./database.ts"
import { journal, until } from "./processes.ts"

/** A new database with an `Engine` on it, for `await using`. `log` is a file for fixtures to write to. */
export const newEngine = async (tasks, { dialect = "sqlite", start = true, ...options } = {}) => {
  const database = await newDatabase(dialect)
  const engine = new Engine({ db: database.db, tasks, ...options })
  if (start) await engine.start()
  const log = join(database.folder, "journal")
  return {
    ...database,
    engine,
    log,
    entries: () => journal(log),
    /** Waits for the `count`-th entry of the journal, and gives it. */
    entry: (count = 1) => until(() => journal(log)[count - 1], `entry ${count} of the journal`),
    /** Waits until a task has ended, and describes it. */
    ended: async (id) => {
      await engine.waitForCompletion(id)
      return engine.describe(id)
    },
    reaches: (id, status) =>
      until(async () => {
        const task = await engine.describe(id)
        return task.status === status && task
      }, `a task to be ${status}`),
    output: async (number) =>
      (await database.query(`SELECT text FROM snap.output WHERE task_num = ${number} ORDER BY attempt, position`))
        .map((row) => row.text)
        .join(""),
    [Symbol.asyncDispose]: async () => {
      await engine.stop(0)
      await database[Symbol.asyncDispose]()
    },
  }
}

/** Waits until a task has completed, failed or been paused, and describes it. */
export const stopped = async ({ engine, query }, id) => {
  const look = `SELECT 1 FROM snap.tasks WHERE id = '${id}' AND status IN ('completed', 'failed', 'paused')`
  await until(async () => (await query(look)).length, "a task to stop")
  return engine.describe(id)
}

/** Writes files into a folder in which `snap-orchestrator` can be imported, and gives the first one's path. */
export const writeProject = (folder, files) => {
  if (mkdirSync(join(folder, "node_modules"), { recursive: true })) {
    symlinkSync(root, join(folder, "node_modules/snap-orchestrator"))
  }
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), text.replace("IMPORTS", 'import { task, workflow } from "snap-orchestrator"'))
  }
  return join(folder, Object.keys(files)[0])
}
