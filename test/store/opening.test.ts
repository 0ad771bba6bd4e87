import { Database } from "bun:sqlite"
import { describe, expect, test } from "bun:test"
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as SqliteClient from "@effect/sql-sqlite-bun/SqliteClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { SqlClient } from "effect/sql/SqlClient"
import { databaseLayer, databaseLayerFromSqlClient, Engine, Snap } from "../../src/effect.ts"
import { execute } from "../../src/store/connection/database.ts"
import { sql } from "../../src/store/connection/sql.ts"
import { readyTasksQuery } from "../../src/store/tasks/ready.ts"
import { echo } from "../fixtures/basic.ts"
import { snap, tempFolder } from "../support/cli.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { fixture } from "../support/processes.ts"

describe.each(dialects)("on %s", (dialect) => {
  test("twenty processes open a new database at once", async () => {
    await using store = await newDatabase(dialect)
    const runs = await Promise.all(
      Array.from({ length: 20 }, () => snap(["enqueue", "job", "--db", store.db], { cwd: store.folder })),
    )
    expect(runs.filter((run) => run.code !== 0).map((run) => run.stderr)).toEqual([])
    expect(await store.query("SELECT num FROM snap.tasks")).toHaveLength(20)
  }, 120_000)

  test("a database from a newer snap is refused", async () => {
    await using store = await newDatabase(dialect)
    await store.query("INSERT INTO snap.migrations (version, applied_at) VALUES (999, 0)")
    const before = dialect === "sqlite" && [store.db, `${store.db}-wal`].map((file) => readFileSync(file))
    expect(await snap(["enqueue", "job", "--db", store.db], { cwd: store.folder })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("written by a newer snap"),
    })
    expect(dialect === "sqlite" && [store.db, `${store.db}-wal`].map((file) => readFileSync(file))).toEqual(before)
  })

  test("an application enqueues inside its own transaction", async () => {
    await using store = await newDatabase(dialect)
    const client =
      dialect === "sqlite"
        ? SqliteClient.layer({ filename: join(store.folder, "app.db") })
        : PgClient.layer({ url: Redacted.make(store.db) })
    const services = Layer.mergeAll(Snap.layer, Engine.layer({ tasks: fixture("basic.ts") })).pipe(
      Layer.provide(databaseLayerFromSqlClient),
      Layer.provideMerge(client),
    )
    const program = Effect.gen(function* () {
      const [app, queue] = [yield* SqlClient, yield* Snap]
      // The application's own "tasks" is not in snap's way.
      yield* app`CREATE TABLE tasks (item TEXT)`
      const order = (item) => Effect.andThen(app`INSERT INTO tasks VALUES (${item})`, queue.enqueue(echo, item))
      const undone = yield* Effect.flip(app.withTransaction(Effect.flatMap(order("undone"), Effect.fail)))
      const kept = yield* queue.result(yield* app.withTransaction(order("kept")))
      return {
        kept,
        undone: (yield* Effect.flip(queue.describe(undone)))._tag,
        rows: yield* app`SELECT item FROM tasks`,
      }
    })
    expect(await Effect.runPromise(Effect.provide(program, services))).toEqual({
      kept: "kept",
      undone: "TaskNotFound",
      rows: [{ item: "kept" }],
    })
  })
})

test("a file that is not snap's is refused and left untouched", async () => {
  using folder = tempFolder()
  const [foreign, text] = ["other.db", "notes.txt"].map((name) => join(folder.path, name))
  const other = new Database(foreign)
  other.run("CREATE TABLE tasks (id INTEGER)")
  other.close()
  writeFileSync(text, "not a database at all, only some words that fill more than a header")
  for (const [file, cause] of [
    [foreign, "not a snap database"],
    [text, "not a database"],
  ]) {
    const before = readFileSync(file)
    expect(await snap(["enqueue", "job", "--db", file], { cwd: folder.path })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(cause),
    })
    expect(readFileSync(file)).toEqual(before)
  }
  expect(readdirSync(folder.path).sort()).toEqual(["notes.txt", "other.db"])
})

test("SQLite runs in WAL mode, and full durability is an option", async () => {
  using folder = tempFolder()
  const pragmas = (durability) =>
    Effect.runPromise(
      Effect.provide(
        execute(sql`SELECT * FROM pragma_journal_mode, pragma_synchronous`),
        databaseLayer({ db: `${folder.path}/a.db`, durability }),
      ),
    )
  expect([await pragmas(undefined), await pragmas("full")]).toEqual(
    [1, 2].map((synchronous) => [{ journal_mode: "wal", synchronous }]),
  )
})

test("a claim reads the ready index, and scans no table", async () => {
  await using store = await newDatabase()
  for (const [runId, index] of [
    [undefined, "snap_tasks_ready"],
    ["run", "snap_tasks_ready_in_run"],
  ]) {
    const plan = (await store.run(execute(sql`EXPLAIN QUERY PLAN ${readyTasksQuery(["a", "b"], runId, 10)}`)))
      .map((row) => row.detail)
      .join("\n")
    expect(plan).toContain(`INDEX ${index} (`)
    expect(plan).not.toMatch(/SCAN [tr]\b/)
  }
})
