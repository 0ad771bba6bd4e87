/** Data stored by a release opens whole in every later one. */
import { Database } from "bun:sqlite"
import { describe, expect, test } from "bun:test"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { version as thisVersion } from "../../src/version.ts"
import { snap } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { startSnap } from "../support/processes.ts"
import {
  copyOfStored,
  databasesFolder,
  postgresCopyOfStored,
  readStored,
  storedTasks,
  storedVersions,
} from "./stored.ts"

test("this version has a recorded database", () => {
  expect(storedVersions(), "Run `bun run snapshot --database`.").toContain(thisVersion)
})

describe.each(storedVersions())("the database of %s", (version) => {
  test("has a record in every table", () => {
    using copy = copyOfStored(version)
    using db = new Database(copy.db)
    const tables = db.query("SELECT name FROM pragma_table_list WHERE type != 'shadow' AND name LIKE 'snap%'").values()
    expect(tables.flat()).toContain("snap_tasks")
    expect(tables.flat().filter((table) => db.query(`SELECT 1 FROM ${table}`).get() === null)).toEqual([])
  })

  test.each(dialects)("shows on %s all that it showed then", async (dialect) => {
    const recorded = Bun.gunzipSync(readFileSync(join(databasesFolder, `${version}.json.gz`)))
    // Each database scores a search in its own way, and the record is SQLite's.
    const forDialect = (key, value) => (key === "score" && dialect === "postgres" ? expect.any(Number) : value)
    const shown = JSON.parse(new TextDecoder().decode(recorded), forDialect)
    using copy = dialect === "sqlite" ? copyOfStored(version) : await postgresCopyOfStored(version)
    expect(await readStored(copy)).toMatchObject(shown)
  })

  test("finishes its interrupted run from the stored step and checkpoint, with values and secrets whole", async () => {
    using copy = copyOfStored(version)
    const run = await snap(["run", storedTasks, "--id", "stored"], copy)
    expect(run.json()[1]).toEqual(["attempt 1", { done: 1 }])

    const script = `
      import { deepStrictEqual } from "node:assert"
      import { Engine } from "${join(import.meta.dir, "../../src/index.ts")}"
      import { richValue } from "${storedTasks}"
      await using engine = new Engine()
      deepStrictEqual(await engine.result(1), { ...richValue, token: "hunter2" })`
    const read = await startSnap(["--eval", script], { ...copy, command: [process.execPath] }).ended()
    expect([read.code, read.stderr]).toEqual([0, ""])
  })
})
