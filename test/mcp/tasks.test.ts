import { describe, expect, test } from "bun:test"
import { dialects } from "../support/database.ts"
import { sharedServer } from "./server.ts"

describe.each(dialects)("tasks and edges on %s", (dialect) => {
  const shared = sharedServer(dialect)
  const { call, refused, codeOf, add, move, finish, ids } = shared

  test("a task is created, read by id or number, edited and renamed", async () => {
    const long = await call("create", {
      description: `${"é".repeat(50)}\nmore`,
      priority: "99",
      phase: "odd",
      tags: ["x"],
    })
    expect(long).toMatchObject({
      title: `${"é".repeat(40)}...`,
      priority: 10,
      status: "pending",
      phase_warning: 'Unknown phase "odd".',
      tag_warnings: ['Unknown tag "x".'],
    })
    expect(long.id).toMatch(/^[a-z]+-[a-z]+$/)
    const plain = await call("create", {
      id: "a",
      title: "two\nlines",
      points: 3,
      parent: long.number,
      phase: null,
      stray: 1,
    })
    expect(plain).toMatchObject({ description: null, phase: null, priority: 5, title_warning: expect.any(String) })
    expect(await call("get", { task: plain.number })).not.toHaveProperty("priority")

    const edited = await call("update", {
      agent: "nobody",
      task: "a",
      title: "A",
      points: null,
      needed_tags: ["k"],
      phase: "test",
    })
    expect(edited).toMatchObject({ title: "A", needed_tags: ["k"], phase: "test" })
    expect(edited).not.toHaveProperty("points")
    expect(await call("rename", { worker_id: "ann", task: "a", new_id: "b" })).toEqual({
      success: true,
      old_id: "a",
      new_id: "b",
    })
    expect(await ids({ parent: long.id })).toEqual(["b"])
  })

  test("each kind of failure has its own code, and names its field", async () => {
    await add("a", "b")
    await call("create", { id: "tagged", title: "T", needed_tags: ["gpu"] })
    await call("claim", { worker_id: "ann", task: "a" })
    expect(await codeOf("claim", { worker_id: "bob", task: "a" })).toBe("ALREADY_CLAIMED")
    expect(await codeOf("update", { worker_id: "bob", task: "a", title: "x" })).toBe("NOT_OWNER")
    expect(await codeOf("claim", { worker_id: "bob", task: "tagged", force: true })).toBe("TAG_MISMATCH")
    expect(await codeOf("update", { worker_id: "bob", task: "b", status: "completed", force: true })).toBe(
      "INVALID_STATE",
    )
    expect(await codeOf("create", { id: "a", title: "again" })).toBe("ALREADY_EXISTS")
    expect(await codeOf("connect", { worker_id: "ann" })).toBe("ALREADY_EXISTS")
    expect(await codeOf("claim", { worker_id: "ghost", task: "b" })).toBe("AGENT_NOT_FOUND")
    expect(await codeOf("scan", { task: "nope" })).toBe("TASK_NOT_FOUND")
    expect((await refused("create", { title: "x", needed_tags: ["a\0"] })).field).toBe("tags")
    expect(await codeOf("nope")).toBe("UNKNOWN_TOOL")
    expect(await refused("claim", { task: "b" })).toMatchObject({ code: "MISSING_REQUIRED_FIELD", field: "worker_id" })
    expect(await refused("create", { title: "x", points: "many" })).toMatchObject({
      code: "INVALID_FIELD_VALUE",
      field: "points",
    })
    expect(await refused("project_history", { from: "2026-13-45" })).toMatchObject({
      code: "INVALID_FIELD_VALUE",
      field: "from",
    })
  })

  test("completion waits for open children, even with force, and drops the task's marks", async () => {
    await call("create_tree", { tree: { id: "p", title: "P", children: [{ id: "c", title: "C" }] } })
    await call("claim", { worker_id: "ann", task: "p" })
    await call("mark_file", { agent: "ann", file: "a.ts", task: "p" })
    expect(await refused("update", { worker_id: "ann", task: "p", status: "completed", force: true })).toMatchObject({
      blocked_by: ["c"],
    })
    await finish("c")
    await move("p", "completed")
    expect((await call("list_marks", { agent: "ann" })).marks).toEqual([])
    expect((await call("mark_updates", { agent: "bob" })).removed_marks).toMatchObject([{ file: "a.ts", agent: "ann" }])
  })

  test("blocks waits for any end and needs for success", async () => {
    await add("first", "after", "needy")
    await call("link", { from: "first", to: "after" })
    await call("link", { from: "first", to: "needy", type: "needs" })
    expect(await refused("claim", { worker_id: "bob", task: "after" })).toMatchObject({
      code: "DEPENDENCY_NOT_SATISFIED",
      blocked_by: ["first"],
    })
    expect((await finish("first", "failed")).unblocked).toEqual(["after"])
    expect((await call("get", { task: "needy" })).blocked_by).toEqual(["first"])
    expect((await call("claim", { worker_id: "bob", task: "needy", force: true })).task.worker_id).toBe("bob")
  })

  test("children inherit their ancestors' blockers, so a chain of subtrees runs in order", async () => {
    const part = (id) => ({
      id,
      title: id,
      children: [{ id: `${id}1`, title: "x", children: [{ id: `${id}2`, title: "y" }] }],
    })
    const made = await call("create_tree", {
      tree: { id: "r", title: "R", children: [part("a"), part("b")] },
      sibling_type: "follows",
    })
    expect(made).toMatchObject({ all_ids: ["r", "a", "a1", "a2", "b", "b1", "b2"], count: 7, root: { id: "r" } })
    expect(await ids({ ready: true })).toEqual(["a2"])
    expect((await call("get", { task: "b2" })).blocked_by).toEqual(["a"])
    for (const task of ["a2", "a1", "a"]) await finish(task)
    expect(await ids({ ready: true })).toEqual(["b2"])
    const around = await call("scan", { task: "b", before: 1, above: -1, below: -1, after: 1 })
    expect([around.before, around.above, around.below].map((tasks) => tasks.map(({ id }) => id))).toEqual([
      ["a"],
      ["r"],
      ["b1", "b2"],
    ])
    expect(around).not.toHaveProperty("after")
    expect((await shared.read("query://tasks/tree/b")).children[0].children[0].id).toBe("b2")
  })

  test("create_tree checks its edges as link does, and is all or nothing", async () => {
    await call("create_tree", { tree: { id: "p", title: "P", children: [{ id: "c", title: "C", description: null }] } })
    const tree = (...children) => ({ tree: { id: "new", title: "N", children } })
    expect(await codeOf("create_tree", tree({ ref: "c" }))).toBe("INVALID_FIELD_VALUE")
    expect(await codeOf("create_tree", { ...tree({ ref: "p" }), parent: "c" })).toBe("DEPENDENCY_CYCLE")
    expect(await codeOf("create_tree", tree({ title: " " }))).toBe("MISSING_REQUIRED_FIELD")
    expect((await refused("create_tree", { ...tree(), child_type: "odd" })).field).toBe("child_type")
    expect(await ids({})).toEqual(["c", "p"])
    await call("create_tree", { ...tree({ id: "loose", title: "L" }), child_type: null })
    expect(await ids({ parent: "null" })).toEqual(["loose", "new", "p"])
    expect((await call("link", { from: "p", to: "c" })).errors[0].error).toContain("cycle")
    expect((await call("link", { from: ["p", "c"], to: ["c", "p"], type: "see-also" })).created).toHaveLength(2)
  })

  test("each pair of a link stands alone, and relink is all or nothing", async () => {
    await add("a", "b", "c")
    await call("link", { from: "a", to: "b" })
    const linked = await call("link", { from: ["a", "b", "x"], to: ["b", "c", "y"] })
    expect(linked).toMatchObject({
      success: false,
      created: [
        { from: "a", to: "c", type: "blocks" },
        { from: "b", to: "c" },
      ],
    })
    expect(linked.errors.map(({ from, to }) => from + to)).toEqual(["ay", "bb", "by", "xb", "xc", "xy"])
    expect(linked.warnings.map(({ code }) => code)).toEqual(["DUPLICATE", "TASK_NOT_FOUND", "DEPENDENCY_NOT_FOUND"])
    expect(await call("relink", { prev_from: "a", prev_to: "c", from: "c", to: "a", type: "blocks" })).toMatchObject({
      success: false,
    })
    expect((await call("get", { task: "c" })).blocked_by).toEqual(["a", "b"])
    expect(await call("relink", { prev_from: "b", prev_to: "c", from: "c", to: "b", type: "blocks" })).toMatchObject({
      unlinked_count: 1,
      linked: [{ from: "c", to: "b" }],
    })
    expect((await call("unlink", { from: "*", to: "b" })).removed_count).toBe(2)
    expect(await codeOf("unlink", { from: "*", to: "*" })).toBe("INVALID_FIELD_VALUE")
  })

  test("list filters combine, pages say when more remains, and Markdown keeps whole ids", async () => {
    await call("create", {
      id: "a-rather-long-id",
      title: "A | B",
      priority: 9,
      tags: ["ui"],
      description: "d".repeat(900),
    })
    await call("create", { id: "gpu", title: "G", tags: ["ui", "ml"], wanted_tags: ["gpu", "tpu"] })
    await add("done", "held", "late")
    await call("link", { from: ["done", "held"], to: "late" })
    await finish("done")
    await call("claim", { worker_id: "bob", task: "held" })
    expect(await ids({ ready: true })).toEqual(["a-rather-long-id", "gpu"])
    expect(await ids({ ready: true, tags_all: ["ui", "ml"] })).toEqual(["gpu"])
    expect(await ids({ ready: true, agent: "ann" })).toEqual(["a-rather-long-id"])
    expect(await ids({ claimed: true, owner: "ann" })).toEqual([])
    expect(await ids({ blocked: true, tags_any: ["ui"] })).toEqual([])
    expect(await ids({ status: ["completed", "working"], sort_order: "asc" })).toEqual(["done", "held"])
    expect(await ids({ offset: 4 })).toEqual(["a-rather-long-id"])
    expect(await call("list_tasks", { limit: 1 })).toMatchObject({
      tasks: [{ id: "late", blocked_by: ["held"] }],
      has_more: true,
      limit: 1,
      offset: 0,
    })
    expect((await call("list_tasks", { sort_by: "priority" })).tasks[0].description_truncated).toBe(true)
    expect((await call("list_tasks", { format: "md" })).content).toMatch(/\| a-rather-long-id \|.*A \\\| B/)
  })

  test("a deleted task is inert, and a cascade checks each owner", async () => {
    await call("create_tree", { tree: { id: "p", title: "zebra", children: [{ id: "c", title: "C" }] } })
    await add("before", "after")
    await call("link", { from: "before", to: "p" })
    await call("link", { from: "p", to: "after" })
    await call("claim", { worker_id: "bob", task: "c", force: true })
    expect((await refused("delete", { worker_id: "ann", task: "p" })).field).toBe("cascade")
    expect(await codeOf("delete", { worker_id: "ann", task: "p", cascade: true })).toBe("NOT_OWNER")
    expect(await call("delete", { worker_id: "ann", task: "p", cascade: true, force: true, reason: "why" })).toEqual({
      success: true,
      soft_deleted: true,
    })
    expect(await ids({ ready: true })).toEqual(["after", "before"])
    expect(await codeOf("get", { task: "p" })).toBe("TASK_NOT_FOUND")
    expect(await codeOf("claim", { worker_id: "ann", task: "c" })).toBe("TASK_NOT_FOUND")
    expect((await call("search", { query: "zebra" })).results).toEqual([])
    expect((await call("link", { from: "after", to: "before" })).success).toBe(true)
    expect(await shared.project.query("SELECT deleted_by, deleted_reason FROM snap.tasks WHERE id = 'p'")).toEqual([
      { deleted_by: "ann", deleted_reason: "why" },
    ])
    await call("delete", { worker_id: "ann", task: "p", obliterate: true })
    await add("p")
  })

  test("an assigned task keeps its owner, and starts under the same checks as any other", async () => {
    await add("first", "t")
    await call("link", { from: "first", to: "t" })
    expect(await call("update", { worker_id: "ann", task: "t", assignee: "bob" })).toMatchObject({
      status: "assigned",
      worker_id: "bob",
    })
    expect((await call("update", { worker_id: "bob", task: "t", title: "edited" })).worker_id).toBe("bob")
    expect(await codeOf("claim", { worker_id: "bob", task: "t" })).toBe("DEPENDENCY_NOT_SATISFIED")
    expect((await call("update", { worker_id: "bob", task: "t", assignee: "ann" })).worker_id).toBe("ann")
    await finish("first")
    await call("create", { title: "more urgent", priority: 10 })
    expect((await call("claim_next", { worker_id: "ann" })).task).toMatchObject({ id: "t", status: "working" })
  })

  test("prompts follow this task's move, and an update returns what is stored", async () => {
    await add("a", "b")
    for (const task of ["a", "b"])
      expect((await call("claim", { worker_id: "ann", task })).prompts[0]).toContain(`\`${task}\``)
    expect(await call("claim", { worker_id: "ann", task: "a" })).not.toHaveProperty("prompts")
    await shared.project.query("UPDATE snap.events SET at = at - 5000")
    const completed = await move("a", "completed")
    expect(completed.time_actual_ms).toBeGreaterThanOrEqual(5000)
    expect(await call("get", { task: "a" })).toMatchObject({
      time_actual_ms: completed.time_actual_ms,
      completed_at: completed.completed_at,
    })
    expect(await move("a", "pending")).not.toHaveProperty("completed_at")
  })

  test("claim_next takes the best task that suits, with its notes and its dependencies' results", async () => {
    await add("research", "low")
    await call("create", { id: "gpu", title: "G", priority: 10, needed_tags: ["gpu"] })
    await call("create", { id: "write", title: "W", description: "Write it", priority: 8 })
    await call("link", { from: "research", to: "write", type: "needs" })
    await call("attach", { task: "write", type: "note", content: "be brief" })
    expect((await call("claim_next", { worker_id: "ann" })).task.id).toBe("research")
    await move("research", "completed", {
      attachments: [{ type: "result", content: { found: [1], api_key: "hunter2" } }],
    })
    expect(await call("claim_next", { worker_id: "bob" })).toMatchObject({
      task: { id: "write", description: "Write it", worker_id: "bob" },
      attachments: [{ type: "note", content: "be brief" }],
      dependencies: [{ id: "research", result: { found: [1], api_key: "[secret]" } }],
    })
    expect(
      JSON.stringify(await shared.project.query("SELECT result, content FROM snap.tasks, snap.attachments")),
    ).not.toContain("hunter2")
    expect((await call("claim_next", { worker_id: "bob" })).task.id).toBe("low")
    expect((await call("claim_next", { worker_id: "bob", wait: 0.05 })).task).toBeNull()

    const waiting = call("claim_next", { worker_id: "bob", wait: 50 })
    await shared.project.snap("task", "create", "from a shell")
    expect((await waiting).task.title).toBe("from a shell")
  })

  test("claim_next keeps within a parent, and cuts a large result with a word on where the rest is", async () => {
    await add("first", "outside")
    await call("create_tree", { tree: { id: "p", title: "P", children: [{ id: "inside", title: "I", priority: 1 }] } })
    await call("link", { from: "first", to: "p" })
    await call("attach", { task: "first", type: "result", content: JSON.stringify("x".repeat(100_000)) })
    await finish("first")
    const taken = await call("claim_next", { worker_id: "bob", parent: "p" })
    expect(taken).toMatchObject({
      task: { id: "inside" },
      parent: { id: "p" },
      dependencies: [{ id: "first", truncated: true }],
      more: expect.any(String),
    })
    expect(JSON.stringify(taken).length).toBeLessThan(20_000)
    expect((await call("get", { task: "first" })).result).toHaveLength(100_000)
  })

  test("a used-up budget refuses a claim, and claim_next passes over it", async () => {
    const { number } = await call("create", { id: "dear", title: "D", priority: 9 })
    await add("cheap")
    await shared.project.query(
      `INSERT INTO snap.budgets (scope, task_num, nano_usd) VALUES ('task:${number}', ${number}, 1000000000)`,
    )
    await call("log_metrics", { task: "dear", cost_usd: 1.5 })
    expect(await codeOf("claim", { worker_id: "ann", task: "dear", force: true })).toBe("BUDGET_EXCEEDED")
    expect((await call("claim_next", { worker_id: "ann" })).task.id).toBe("cheap")
    expect(await refused("claim_next", { worker_id: "ann" })).toMatchObject({
      code: "BUDGET_EXCEEDED",
      message: expect.stringContaining("$1.50 of $1.00"),
    })
    expect((await shared.project.snap("task", "claim")).stderr).toContain("$1.50 of $1.00")
  })
})
