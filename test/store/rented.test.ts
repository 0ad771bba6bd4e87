/** What a rented PostgreSQL brings: a shared database, a role with few rights, limits and a pooler. */
import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { SQL } from "bun"
import * as Effect from "effect/Effect"
import { Engine } from "../../src/index.ts"
import { runQuery } from "../../src/store/agents/query.ts"
import { execute } from "../../src/store/connection/database.ts"
import { databaseLayer } from "../../src/store/connection/open.ts"
import { literal, sql } from "../../src/store/connection/sql.ts"
import { write } from "../../src/store/connection/transaction.ts"
import { backUp } from "../../src/store/transfer/backup.ts"
import { databaseFindings } from "../../src/tasks/diagnosis.ts"
import { buildFinding, tlsFinding } from "../../src/tasks/server-diagnosis.ts"
import { snap, tempFolder } from "../support/cli.ts"
import { connect } from "../support/database.ts"
import { writeProject } from "../support/engine.ts"
import { hasPgBouncer, startPgBouncer } from "../support/pgbouncer.ts"
import { newSharedDatabase, postgresPassword, startPostgres } from "../support/postgres.ts"

const on = (options, effect) => Effect.runPromise(Effect.provide(effect, databaseLayer(options)))
const refusalOf = (options) =>
  on(options, Effect.void).then(
    () => "opened",
    ({ message }) => message,
  )
const doctor = async (options) =>
  Object.fromEntries((await on(options, databaseFindings)).map((found) => [found.check, found]))

/** A database, its administrator, and the address of a new role that has no rights in it. */
const withRole = async () => {
  const db = await newSharedDatabase()
  const admin = new SQL(db, { max: 1 })
  const role = `role_${crypto.randomUUID().slice(-12)}`
  await admin.unsafe(`CREATE ROLE ${role} LOGIN PASSWORD '${postgresPassword}'`)
  return {
    db,
    role,
    asRole: db.replace("//postgres:", `//${role}:`),
    run: (text) => admin.unsafe(text),
    /** Runs the statements that a message asks for. */
    obey: (message) => admin.unsafe(/administrator run.*?: (.*)\.$/.exec(message)[1]),
    [Symbol.asyncDispose]: () => admin.close(),
  }
}

const project = {
  "tasks.ts": `IMPORTS
    export const noop = task({ name: "noop" }, () => 1)
    export const leak = task({ name: "leak" }, () => {
      console.log(process.env.SNAP_DB, new URL(process.env.SNAP_DB).password)
      return process.env.SNAP_DB
    })
    export const crash = task({ name: "crash", maxRetries: 0 }, () => { throw new Error(process.env.SNAP_DB) })
    export default workflow((flow) => { flow.add(leak, {}); return flow.add(crash, {}) })`,
}

test("two schemas in one database share no task, in the console and in backups either", async () => {
  using folder = tempFolder()
  const db = await newSharedDatabase()
  const tasks = writeProject(folder.path, project)
  const { noop } = await import(tasks)
  await using production = new Engine({ db, tasks })
  const waiting = await noop.delay()
  await using staging = new Engine({ db, tasks, schema: "Staging-2", poolSize: 1 })
  await staging.start()
  const ran = await noop.delay()
  await staging.waitForCompletion(ran)
  expect((await production.describe(waiting)).status).toBe("pending")

  const file = join(folder.path, "staging.db")
  const options = { db, schema: "Staging-2" }
  const { rows } = await on(options, runQuery({ select: "SELECT status FROM tasks", params: [], limit: 9 }))
  expect(rows).toEqual([{ status: "completed" }])
  await on(options, backUp(file))
  await using copy = connect(file)
  expect(await copy.query("SELECT id FROM snap.tasks")).toEqual([{ id: ran }])
})

test("a schema has its own lock and its own channel", async () => {
  const db = await newSharedDatabase()
  await using listener = new SQL(db, { max: 1 })
  const heard = Promise.withResolvers()
  for (const channel of ["snap_changes", "user_changes"]) await listener.listen(channel, () => heard.resolve(channel))
  // Under one lock, the inner write would wait for the outer one for ever.
  const inner = Effect.promise(async () => {
    await on({ db, schema: "user" }, write(execute(sql`SELECT 1 FROM snap.tasks`)))
    expect(await heard.promise).toBe("user_changes")
  })
  await on({ db }, write(inner))
})

test("SNAP_SCHEMA chooses the schema, and ?schema= only warns", async () => {
  await using server = await withRole()
  const { stderr, code } = await snap(["status", "--db", `${server.db}?schema=ignored`], {
    env: { SNAP_SCHEMA: "chosen" },
  })
  expect([code, stderr]).toEqual([0, expect.stringMatching(/"schema" is ignored.*SNAP_SCHEMA/)])
  expect([...(await server.run("SELECT schemaname FROM pg_tables WHERE tablename = 'tasks'"))]).toEqual([
    { schemaname: "chosen" },
  ])
})

