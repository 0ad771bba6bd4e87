import { describe, expect, test } from "bun:test"
import { chmodSync, existsSync, statSync } from "node:fs"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { importTokencast } from "../../src/compat/tokencast/import.ts"
import { sharedData, snap, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import {
  edge,
  fingerprint,
  newStore,
  refusal,
  snapshot,
  sqliteFile,
  task,
  taskGraphSql,
  taskSpecialistSql,
} from "./support.ts"

const samples = join(sharedData, "task-graph")
const blockedIds = (store) => store.column("SELECT id FROM snap.tasks WHERE blocked = 1 ORDER BY id")

describe.each(dialects)("importing into %s", (dialect) => {
  test.skipIf(!existsSync(samples))("both real samples import, and survive an export", async () => {
    await using store = await newStore(dialect)
    await using second = await newStore(dialect)
    const old = await store.import(join(samples, "test-snapshot.json"), { strict: true })
    expect(old.statuses).toEqual({ completed: 24, pending: 11, working: 2 })
    expect(old.added).toMatchObject({ tasks: 37, edges: 60, attachments: 19, events: 89 })
    const current = await store.import(join(samples, "browser-project.json"), { merge: true, strict: true })
    expect(current.added).toMatchObject({ tasks: 31, edges: 54 })

    const exported = await store.export()
    expect(exported.tables.task_needed_tags).toHaveLength(24)
    await second.import(exported)
    expect((await second.export()).tables).toEqual(exported.tables)
    expect(await blockedIds(second)).toEqual(await blockedIds(store))
  })

  test("every field of task-graph's layout comes back from an export", async () => {
    await using store = await newStore(dialect)
    const full = task("a", {
      ...{ description: 'Ünï "quoted" \\ 🎉', status: "completed", phase: "test", priority: 9, points: 3 },
      ...{ tags: ["z", "a"], needed_tags: ["rust"], wanted_tags: ["x"], time_estimate_ms: 5, time_actual_ms: 6 },
      ...{ started_at: 7, completed_at: 8, current_thought: "hm", cost_usd: 0.25, metrics: [1, 0, 2, 0, 0, 0, 0, 9] },
    })
    const attachments = [
      { task_id: "a", attachment_type: "result", sequence: 2, name: "n", mime_type: "application/json" },
    ].map((row) => ({ ...row, content: '{"ok":1}', created_at: 4 }))
    const history = [
      { id: 3, task_id: "a", status: "working", worker_id: "w", timestamp: 7, end_timestamp: 8 },
      { id: 7, task_id: "a", status: "completed", reason: "done", timestamp: 8 },
    ]
    await store.import(snapshot({ tasks: [full], attachments, task_sequence: history }))
    const { tables } = await store.export()
    expect(tables.tasks).toMatchObject([{ ...full, snap: { result: '{"ok":1}' } }])
    expect(tables.attachments).toEqual(attachments)
    expect(tables.task_sequence).toEqual(history)
    expect(tables.task_tags.map((row) => row.tag)).toEqual(["a", "z"])
  })

  test("the old layout's statuses, history and attachments are translated", async () => {
    await using store = await newStore(dialect)
    await store.import(
      snapshot({
        tasks: [task("a", { status: "in_progress", worker_id: "w", priority: null })],
        task_state_sequence: [{ id: 1, task_id: "a", event: "in_progress", timestamp: 5 }],
        attachments: ["summary", "log", "summary"].map((name, order_index) => ({ task_id: "a", name, order_index })),
      }),
    )
    const { tables } = await store.export()
    expect(tables.tasks).toMatchObject([{ status: "working", priority: 5, worker_id: "w" }])
    expect(tables.tasks[0].snap.lease_until).toBeGreaterThan(Date.now())
    expect(tables.task_sequence[0].status).toBe("working")
    expect(tables.attachments.map((row) => `${row.attachment_type} ${row.sequence}`)).toEqual([
      "log 0",
      "summary 0",
      "summary 1",
    ])
  })

  test("readiness follows each edge type, and children inherit their ancestors' blockers", async () => {
    await using store = await newStore(dialect)
    const pending = ["open", "waits", "child", "grandchild", "cleans-up", "needs-it", "related"].map((id) => task(id))
    await store.import(
      snapshot({
        tasks: [...pending, task("broke", { status: "failed" })],
        dependencies: [
          edge("child", "grandchild", "contains"),
          edge("waits", "child", "contains"),
          edge("open", "waits", "follows"),
          edge("broke", "cleans-up"),
          edge("broke", "needs-it", "needs"),
          edge("open", "related", "see-also"),
          edge("related", "open", "see-also"),
        ],
      }),
      { strict: true },
    )
    expect(await blockedIds(store)).toEqual(["child", "grandchild", "needs-it", "waits"])
  })

  test("a refused or rehearsed import erases nothing", async () => {
    await using store = await newStore(dialect)
    await store.import(snapshot({ tasks: [task("mine")] }))
    const before = await store.dump()
    const two = [task("a"), task("b")]
    const refused = (tables, options) => refusal(store.import(snapshot(tables), { force: true, ...options }))

    expect(await refused({ tasks: two }, { force: false })).toContain("--force")
    expect(await refused({ tasks: two }, { force: false, remapIds: true })).toContain("--force")
    expect(await refused({ tasks: [task("a"), task("b", { priority: "high" })] })).toContain("tasks[1].priority")
    expect(await refused({ tasks: [task("a"), task("a")] })).toContain('two tasks have the id "a"')
    expect(await refused({ tasks: two, snap_runs: [{ id: "r" }] })).toContain("row 1 of runs lacks")
    expect(await refused({ tasks: two }, { parent: "nobody" })).toContain("nobody")
    // Only the database itself finds this one, after the old tasks have been deleted.
    const twins = two.map((each) => ({ ...each, snap: { name: "job", key: "k", category: "waiting" } }))
    expect(await refused({ tasks: twins })).toMatch(/unique/i)
    expect((await store.import(snapshot({ tasks: two }), { force: true, dryRun: true })).added.tasks).toBe(2)
    expect(await store.dump()).toEqual(before)

    await store.import(snapshot({ tasks: two }), { force: true })
    expect(await store.column("SELECT id FROM snap.tasks ORDER BY num")).toEqual(["a", "b"])
  })

  test("flaws are repaired and named, and --strict refuses each", async () => {
    await using store = await newStore(dialect)
    const tasks = [task("a"), task("b"), task("c")]
    const cases = [
      [{ dependencies: [edge("a", "b"), edge("b", "a")] }, 'cycle: "a" -> "b" -> "a"', 1],
      [{ dependencies: [edge("a", "b"), edge("a", "b", "contains")] }, "cycle", 1],
      [{ dependencies: [edge("a", "b", "contains"), edge("b", "a", "contains")] }, "cycle", 1],
      [{ dependencies: [edge("a", "c", "contains"), edge("b", "c", "contains")] }, '"c" has a second parent', 1],
      [{ dependencies: [edge("a", "a")] }, "itself", 0],
      [{ dependencies: [edge("a", "ghost")] }, '"ghost", which is not a task', 0],
      [{ dependencies: [edge("a", "b", "inspires")] }, '"inspires" is not configured', 1],
      [{ attachments: [{ task_id: "ghost", content: "x" }] }, '"ghost", which is not a task', 0],
      [{ tasks: [task("a", { status: "limbo" })] }, 'status "limbo"', 0],
      [{ tasks: [task("a", { created_at: 1769800000 })] }, "look like seconds", 0],
    ]
    for (const [tables, words, edges] of cases) {
      const file = snapshot({ tasks, ...tables })
      expect(await refusal(store.import(file, { strict: true, force: true }))).toContain(words)
      const report = await store.import(file, { force: true })
      expect(report.warnings.join()).toContain(words)
      expect(await store.column("SELECT COUNT(*) FROM snap.edges")).toEqual([edges])
    }
  })

  test("--merge keeps what is there and skips history; with --force it overwrites", async () => {
    await using store = await newStore(dialect)
    await store.import(snapshot({ tasks: [task("a"), task("b")], dependencies: [edge("a", "b")] }))
    const note = (content) => [{ task_id: "a", attachment_type: "note", sequence: 0, content }]
    const update = {
      tasks: [task("a", { title: "New", status: "completed" }), task("c", { cost_usd: 2 })],
      dependencies: [edge("b", "c"), edge("c", "a")],
      task_sequence: [{ id: 1, task_id: "c", status: "pending", timestamp: 1 }],
    }
    const merged = await store.import(snapshot({ ...update, attachments: note("first") }), { merge: true })
    expect(merged).toMatchObject({ skipped: 1, added: { tasks: 1, edges: 1, events: 0, attachments: 1, costs: 1 } })
    expect(merged.warnings.join()).toContain("cycle")
    expect(await store.column("SELECT title FROM snap.tasks ORDER BY num")).toEqual(["a", "b", "c"])
    expect(await blockedIds(store)).toEqual(["b", "c"])

    const again = await store.import(snapshot({ ...update, attachments: note("second") }), { merge: true, force: true })
    expect(again).toMatchObject({ overwritten: 2, added: { tasks: 0, costs: 0 } })
    expect(await store.column("SELECT title FROM snap.tasks ORDER BY num")).toEqual(["New", "b", "c"])
    expect(await store.column("SELECT content FROM snap.attachments")).toEqual(["second"])
    expect(await blockedIds(store)).toEqual(["c"])
  })

  test("a task-graph database is read with its uncheckpointed log, and left as it was", async () => {
    await using store = await newStore(dialect)
    using old = tempFolder()
    const path = join(old.path, "tasks.db")
    using live = sqliteFile(path, `PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; ${taskGraphSql}`)
    expect(statSync(`${path}-wal`).size).toBeGreaterThan(statSync(path).size)
    const before = fingerprint(old.path)
    chmodSync(old.path, 0o555)
    const result = await store.snap("import", old.path, "--strict")
    chmodSync(old.path, 0o755)
    expect(result.stdout).toContain("a task-graph database: 3 tasks")
    expect(fingerprint(old.path)).toEqual(before)
    expect(live.query("SELECT COUNT(*) AS n FROM tasks").get().n).toBe(3)

    const [gone, parse] = (await store.export()).tables.tasks
    expect(parse).toMatchObject({ priority: 8, tags: ["core"], metrics: [3, 0, 0, 0, 0, 0, 0, 7], cost_usd: 1.25 })
    expect(gone).toMatchObject({ deleted_at: 30, deleted_by: "Ada", deleted_reason: "not needed" })
    expect(await blockedIds(store)).toEqual([])
  })

  test("a .tasks.db keeps its numbers and columns, and numbering goes on after its counter", async () => {
    await using store = await newStore(dialect)
    const path = join(store.folder, ".tasks.db")
    using old = sqliteFile(path, taskSpecialistSql)
    await store.import(path, { strict: true })
    const listed = (await store.snap("task", "export", "--json")).json().sort((a, b) => a.id - b.id)
    expect(listed).toEqual(old.query("SELECT * FROM tasks ORDER BY id").all())
    expect(await store.column("SELECT num FROM snap.tasks WHERE blocked = 1")).toEqual([4])
    expect((await store.snap("task", "create", "Next")).stdout).toEndWith("\n10\n")
  })
})

test("an older .tasks.db with cycles, lost parents and impossible dates imports, and says what was dropped", async () => {
  await using store = await newStore()
  const path = join(store.folder, ".tasks.db")
  sqliteFile(
    path,
    `CREATE TABLE tasks (status TEXT, id INTEGER PRIMARY KEY, parent_id INTEGER, request_text TEXT, created_at TEXT, due_date TEXT);
    CREATE TABLE dependencies (task_id INTEGER, depends_on_task_id INTEGER);
    INSERT INTO tasks VALUES ('pending', 1, 77, 'a', '2026-02-30 10:00:00', '2026-13-45'), ('pending', 2, NULL, 'b', NULL, NULL);
    INSERT INTO dependencies VALUES (1, 2), (2, 1), (2, 88);`,
  ).close()
  const { code, stderr } = await store.snap("import", path)
  expect(code).toBe(0)
  for (const words of ['created_at "2026-02-30', 'due_date "2026-13-45"', "#77", "#88", "needs edge from #1 to #2"]) {
    expect(stderr).toContain(words)
  }
  expect(await store.query("SELECT num, blocked, due_date FROM snap.tasks ORDER BY num")).toEqual([
    { num: 1, blocked: 1, due_date: null },
    { num: 2, blocked: 0, due_date: null },
  ])
})

test("the project's playbook and edge types decide what imported names mean", async () => {
  await using store = await newStore()
  store.file(
    "server: { default_workflow: kanban }\ndependencies: { definitions: { gates: { display: horizontal, blocks: start } } }",
    "task-graph/config.yaml",
  )
  const tasks = [task("a", { status: "in_progress" }), task("b", { status: "done" })]
  const file = store.file(snapshot({ tasks, dependencies: [edge("a", "b", "gates")] }))
  expect((await store.snap("import", file, "--strict", "--json")).json().statuses).toEqual({ in_progress: 1, done: 1 })
  expect(await store.column("SELECT rule FROM snap.edges")).toEqual(["end"])
})

test("what is not a source is refused by name, and leaves no database behind", async () => {
  await using store = await newStore()
  const other = join(store.folder, "other.db")
  sqliteFile(other, "CREATE TABLE people (name TEXT)").close()
  const cases = [
    [[other], "not snap's, task-graph-mcp's or task-specialist's"],
    [[store.file(`SQLite format 3\0${"x".repeat(5000)}`)], "cannot be read"],
    [[store.file([1])], "not a snapshot"],
    [[store.file('{"tables": {"tasks": [')], "cut off"],
    [[store.file({ schema_version: 4, tables: {} })], "newer format"],
    [[store.file(gzipSync(" ".repeat(3_000_000))), "--max-size", "1MB"], "limit of 1 MB"],
    [[store.file("BEGIN TRANSACTION;", "dump.sql")], "a JSON snapshot or a SQLite file"],
    [["nowhere.json"], "no such file"],
  ]
  expect(await Promise.all(cases.map(([args]) => store.snap("import", ...args)))).toMatchObject(
    cases.map(([, words]) => ({ code: 1, stderr: expect.stringContaining(words) })),
  )
  expect(existsSync(store.db)).toBe(false)
})

test("gzip is known by its content, and standard input is read", async () => {
  await using store = await newStore()
  const packed = gzipSync(JSON.stringify(snapshot({ tasks: [task("a")] })))
  const { stdout } = await snap(["import", "-", "--db", store.db], { cwd: store.folder, stdin: packed })
  expect(stdout).toBe("Imported standard input, a snapshot: 1 task (1 pending).\n")
})

test("a tokencast folder is recognised, and a dry run of it stores nothing", async () => {
  await using store = await newStore()
  store.file({ timestamp: "2026-01-01T00:00:00Z", expected_cost: 2, actual_cost: 3 }, "calibration/history.jsonl")
  expect(await store.column("SELECT COUNT(*) FROM snap.estimates")).toEqual([0])
  expect((await store.snap("import", "calibration", "--dry-run")).stdout).toContain("Would import")
  expect((await store.snap("import", "calibration", "--json")).json()).toMatchObject({ imported: 1 })
})

test("a tokencast history may be renamed and compressed, and misshapen files are refused by cause", async () => {
  await using store = await newStore()
  const [first, second] = [3, 4].map((actual_cost) => JSON.stringify({ expected_cost: 2, actual_cost }))
  const refused = (content, name) => refusal(store.run(importTokencast(store.file(content, name))))
  expect(await refused(`[\n${first},\n${second}\n]\n`, "a/history.jsonl")).toContain("is a JSON array")
  expect(await refused({ coder: "QA", tester: null }, "b/agent-map.json")).toContain('"tester" has no step')
  const packed = store.file(gzipSync(`${first}\n${second}\n`), "march.jsonl.gz")
  expect((await store.snap("import", packed, "--json")).json()).toMatchObject({ imported: 2 })
})

test("tokencast's file of step names is known in any letter case", async () => {
  await using store = await newStore()
  const report = await store.snap("import", store.file({ coder: "Implementation" }, "Agent-Map.JSON"), "--json")
  expect(report.json()).toMatchObject({ kind: "tokencast calibration", aliases: 1 })
})
