/** Opening a recorded database, and reading all of it through the product. */
import { Database } from "bun:sqlite"
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { SQL } from "bun"
import { migrations } from "../../src/store/migrations/migrate.ts"
import { succeed } from "../package/install.ts"
import { cleanEnv, cliPath, tempFolder } from "../support/cli.ts"
import { startMcp } from "../support/mcp.ts"
import { newSharedDatabase } from "../support/postgres.ts"

export const databasesFolder = join(import.meta.dir, "databases")
export const storedTasks = join(import.meta.dir, "stored-tasks.ts")
export const storedKey = "the key of the recorded databases"

/** The versions that have a recorded database. */
export const storedVersions = () =>
  readdirSync(databasesFolder).flatMap((name) => /^(.*)\.db\.gz$/.exec(name)?.[1] ?? [])

/** A copy of a version's database in a new folder, for `using`. */
export const copyOfStored = (version) => {
  const folder = tempFolder()
  const db = join(folder.path, "snap.db")
  writeFileSync(db, Bun.gunzipSync(readFileSync(join(databasesFolder, `${version}.db.gz`))))
  const env = { SNAP_DB: db, SNAP_SECRET_KEY: storedKey, TZ: "UTC" }
  return { db, cwd: folder.path, env, [Symbol.dispose]: folder[Symbol.dispose] }
}

/**
 * The same records on PostgreSQL, in the schema that the version had there. Released migrations never change, so the
 * first ones of today still make it.
 */
export const postgresCopyOfStored = async (version) => {
  const copy = copyOfStored(version)
  using source = new Database(copy.db)
  const db = await newSharedDatabase()
  await using target = new SQL(db, { max: 1 })
  const [[schema]] = source.query("SELECT MAX(version) FROM snap_migrations").values()
  await target.unsafe(
    "CREATE SCHEMA snap; CREATE TABLE snap.migrations (version BIGINT PRIMARY KEY, applied_at BIGINT)",
  )
  await target.unsafe(
    migrations
      .slice(0, schema)
      .flatMap((migration) => migration("postgres"))
      .join(";"),
  )

  const tables = await target`SELECT tablename FROM pg_tables WHERE schemaname = 'snap' ORDER BY tablename <> 'tasks'`
  for (const { tablename: table } of tables) {
    const rows = JSON.stringify(source.query(`SELECT * FROM snap_${table}`).all())
    const given = `json_populate_recordset(NULL::snap.${table}, $1::text::json)`
    await target.unsafe(`INSERT INTO snap.${table} SELECT * FROM ${given}`, [rows])
  }
  for (const { name, seq } of source.query("SELECT name, seq FROM sqlite_sequence").all()) {
    const table = name.replace("snap_", "")
    await target`
      SELECT setval(pg_get_serial_sequence('snap.' || table_name, column_name), ${seq}) FROM information_schema.columns
      WHERE table_schema = 'snap' AND table_name = ${table} AND is_identity = 'YES'`
  }
  return { ...copy, db, env: { ...copy.env, SNAP_DB: db } }
}

const commands = [
  "export",
  "status --json",
  "show stored --json",
  "budget --json",
  "cost --by model --json",
  "calibration history --json",
  "calibration alias --json",
]

/** Leaves out what changes with the clock or the reader's version, and explanations, which may be reworded. */
const lasting = (key, value) => {
  if (/^(exported_(at|by)|schema|database|why|waiting)$|_age_ms$/.test(key)) return undefined
  return value?.scope === "month" && "spentUsd" in value ? { scope: value.scope, limitUsd: value.limitUsd } : value
}

/** All that the product shows of a copy, by the command or the tool that showed it. */
export const readStored = async ({ cwd, env }) => {
  const shown = {}
  const snap = (line) => succeed([process.execPath, cliPath, ...line.split(" ")], { cwd, env: cleanEnv(env) })
  for (const line of commands) shown[line] = JSON.parse(await snap(line))
  // Its engines count as alive for a few seconds only.
  delete shown["status --json"].workers
  shown["logs 1"] = await snap("logs 1")

  await using mcp = await startMcp({ cwd, env })
  const call = async (tool, args) => {
    shown[`${tool} ${JSON.stringify(args)}`] = await mcp.call(tool, args)
  }
  const { rows } = await mcp.call("query", { sql: "SELECT id FROM tasks WHERE deleted_at IS NULL" })
  for (const { id } of rows) await call("get", { task: id, include_content: true })
  await call("list_agents", {})
  await call("list_marks", { agent: "ann" })
  await call("search", { query: "changelog", include_attachments: true })
  await call("query", { sql: "SELECT * FROM claim_sequence" })
  return JSON.parse(JSON.stringify(shown).replaceAll(cwd, "/project"), lasting)
}
