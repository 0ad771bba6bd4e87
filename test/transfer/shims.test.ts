import { afterAll, beforeAll, expect, test } from "bun:test"
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Client } from "@modelcontextprotocol/sdk/client/index.js"
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js"
import { cleanEnv, cliPath, snap, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { writeProject } from "../support/engine.ts"
import { startMcp } from "../support/mcp.ts"
import { until } from "../support/processes.ts"
import { fingerprint, newStore, sqliteFile, taskGraphSql, taskSpecialistSql } from "./support.ts"

const home = tempFolder()
const bin = join(home.path, "it's my bin")
beforeAll(() => snap(["shims", bin]))
afterAll(() => home[Symbol.dispose]())

const envWith = (env) => cleanEnv({ HOME: home.path, XDG_STATE_HOME: "", TASK_DB: "", ...env })

const shim = async (cwd, [name, ...args], env = {}) => {
  const child = Bun.spawn([join(bin, name), ...args], { cwd, env: envWith(env), stdout: "pipe", stderr: "pipe" })
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited])
  return { stdout, stderr, code }
}

const serve = async (cwd, [name, ...args]) => {
  const transport = new StdioClientTransport({ command: join(bin, name), args, cwd, env: envWith(), stderr: "pipe" })
  const said = []
  transport.stderr.on("data", (bytes) => said.push(bytes))
  const client = new Client({ name: "test", version: "1" })
  await client.connect(transport)
  return {
    client,
    stderr: () => said.join(""),
    call: async (tool, given = {}) =>
      JSON.parse((await client.callTool({ name: tool, arguments: given })).content[0].text),
    [Symbol.asyncDispose]: () => client.close(),
  }
}

test("another program's file is replaced only with --force, and never through a link", async () => {
  using folder = tempFolder()
  const [target, original] = [join(folder.path, "bin"), join(folder.path, "go-task")]
  mkdirSync(target)
  writeFileSync(original, "theirs")
  symlinkSync(original, join(target, "task"))
  expect(await snap(["shims", target])).toMatchObject({ code: 1, stderr: expect.stringContaining("another task.") })
  expect(existsSync(join(target, "snap-scheduler"))).toBe(false)
  expect((await snap(["shims", target, "--only", "tokencast-mcp", "--json"])).json().files).toHaveLength(1)
  expect((await snap(["shims", target, "--force", "--json"])).json().files).toHaveLength(5)
  expect(readFileSync(original, "utf8")).toBe("theirs")
  expect((await snap(["shims", target])).code).toBe(0)
})

test.each(dialects)("of twenty task shims that start at once on %s, one imports the old file", async (dialect) => {
  await using store = await newStore(dialect)
  const env = dialect === "postgres" ? { SNAP_DB: store.db } : {}
  sqliteFile(join(store.folder, ".tasks.db"), taskSpecialistSql).close()
  const results = await Promise.all(
    Array.from({ length: 20 }, () => shim(store.folder, ["task", "create", "a b"], env)),
  )
  expect(results.filter(({ stderr }) => stderr !== "")).toMatchObject([{ stderr: expect.stringContaining("4 tasks") }])
  const made = results.map(({ stdout }) => Number(stdout.trim().split("\n").at(-1))).sort((a, b) => a - b)
  expect(made).toEqual(Array.from({ length: 20 }, (_, index) => 10 + index))

  await store.query("DELETE FROM snap.tasks")
  expect(await shim(store.folder, ["task", "export", "--json"], env)).toEqual({ stdout: "[]\n", stderr: "", code: 0 })
})

test("TASK_DB keeps lists apart and shared as before, from any folder", async () => {
  using first = tempFolder()
  using second = tempFolder()
  const [old, fresh] = [join(first.path, "team.db"), join(first.path, "new.db")]
  sqliteFile(old, taskSpecialistSql).close()
  expect((await shim(second.path, ["task", "create", "Mine"], { TASK_DB: fresh })).stdout).toEndWith("\n1\n")
  expect((await shim(first.path, ["task", "create", "More"], { TASK_DB: fresh })).stdout).toEndWith("\n2\n")
  expect((await shim(second.path, ["task-heartbeat", "2"], { TASK_DB: old })).stdout).toContain("task #2 updated")
  rmSync(old)
  expect((await shim(first.path, ["task", "show", "4"], { TASK_DB: old })).stdout).toContain("Ship")
})

