import { describe, expect, test } from "bun:test"
import { existsSync, readdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { sharedServer } from "./server.ts"

describe.each(dialects)("what agents record on %s", (dialect) => {
  const shared = sharedServer(dialect, { "src/a.ts": "", "task-graph/config.yaml": "feedback: { enabled: true }" })
  const { call, refused, codeOf, add, move, finish, read } = shared
  const contents = async (task) =>
    (await call("attachments", { task, include_content: true })).attachments.map(({ content }) => content)

  test("attachments append or replace by type, and can be read back", async () => {
    await add("a", "b")
    expect(await call("attach", { task: "a", type: "note", content: "one" })).toEqual({
      task_id: "a",
      type: "note",
      sequence: 0,
    })
    expect(
      (await call("attach", { task: ["a", "b"], name: "note", content: "two" })).attachments.map(
        ({ sequence }) => sequence,
      ),
    ).toEqual([1, 0])
    for (const content of ["old", "new"]) await call("attach", { task: "a", type: "plan", content })
    expect(await contents("a")).toEqual(["one", "two", "new"])
    expect((await call("get", { task: "a" })).attachment_counts).toEqual({ "text/plain": 2, "text/markdown": 1 })
    expect((await call("attachments", { task: "a", type: "p?a*" })).attachments).toEqual([
      { task_id: "a", type: "plan", sequence: 0, name: "", mime_type: "text/markdown", created_at: expect.any(Number) },
    ])
    expect(await call("attach", { task: "b", type: "odd", file: "./src/a.ts" })).toMatchObject({
      file_path: "src/a.ts",
      warning: expect.any(String),
    })
    expect(await call("detach", { task: "b", name: "odd", delete_file: true })).toEqual({
      deleted_count: 1,
      files_deleted: 0,
    })
    expect(await codeOf("attach", { task: "a", type: "log", file: "absent" })).toBe("FILE_NOT_FOUND")
    expect((await refused("attach", { task: "a", type: "log", content: "x", mime: "text" })).field).toBe("mime")
    expect((await refused("attach", { task: "a", type: "log", content: "x".repeat(4.3e6) })).message).toContain(
      "limit of 4 MB",
    )
    const updated = await move("b", undefined, { attachments: [{ type: "log" }, { type: "log", content: "kept" }] })
    expect(updated).toMatchObject({
      attachments_added: [{ type: "log", sequence: 0 }],
      attachment_warnings: [expect.stringContaining("Skipped")],
    })
  })

  test("a failed call changes nothing", async () => {
    await add("a", "blocker")
    await call("link", { from: "blocker", to: "a" })
    await call("attach", { task: "a", type: "plan", content: "original", store_as_file: true })
    await refused("update", {
      worker_id: "ann",
      task: "a",
      title: "x",
      status: "working",
      attachments: [{ type: "plan", content: "lost" }],
    })
    await refused("attach", { task: ["a", "nope"], type: "note", content: "half" })
    expect(await contents("a")).toEqual(["original"])
    expect((await call("get", { task: "a" })).title).toBe("Task a")
    await call("mark_file", { agent: "bob", file: "lock:two" })
    expect(await refused("mark_file", { agent: "ann", file: ["lock:one", "x.ts", "lock:two"] })).toMatchObject({
      code: "LOCK_CONFLICT",
      field: "file",
      details: "held_by: bob",
    })
    expect((await call("list_marks", { agent: "ann" })).marks).toEqual([])
    expect((await call("detach", { task: "a", type: "plan", delete_files: true })).files_deleted).toBe(1)
  })

  test("stored files get safe, distinct names, and no path leaves the project", async () => {
    const media = join(shared.project.folder, "task-graph/media")
    await add("../../escape")
    const stored = await Promise.all(
      [1, 2, 3].map((n) =>
        call("attach", { task: "../../escape", type: "../log", content: `${n}`, store_as_file: true }),
      ),
    )
    expect(readdirSync(media)).toHaveLength(3)
    for (const { file_path } of stored) expect(file_path).toMatch(/^task-graph\/media\/_escape__log_\d+\.txt$/)
    await call("attach", { task: "../../escape", type: "../log", content: "only", mode: "replace" })
    expect(existsSync(join(shared.project.folder, stored[0].file_path))).toBe(false)

    using outside = tempFolder()
    await Bun.write(join(outside.path, "x"), "")
    symlinkSync(outside.path, join(shared.project.folder, "way-out"))
    for (const file of [join(outside.path, "x"), "../x", "way-out/x"]) {
      expect(await codeOf("attach", { task: "../../escape", type: "log", file })).toBe("INVALID_PATH")
    }
    expect(await codeOf("mark_file", { agent: "ann", file: "elsewhere:x" })).toBe("INVALID_PREFIX")
  })

  test("marks are the same in every checkout, and results tell the truth", async () => {
    await add("t")
    await call("claim", { worker_id: "ann", task: "t" })
    const first = await call("mark_file", {
      agent: "ann",
      file: [join(shared.project.folder, "src/../src/a.ts"), "lock:db"],
      task: "t",
      reason: "edit",
    })
    expect(first).toEqual({ success: true, marked: ["src/a.ts"], locks_acquired: ["lock:db"] })
    using checkout = tempFolder()
    await Bun.write(join(checkout.path, ".git"), "")
    const other = await shared.project.serve({ cwd: checkout.path })
    expect(
      await other.call("mark_file", { worker_id: "bob", file: [join(checkout.path, "src/a.ts"), "b.ts"] }),
    ).toEqual({
      not_on_disk: [join(checkout.path, "src/a.ts"), "b.ts"],
      success: true,
      marked: ["b.ts"],
      warnings: [{ file: "src/a.ts", marked_by: "ann" }],
    })
    await other[Symbol.asyncDispose]()
    expect((await call("unmark_file", { agent: "bob", task: "t" })).count).toBe(0)
    expect((await call("list_marks", { task: "t" })).marks).toMatchObject([
      { file: "lock:db", is_lock: true },
      { agent: "ann", task_id: "t", reason: "edit" },
    ])
    expect((await call("list_agents", { file: "b.ts" })).workers.map(({ id }) => id)).toEqual(["bob"])
    expect((await read("query://files/marks")).locks).toHaveLength(3)
    expect((await call("mark_updates", { agent: "bob" })).new_marks).toHaveLength(3)
    expect((await call("unmark_file", { agent: "ann", file: "*", reason: "done" })).count).toBe(2)
    expect(await call("mark_updates", { agent: "bob" })).toMatchObject({
      new_marks: [],
      removed_marks: [{ reason: "done" }, { reason: "done" }],
    })
    expect(await codeOf("list_marks")).toBe("MISSING_REQUIRED_FIELD")
  })

  test("leaving and taking over are validated, attributed events with true counts", async () => {
    await add("a")
    await call("claim", { worker_id: "ann", task: "a" })
    await call("claim", { worker_id: "bob", task: "a", force: true })
    await call("mark_file", { agent: "bob", file: ["x", "y"] })
    await shared.project.query("UPDATE snap.events SET at = at - 2000")
    for (const final_status of ["nonsense", "working"])
      expect((await refused("disconnect", { worker_id: "bob", final_status })).field).toBe("final_status")
    expect(await codeOf("disconnect", { worker_id: "bob", final_status: "assigned" })).toBe("INVALID_STATE")
    expect(await call("disconnect", { worker_id: "bob" })).toEqual({
      success: true,
      tasks_released: 1,
      files_released: 2,
      final_status: "pending",
    })
    const { history, time_per_agent_ms, current_duration_ms } = await call("task_history", { task: "a" })
    expect(history.slice(1)).toMatchObject([
      { status: "working", worker_id: "ann", end_timestamp: expect.any(Number) },
      { status: "working", worker_id: "bob", reason: "taken from ann" },
      { status: "pending", worker_id: "bob", reason: "disconnected" },
    ])
    expect(current_duration_ms).toBeNull()
    expect(time_per_agent_ms.bob).toBeGreaterThanOrEqual(2000)
    expect((await call("get", { task: "a" })).time_actual_ms).toBeGreaterThanOrEqual(2000)
    expect((await call("mark_updates", { agent: "ann" })).removed_marks).toHaveLength(2)
    expect((await call("disconnect", { worker_id: "bob" })).tasks_released).toBe(0)
  })

  test("listing evicts nobody, any call is a heartbeat, and cleanup takes only the silent", async () => {
    await add("a")
    await call("claim", { worker_id: "bob", task: "a" })
    expect((await call("thinking", { agent: "bob", thought: "reading" })).updated_count).toBe(1)
    await shared.project.query("UPDATE snap.workers SET heartbeat_at = heartbeat_at - 1000000")
    expect((await call("list_agents", { task: "a" })).workers).toMatchObject([
      { id: "bob", claim_count: 1, current_thought: "reading", max_claims: 2147483647 },
    ])
    expect(await call("list_agents", { format: "markdown" })).toStartWith("# Workers")
    await call("log_metrics", { agent: "ann", task: "a" })
    expect(await call("cleanup_stale")).toEqual({
      workers_evicted: 1,
      evicted_worker_ids: ["bob"],
      tasks_released: 1,
      files_released: 0,
      final_status: "pending",
    })
    expect((await read("query://agents/all")).workers).toMatchObject([{ id: "ann", current_claims: 0 }])
  })

  test.each(["pending", "failed"])("a worker evicted to %s can no longer write to its task", async (final_status) => {
    await add("a")
    await call("claim", { worker_id: "bob", task: "a" })
    await shared.project.query("UPDATE snap.workers SET heartbeat_at = heartbeat_at - 1000000")
    expect(await call("cleanup_stale", { final_status })).toMatchObject({ tasks_released: 1, final_status })
    expect(await shared.codeOf("attach", { agent: "bob", task: "a", type: "result", content: "1" })).toBe("NOT_OWNER")
  })

  test.each([200, 3000])("a tree %d deep is refused", async (depth) => {
    let tree = { title: "Leaf" }
    for (let level = 0; level < depth; level++) tree = { title: "Branch", children: [tree] }
    expect(await shared.refused("create_tree", { tree })).toMatchObject({
      field: "tree",
      message: expect.stringContaining("256 levels"),
    })
  })

  test("a silent agent's task returns with an event, its locks go, and its late writes are refused", async () => {
    await add("a")
    await call("claim", { worker_id: "ann", task: "a" })
    await call("mark_file", { agent: "ann", file: "lock:db" })
    await shared.project.query("UPDATE snap.tasks SET lease_until = 1")
    await shared.project.query("UPDATE snap.workers SET alive_until = 1 WHERE id = 'ann'")
    expect(await codeOf("update", { worker_id: "ann", task: "a", status: "completed" })).toBe("NOT_OWNER")
    expect((await call("task_history", { task: "a" })).history.at(-1)).toMatchObject({
      status: "pending",
      reason: "the lease of ann ran out",
    })
    await call("mark_file", { agent: "bob", file: "lock:db" })
    await call("claim", { worker_id: "bob", task: "a" })
    await call("update", {
      worker_id: "bob",
      task: "a",
      status: "completed",
      attachments: [{ type: "result", content: "1" }],
    })
    expect(await codeOf("attach", { agent: "ann", task: "a", type: "result", content: "2" })).toBe("NOT_OWNER")
    expect((await call("get", { task: "a" })).result).toBe(1)
  })

  test("metrics add up in the one ledger, and history in totals", async () => {
    await call("create", { id: "a", title: "A", points: 3, time_estimate_ms: 10 })
    await call("create", { id: "b", title: "B", points: 2 })
    await call("log_metrics", { task: "a", cost_usd: 0.1, values: [1, 2] })
    expect(await call("log_metrics", { task: "a", cost_usd: 0.2, values: [1] })).toEqual({
      success: true,
      cost_usd: 0.3,
      metrics: [2, 2, 0, 0, 0, 0, 0, 0],
    })
    expect(await call("get", { task: "a" })).toMatchObject({ cost_usd: 0.3, metrics: [2, 2] })
    expect(await call("get_metrics", { task: ["a", "b", "nope"] })).toMatchObject({
      tasks: ["a", "b"],
      task_count: 2,
      cost_usd: 0.3,
    })
    expect(await codeOf("get_metrics", { task: "nope" })).toBe("TASK_NOT_FOUND")
    expect(await shared.project.query("SELECT DISTINCT origin FROM snap.costs")).toEqual([{ origin: "reported" }])
    await finish("a")
    expect(await call("project_history", { from: "2020-01-01", states: ["pending"], limit: 1 })).toMatchObject({
      time_range: { from_ms: Date.UTC(2020, 0), to_ms: null },
      summary: { total_transitions: 4, tasks_affected: 2 },
      transitions: [{ task_id: "b" }],
      transitions_by_status: { pending: 2, working: 1, completed: 1 },
    })
    expect((await call("project_history", { to: "1000" })).transitions).toEqual([])
    expect(await read("query://stats/summary")).toMatchObject({
      total_tasks: 2,
      by_status: { completed: 1, pending: 1 },
      points: { total: 5, completed: 3, remaining: 2 },
      time: { estimated_ms: 10 },
      cost_usd: 0.3,
    })
  })

  test("search knows phrases, prefixes, operators, columns and attachments, and follows edits", async () => {
    await call("create", { id: "a", title: "Fix login page", description: "The token expires early" })
    await call("create", { id: "b", title: "Token refresh", description: "page through src/login.ts" })
    await add("c")
    await call("attach", { task: "c", type: "note", content: "a token was seen here" })
    await call("attach", { task: "b", type: "meta", content: '"unseen"' })
    const found = async (query, more) =>
      (await call("search", { query, ...more })).results.map(({ task_id }) => task_id).sort()
    const expected = {
      token: "ab",
      '"login page"': "a",
      "login-page": "a",
      "refr*": "b",
      "title:token": "b",
      "token NOT refresh": "a",
      "early OR refresh": "ab",
      "description:(token OR src) login": "ab",
    }
    for (const [query, ids] of Object.entries(expected)) expect([query, await found(query)]).toEqual([query, [...ids]])
    expect(await found("unseen", { include_attachments: true })).toEqual([])
    expect(await found("token", { status_filter: "working" })).toEqual([])
    expect((await call("search", { query: "token", include_attachments: true, offset: 2 })).results).toMatchObject([
      {
        task_id: "c",
        score: 999,
        attachment_matches: [{ attachment_type: "note", content_snippet: "a <mark>token</mark> was seen here" }],
      },
    ])
    await move("a", undefined, { title: "Fix signup page" })
    expect((await call("search", { query: "signup" })).results[0].title_snippet).toBe("Fix <mark>signup</mark> page")
    for (const query of ['"open', "(a", "a OR", "!!"]) expect((await refused("search", { query })).field).toBe("query")
  })

  test("query reads the documented tables, and its truncated flag is exact", async () => {
    await call("create", { id: "a", title: 'Update, "delete"; drop', tags: ["x"] })
    await add("b")
    await call("link", { from: "a", to: "b" })
    await call("log_metrics", { task: "a", cost_usd: 0.5, values: [0, 7] })
    const sql =
      "WITH own AS (SELECT * FROM tasks) SELECT id, metric_1, cost_usd FROM own WHERE title <> 'delete; ?' ORDER BY id; -- all"
    expect(await call("query", { sql, limit: 2 })).toEqual({
      columns: ["id", "metric_1", "cost_usd"],
      rows: [
        { id: "a", metric_1: 7, cost_usd: 0.5 },
        { id: "b", metric_1: 0, cost_usd: 0 },
      ],
      row_count: 2,
      truncated: false,
      limit: 2,
    })
    expect((await call("query", { sql, limit: 1 })).truncated).toBe(true)
    const joined =
      "SELECT t.title, d.dep_type FROM tasks t JOIN dependencies d ON d.from_task_id = t.id JOIN task_tags g ON g.task_id = t.id WHERE g.tag = ?"
    expect((await call("query", { sql: joined, params: ["x"], format: "csv" })).split(/\r?\n/)).toEqual([
      "title,dep_type",
      '"Update, ""delete""; drop",blocks',
    ])
    expect(await call("query", { sql: joined, params: ["y"] })).toMatchObject({
      columns: ["title", "dep_type"],
      rows: [],
    })

    const { tables } = await call("get_schema")
    const counts = tables.map(
      ({ name, columns }) =>
        `(SELECT COUNT(*) FROM (SELECT ${columns.map((column) => `"${column.name}"`)} FROM ${name}) x) AS ${name}`,
    )
    expect((await call("query", { sql: `SELECT ${counts}` })).rows[0]).toMatchObject({
      tasks: 2,
      task_sequence: 2,
      workers: 2,
      attachments: 0,
      file_locks: 0,
      claim_sequence: 0,
    })
    expect((await call("get_schema", { table: "nope" })).available_tables).toContain("task_needed_tags")
    if (dialect === "sqlite")
      expect((await call("query", { sql: "SELECT task_id FROM tasks_fts WHERE tasks_fts MATCH 'drop'" })).rows).toEqual(
        [{ task_id: "a" }],
      )
  })

  test("query cannot write, and is stopped at its deadline while the server goes on", async () => {
    await add("a")
    const table = dialect === "sqlite" ? "snap_tasks" : "snap.tasks"
    const endless = refused("query", {
      sql: "WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT (x + 1) % 9 FROM n) SELECT COUNT(*) FROM n",
    })
    for (const sql of [
      `DELETE FROM ${table}`,
      `SELECT 1; DELETE FROM ${table}`,
      `WITH x AS (SELECT 1) DELETE FROM ${table}`,
      `WITH x AS (DELETE FROM ${table} RETURNING id) SELECT * FROM x`,
      "SELECT pg_advisory_lock(1)",
    ]) {
      expect(await refused("query", { sql })).toMatchObject({ code: "INVALID_FIELD_VALUE", field: "sql" })
    }
    expect((await call("get", { task: "a" })).id).toBe("a")
    expect((await endless).message).toContain("stopped after 5 seconds")
  })

  test("feedback is appended to a file", async () => {
    expect((await call("list_feedback")).content).toBe("")
    expect((await refused("give_feedback", { message: " " })).field).toBe("message")
    const { status, file } = await call("give_feedback", { message: "More hints", category: "ux", agent: "ann" })
    expect(status).toBe("recorded")
    expect(await call("list_feedback")).toEqual({
      file,
      content: expect.stringMatching(/ux \| neutral.*ann.*More hints/s),
    })
  })
})
