import { describe, expect, test } from "bun:test"
import { copyFileSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { gunzipSync } from "node:zlib"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { allColumns } from "../../src/store/transfer/columns.ts"
import { carriedTables, transientTables } from "../../src/store/transfer/tables.ts"
import { dialects } from "../support/database.ts"
import { writeProject } from "../support/engine.ts"
import { claim, completed, draft } from "../support/store.ts"
import { edge, newStore, refusal, snapshot, task } from "./support.ts"

/** Columns that take only certain values. Any other gets a value of its own, so that a mix-up shows. */
const meaningful = {
  tasks: {
    num: 7,
    status: "odd",
    category: "failed",
    tags: '["t"]',
    needed_tags: '["n"]',
    wanted_tags: '["w"]',
    metrics: "[1,2]",
  },
  edges: { from_num: 7, to_num: 8, rule: "none" },
}

/** Gives every table that travels a row with every column set, whatever the schema has come to hold. */
const fillEveryColumn = async (store) => {
  const columns = await store.run(allColumns)
  for (const table of Object.keys(carriedTables)) {
    const own = columns.filter(({ owner }) => owner === table)
    const values = own.map(({ name, type }, index) => {
      const value = meaningful[table]?.[name] ?? (name === "task_num" ? 7 : undefined)
      return `'${value ?? (type === "TEXT" ? `${table} "${name}" \\ é` : 2 ** 40 + index)}'`
    })
    await store.query(`INSERT INTO snap.${table} (${own.map(({ name }) => `"${name}"`)}) VALUES (${values})`)
  }
  await store.query(`INSERT INTO snap.tasks (num, id, title, status, category, priority, created_at, updated_at)
    VALUES (8, 'other', '', 'pending', 'waiting', 0, 1, 1)`)
}

const everyRow = async (store) => {
  const tables = {}
  for (const [table, { key, transient = [] }] of Object.entries(carriedTables)) {
    const rows = await store.query(`SELECT * FROM snap.${table} ORDER BY ${key.map((name) => `"${name}"`)}`)
    tables[table] = rows.map((row) => Object.entries(row).filter(([name]) => !transient.includes(name)))
  }
  return tables
}

test.each(dialects)("each table on %s either travels or is listed as transient", async (dialect) => {
  await using store = await newStore(dialect)
  const columns = await store.run(allColumns)
  // SQLite crosses no network, and needs no receipts.
  const transient = transientTables.filter((table) => dialect === "postgres" || table !== "receipts")
  const listed = [...Object.keys(carriedTables), ...transient]
  expect([...new Set(columns.map(({ owner }) => owner))].sort()).toEqual(listed.sort())

  const carried = columns.filter(({ owner }) => owner in carriedTables)
  expect(carried.filter(({ type }) => !["TEXT", "BIGINT", "INTEGER"].includes(type))).toEqual([])
  // A task's number under another name would not follow a merge: teach placedRow about it.
  const numbers = carried.filter(({ name, type }) => type !== "TEXT" && /_num$|_by$|task|parent/.test(name))
  expect([...new Set(numbers.map(({ name }) => name))].sort()).toEqual(["added_by", "from_num", "task_num", "to_num"])
})

test("every column goes from SQLite to PostgreSQL and back, by export and by backup", async () => {
  await using first = await newStore("sqlite")
  await using postgres = await newStore("postgres")
  await using last = await newStore("sqlite")
  await fillEveryColumn(first)
  const original = await everyRow(first)

  await postgres.import(await first.export(), { strict: true })
  expect(await everyRow(postgres)).toEqual(original)
  await last.import(await postgres.export(), { strict: true })
  expect(await everyRow(last)).toEqual(original)

  await first.snap("backup", "copy.db")
  expect((await postgres.import(join(first.folder, "copy.db"), { force: true })).kind).toBe("snap database")
  expect(await everyRow(postgres)).toEqual(original)

  for (const store of [postgres, last]) {
    await store.run(enqueueGraph([draft()], {}))
    expect(await store.column("SELECT MAX(num) FROM snap.tasks")).toEqual([9])
    expect(await store.column("SELECT id FROM snap.events ORDER BY id")).toEqual([2 ** 40, 2 ** 40 + 1])
  }
})

describe.each(dialects)("on %s", (dialect) => {
  test("a running task comes back claimable with no retry spent, and what it reserved counts as spent", async () => {
    await using source = await newStore(dialect)
    await using target = await newStore(dialect)
    await source.run(enqueueGraph([draft()], {}))
    await claim(source, 1)
    await source.query("INSERT INTO snap.reservations (task_num, attempt, ticket, nano_usd) VALUES (1, 1, 1, 500)")
    const exported = await source.export()
    expect(await refusal(source.import(exported, { force: true }))).toContain("An engine is running")

    expect((await target.import(exported)).interrupted).toBe(1)
    expect(await claim(target, 1, { workerId: "next" })).toEqual([{ num: 1, attempt: 2, workerId: "next" }])
    expect(await target.column("SELECT failures FROM snap.tasks")).toEqual([0])
    expect(await target.column("SELECT nano_usd FROM snap.costs")).toEqual([500])
  })

  test("an export is one moment, while tasks are added and finished", async () => {
    await using store = await newStore(dialect)
    let isExporting = true
    const work = (async () => {
      while (isExporting) {
        await store.run(
          enqueueGraph(
            Array.from({ length: 5 }, () => draft()),
            {},
          ),
        )
        await store.run(settle((await claim(store, 5)).map((token) => completed(token))))
        await new Promise(setImmediate)
      }
    })()
    await store.column("SELECT 1 FROM snap.tasks")
    const exports = [(await store.snap("export")).json(), (await store.snap("export")).json()]
    isExporting = false
    await work
    expect(exports[1].tables.tasks.length).toBeGreaterThan(exports[0].tables.tasks.length)
    for (const { tables } of exports) {
      const latest = new Map(tables.task_sequence.map((event) => [event.task_id, event.status]))
      expect(new Map(tables.tasks.map(({ id, status }) => [id, status]))).toEqual(latest)
      expect(tables.snap_attempts).toHaveLength(tables.tasks.filter(({ status }) => status === "completed").length)
    }
  })

  test("a chain of several batches arrives whole, with only its head free", async () => {
    await using store = await newStore(dialect)
    const tasks = Array.from({ length: 4500 }, (_, index) => task(`t${index}`))
    const dependencies = tasks.slice(1).map(({ id }, index) => edge(`t${index}`, id))
    await store.import(snapshot({ tasks, dependencies }), { strict: true })
    expect(await store.column("SELECT id FROM snap.tasks WHERE blocked = 0")).toEqual(["t0"])
    expect((await store.export()).tables.dependencies).toHaveLength(4499)
  })

  test("when numbers and ids change, every reference follows", async () => {
    await using store = await newStore(dialect)
    await store.import(snapshot({ tasks: [task("epic"), task("x"), task("y")] }))
    const node = (id) => `{"$snap":"node","value":"${id}"}`
    const code = (id, num, more, status = "pending") =>
      task(id, { status, snap: { num, name: "job", run_id: "r", ...more } })
    const file = {
      ...snapshot({
        tasks: [
          code("one", 1, { key: "k" }),
          code("two", 2, { added_by: 1, input: `[${node("one")}]`, paused_by: "task:1" }, "paused"),
        ],
        dependencies: [edge("one", "two", "needs")],
        snap_checkpoints: [{ task_num: 2, kind: "step", step: "s", position: 1, attempt: 1, saved_at: 1, state: "1" }],
        snap_runs: [{ id: "r", fingerprint: "f", shape: "{}", params: "{}", result: node("two"), created_at: 1 }],
        snap_costs: [{ id: 1, at: 1, origin: "metered", nano_usd: 9, task_num: 2, run_id: "r", booking_id: "b" }],
        snap_budgets: [
          { scope: "task:1", task_num: 1, nano_usd: 5 },
          { scope: "run:r", nano_usd: 6 },
        ],
      }),
      snap: { schema: 1, last_task_number: 2 },
    }
    const { ids, runIds } = await store.import(file, { remapIds: true, parent: "epic", strict: true })
    const { tables } = await store.dump()
    expect(ids.one).not.toBe("one")
    expect(tables.tasks.slice(3)).toMatchObject([
      { num: 4, id: ids.one, run_id: runIds.r },
      { num: 5, id: ids.two, added_by: 4, paused_by: "task:4", input: `[${node(ids.one)}]` },
    ])
    expect(tables.edges.map((row) => `${row.from_num} ${row.type} ${row.to_num}`)).toEqual([
      "1 contains 4",
      "1 contains 5",
      "4 needs 5",
    ])
    expect(tables.checkpoints).toMatchObject([{ task_num: 5 }])
    expect(tables.runs).toMatchObject([{ id: runIds.r, result: node(ids.two) }])
    expect(tables.costs).toMatchObject([{ task_num: 5, run_id: runIds.r }])
    expect(tables.budgets).toMatchObject([{ scope: `run:${runIds.r}` }, { scope: "task:4", task_num: 4 }])

    // A second copy is new work, but the money was spent once.
    expect((await store.import(file, { merge: true })).added).toMatchObject({ tasks: 2, runs: 1, costs: 0 })
    const merged = await store.dump()
    await store.import(file, { merge: true })
    expect(await store.dump()).toEqual(merged)
  })
})

test("a workflow's secrets stay sealed in an export, and an engine finishes a renamed copy", async () => {
  await using source = await newStore()
  await using target = await newStore()
  const file = writeProject(source.folder, {
    "flow.ts": `IMPORTS
      const make = task({ name: "make" }, (input) => input.password.length)
      const use = task({ name: "use" }, (input) => input.apiKey + 1)
      export default workflow((flow) => flow.add(use, { apiKey: flow.add(make, { password: "hunter2-hunter2" }) }))`,
  })
  expect((await source.snap("run", file, "--json")).json().result).toBe(16)
  await source.query("UPDATE snap.tasks SET status = 'pending', category = 'waiting', result = NULL")
  const exported = await source.export()
  expect(JSON.stringify(exported)).not.toContain("hunter2")

  expect((await target.import(exported, { dryRun: true })).warnings.join()).toContain("encrypted")
  expect(await refusal(target.import(exported, { remapIds: true }))).toContain("key")
  copyFileSync(`${source.db}.key`, `${target.db}.key`)
  expect((await target.import(exported, { remapIds: true })).warnings).toEqual([])
  expect((await target.snap("worker", file, "--until-idle")).code).toBe(0)
  expect(await target.column("SELECT result FROM snap.tasks ORDER BY num")).toEqual(["15", "16"])
})

test("export's flags choose tables and compression, and deleted tasks stay deleted", async () => {
  await using store = await newStore()
  await using second = await newStore()
  const tasks = [task("kept"), task("gone", { deleted_at: 5 })]
  const task_sequence = [{ id: 1, task_id: "gone", status: "pending", timestamp: 1 }]
  await store.import(snapshot({ tasks, dependencies: [edge("gone", "kept")], task_sequence }))
  const exported = async (...flags) => (await store.snap("export", ...flags)).json().tables
  const saved = async (name, ...flags) => {
    await store.snap("export", "-o", name, ...flags)
    return readFileSync(join(store.folder, name))
  }

  expect(await exported("--exclude-deleted")).toMatchObject({
    tasks: [{ id: "kept" }],
    dependencies: [],
    task_sequence: [],
  })
  expect(Object.keys(await exported("--tables", "tasks,task_sequence", "--no-history"))).toEqual(["tasks"])
  expect(JSON.parse(await saved("small.json", "--compress-threshold", "100KB")).schema_version).toBe(3)
  expect(JSON.parse(gunzipSync(await saved("big.json", "--compress-threshold", "100"))).schema_version).toBe(3)
  expect(gunzipSync(await saved("all.json.gz")).length).toBeGreaterThan(0)
  expect((await store.snap("export", "--tables", "nope")).code).toBe(2)
  expect((await store.snap("export", "-o", store.db)).stderr).toContain("it is a database")
  expect((await store.snap("export", "-o", ".")).stderr).toContain("it is a folder")

  expect((await second.snap("export", "-o", join(store.folder, "all.json.gz"))).stderr).toContain("left as it is")
  await second.import(join(store.folder, "all.json.gz"))
  expect(await second.query("SELECT id, blocked FROM snap.tasks WHERE deleted_at IS NULL")).toEqual([
    { id: "kept", blocked: 0 },
  ])
})

test("diff names what was added, removed and changed, and exits 0", async () => {
  await using store = await newStore()
  const before = store.file(snapshot({ tasks: [task("a"), task("b")], dependencies: [edge("a", "b")] }), "before.json")
  const after = store.file(snapshot({ tasks: [task("a", { priority: "9" }), task("c")] }), "after.json")
  await store.import(after)

  const { code, json } = await store.snap("diff", before, "-f", "json")
  expect(code).toBe(0)
  expect(json()).toMatchObject({ source_label: before, target_label: "database" })
  expect(json().tables).toEqual({
    tasks: {
      added: [task("c", { priority: 5 })],
      removed: [task("b", { priority: 5 })],
      modified: [{ key: "a", changes: [{ field: "priority", old_value: 5, new_value: 9 }] }],
    },
    dependencies: { added: [], removed: [edge("a", "b")], modified: [] },
  })
  expect((await store.snap("diff", before, after)).stdout).toContain("  ~ a\n      priority: 5 -> 9\n")
  const flags = ["--summary-only", "--include-unchanged", "--tables", "attachments,dependencies"]
  expect((await store.snap("diff", "before.json", "after.json", ...flags)).stdout).toBe(
    "dependencies: 0 added, 1 removed, 0 modified\nattachments: 0 added, 0 removed, 0 modified\n1 difference from before.json to after.json.\n",
  )
  expect((await store.snap("diff", after)).stdout).toStartWith("No differences")
})