test("a command that names a number is not run when the import had to change the numbers", async () => {
  await using store = await newStore()
  await store.snap("task", "create", "Already here")
  sqliteFile(join(store.folder, ".tasks.db"), taskSpecialistSql).close()
  expect(await shim(store.folder, ["task", "delete", "1"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Add 1 to it"),
  })
  expect(await store.column("SELECT num FROM snap.tasks ORDER BY num")).toEqual([1, 2, 3, 5, 6])
})

test("a file that was imported by hand is not imported again", async () => {
  await using store = await newStore()
  sqliteFile(join(store.folder, ".tasks.db"), taskSpecialistSql).close()
  await store.snap("import", ".tasks.db")
  await store.snap("task", "delete", "4")
  expect(await shim(store.folder, ["task", "show", "4"])).toMatchObject({ stderr: "Error: Task #4 not found\n" })
})

test.each(["task-graph/tasks.db", "data/old.db"])("snap mcp finds the shim's database for %s", async (place) => {
  using project = tempFolder()
  using elsewhere = tempFolder()
  const env = { TASK_GRAPH_DB_PATH: join(project.path, place) }
  sqliteFile(env.TASK_GRAPH_DB_PATH, taskGraphSql).close()
  expect((await shim(elsewhere.path, ["task-graph-mcp", "export"], env)).stderr).toContain("Imported")
  await using server = await startMcp({ cwd: elsewhere.path, env })
  expect((await server.call("list_tasks")).tasks.map(({ id }) => id)).toEqual(["print", "parse"])
})

test("task-graph-mcp serves the old tasks, and exports, compares and imports", async () => {
  using project = tempFolder()
  using elsewhere = tempFolder()
  const old = join(project.path, "task-graph/tasks.db")
  sqliteFile(old, `PRAGMA journal_mode = WAL; ${taskGraphSql}`).close()
  const before = fingerprint(join(project.path, "task-graph"))
  {
    await using server = await serve(project.path, ["task-graph-mcp", "--log", "off", "--ui", "none"])
    expect(server.client.getServerVersion().name).toBe("task-graph-mcp")
    expect((await server.call("list_tasks", { ready: true })).tasks.map(({ id }) => id)).toEqual(["print"])
    expect((await server.call("search", { query: "input" })).results).toMatchObject([{ task_id: "parse" }])
    expect((await server.call("task_history", { task: "parse" })).history).toHaveLength(2)
    await server.call("connect", { worker_id: "Ada", tags: ["rust"] })
    const done = await server.call("update", { worker_id: "Ada", task: "parse", status: "completed" })
    expect(done).toMatchObject({ status: "completed", cost_usd: 1.25 })
    expect(server.stderr()).toContain("Imported")
  }
  const run = (args, env) => shim(elsewhere.path, ["task-graph-mcp", ...args], env)
  expect((await run(["-d", old, "export", "-o", "a.json.gz"])).stderr).not.toContain("Imported")
  expect((await run(["diff", "a.json.gz"], { TASK_GRAPH_DB_PATH: old })).stdout).toStartWith("No differences")
  expect((await run(["import", "a.json.gz", "--database", old])).code).toBe(1)
  expect((await run(["import", "a.json.gz", "-d", "other.db", "--strict"])).stdout).toContain("3 tasks")
  for (const wrong of [["--nope"], ["frobnicate"], ["export", "--merge"], ["--ui", "tui"]]) {
    expect((await run(wrong)).code).toBe(2)
  }
  expect(fingerprint(join(project.path, "task-graph"))).toEqual(before)
})

test("task-graph-mcp migrate moves the folder only when told to, and never onto another", async () => {
  using project = tempFolder()
  const migrate = (...flags) => shim(project.path, ["task-graph-mcp", "migrate", ...flags])
  mkdirSync(join(project.path, ".task-graph"))
  expect((await migrate()).stdout).toContain("Nothing was moved")
  expect((await migrate("--dry-run", "-y")).stdout).toContain("Would move")
  expect((await migrate("-y")).stdout).toContain("Moved")
  mkdirSync(join(project.path, ".task-graph"))
  expect((await migrate("-y")).code).toBe(1)
})

test("tokencast-mcp imports its calibration once, and takes its old flags", async () => {
  await using store = await newStore()
  store.file({ timestamp: "2026-01-01T00:00:00Z", expected_cost: 2, actual_cost: 3 }, "calibration/history.jsonl")
  const command = ["tokencast-mcp", "--project-dir", store.folder, "--max-plan", "5x", "--no-telemetry", "--no-cta"]
  await using server = await serve(home.path, command)
  expect((await server.call("get_cost_history")).records).toMatchObject([{ actual_cost: 3 }])
  expect((await server.call("estimate_cost", { size: "M", files: 3, complexity: "low" })).text).toContain("5x")
  expect(server.stderr()).toContain("1 record")
  await store.query("DELETE FROM snap.estimates")
  await using later = await serve(home.path, command)
  expect((await later.call("get_cost_history")).records).toEqual([])
})

test("tokencast-mcp learns across projects, and each keeps its own spending", async () => {
  using first = tempFolder()
  using second = tempFolder()
  using calibration = tempFolder()
  const old = { timestamp: "2026-01-01T00:00:00Z", expected_cost: 2, actual_cost: 3, excluded: true }
  writeFileSync(join(calibration.path, "history.jsonl"), JSON.stringify(old))
  const plan = { size: "S", files: 3, complexity: "medium" }
  await using one = await serve(first.path, ["tokencast-mcp"])
  await using two = await serve(second.path, ["tokencast-mcp"])
  const ids = []
  for (const server of [one, one, one, two]) {
    ids.push((await server.call("estimate_cost", plan)).estimate_id)
    await server.call("report_session", { actual_cost: 9 })
  }
  expect(await two.call("estimate_cost", plan)).toMatchObject({
    estimate: { expected: expect.closeTo(9, 6) },
    interval: { samples: 4 },
  })
  expect((await one.call("get_calibration_status")).health.clean_sample_count).toBe(4)
  await snap(["calibration", "exclude", ids[0]], { cwd: first.path })
  expect((await two.call("get_cost_history")).records.map(({ id }) => id)).toEqual(ids.slice(1))
  expect((await snap(["cost"], { cwd: second.path })).stdout).toMatch(/total.*\$9\.00/i)

  // Another calibration folder was another history, and what two projects import from it counts once.
  const apart = ["tokencast-mcp", "--calibration-dir", calibration.path]
  await using _three = await serve(calibration.path, apart)
  using third = tempFolder()
  await using four = await serve(third.path, apart)
  expect((await four.call("get_calibration_status")).window.total_records).toBe(1)
})

test.each([
  ["task-graph/tasks.db", "configured", taskGraphSql],
  ["my data/old.db", "configured", taskGraphSql],
  ["task-graph/tasks.db", "found", taskGraphSql],
  [".tasks.db", "found", taskSpecialistSql],
])("snap mcp gives the command that imports %s, %s, until it has been run", async (place, how, tables) => {
  using project = tempFolder()
  sqliteFile(join(project.path, place), tables).close()
  writeProject(project.path, { "task-graph/config.yaml": how === "configured" ? `server:\n  db_path: ${place}\n` : "" })
  await using server = await startMcp({ cwd: project.path })
  const { warnings } = await server.call("connect")
  const [, command] = /does not serve its \d tasks.* run: snap (import .*)/.exec(warnings?.join("\n")) ?? []
  expect(command).toContain(place)
  expect((await server.call("list_tasks")).warnings).toEqual(warnings)
  await until(() => server.stderr().includes(command))

  await Bun.$`sh -c ${`"$0" "$1" ${command}`} ${process.execPath} ${cliPath}`.cwd(project.path).env(envWith()).quiet()
  const after = await server.call("list_tasks")
  expect(after.tasks).not.toBeEmpty()
  expect(after.warnings).toBeUndefined()
})

test("snap-scheduler works off the queue in SNAP_ACTIVE_DB_PATH", async () => {
  await using store = await newStore()
  writeProject(store.folder, { "workflows/jobs.ts": 'IMPORTS\nexport const job = task({ name: "job" }, () => 42)' })
  await store.snap("enqueue", "job")
  const flags = ["--max-workers=2", "--heartbeat-timeout", "10", "--until-idle"]
  expect((await shim(store.folder, ["snap-scheduler", ...flags], { SNAP_ACTIVE_DB_PATH: store.db })).code).toBe(0)
  expect(await store.column("SELECT result FROM snap.tasks")).toEqual(["42"])
})