test("a schema or a pool size that cannot work is refused", async () => {
  await using server = await withRole()
  const { db } = server
  await server.run("CREATE SCHEMA app; CREATE TABLE app.migrations (version INT)")
  expect(await refusalOf({ db, schema: "app" })).toContain("tables that are not snap's")
  expect(await refusalOf({ db, schema: "public" })).toContain("only snap uses")
  expect(await refusalOf({ db, schema: 'a"b' })).toContain("letters, digits")
  expect(await refusalOf({ db, poolSize: 0 })).toContain("SNAP_POOL_SIZE")
})

test("the pool keeps to its size", async () => {
  const db = await newSharedDatabase()
  const pid = execute(literal("SELECT pg_backend_pid() AS pid"))
  const rows = await on({ db, poolSize: 2 }, Effect.all(Array(20).fill(pid), { concurrency: "unbounded" }))
  expect(new Set(rows.map(([row]) => row.pid)).size).toBe(2)
})

test.each([
  ["no schema", "SELECT 1"],
  ["a schema that is closed to it", "CREATE SCHEMA snap"],
])("a role with %s is told what to run, and that is enough", async (_, setUp) => {
  await using server = await withRole()
  await server.run(setUp)
  await server.obey(await refusalOf({ db: server.asRole }))
  expect((await doctor({ db: server.asRole })).access.level).toBe("ok")
})

test("doctor finds missing grants, a foreign owner, read-only transactions and too few connections", async () => {
  await using server = await withRole()
  const options = { db: server.asRole }
  await on({ db: server.db }, Effect.void)
  await server.obey(await refusalOf(options))
  expect((await doctor(options)).access).toMatchObject({
    level: "warning",
    message: expect.stringContaining("belong to postgres"),
  })

  await server.run(`REVOKE ALL ON snap.tasks FROM ${server.role}; ALTER ROLE ${server.role} CONNECTION LIMIT 8`)
  const { access, pool } = await doctor(options)
  expect([access.level, pool.level]).toEqual(["problem", "problem"])
  expect(pool.message).toMatch(/role's CONNECTION LIMIT.*SNAP_POOL_SIZE=\d/)
  expect((await doctor({ ...options, poolSize: 2 })).pool.level).toBe("ok")
  await server.obey(access.message)
  expect((await doctor(options)).access.level).toBe("warning")

  await server.run(`ALTER ROLE ${server.role} SET default_transaction_read_only = on`)
  expect((await doctor(options)).access).toMatchObject({
    level: "problem",
    message: expect.stringContaining("read-only"),
  })
})

test("a replica is named as one, by doctor and on opening", async () => {
  await using server = await startPostgres(["-F"])
  const [db, empty] = [await server.newDatabase(), await server.newDatabase()]
  await on({ db }, Effect.void)
  await server.restart(async () => writeFileSync(join(server.socketFolder, "data/standby.signal"), ""))
  expect((await doctor({ db })).access).toMatchObject({ level: "problem", message: expect.stringContaining("replica") })
  expect(await refusalOf({ db: empty })).toContain("Connect to the primary")
})

test.skipIf(!hasPgBouncer)("doctor sees a pooler, and fails on one that allows no transactions", async () => {
  const db = await newSharedDatabase()
  await using pooler = await startPgBouncer(db)
  expect((await doctor({ db: pooler.url })).pool.message).toContain("behind a pooler")
  await using strict = await startPgBouncer(db, { pool_mode: "statement" })
  await expect(doctor({ db: strict.url })).rejects.toThrow("statement pooling")
})

test("doctor warns of an old server, a narrow encoding, and a remote server that is not verified", () => {
  const builds = [
    [14, "UTF8"],
    [15, "UTF8"],
    [18, "LATIN1"],
  ]
  expect(builds.map(([major, encoding]) => buildFinding({ version: "", major, encoding }).level)).toEqual([
    "warning",
    "ok",
    "warning",
  ])
  const levels = (host) => [undefined, "nothing", "authority"].map((tls) => tlsFinding({ host, tls }).level)
  expect(levels("db.example")).toEqual(["warning", "warning", "ok"])
  expect(levels("127.0.0.1")).toEqual(["ok", "ok", "ok"])
})

test("the password that a task inherits is stored in neither its output, its error nor its result", async () => {
  using folder = tempFolder()
  const db = await newSharedDatabase()
  const env = { SNAP_DB: db, SNAP_SECRET_KEY: "a key of sixteen characters" }
  await snap(["run", writeProject(folder.path, project)], { cwd: folder.path, env })
  await using database = connect(db)
  const stored = {}
  for (const table of ["output", "tasks", "attempts", "events"]) {
    stored[table] = JSON.stringify(await database.query(`SELECT * FROM snap.${table}`))
  }
  expect(stored.output).toContain("postgres://postgres:[secret]@")
  expect(stored.attempts).toContain("postgres://postgres:[secret]@")
  expect(stored.tasks).toContain("sealed")
  expect(JSON.stringify(stored)).not.toContain(postgresPassword)
})
