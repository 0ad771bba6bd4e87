import { describe, expect, test } from "bun:test"
import { dialects } from "../support/database.ts"
import { sharedServer } from "./server.ts"

describe.each(dialects)("a reply says what was not done, on %s", (dialect) => {
  const shared = sharedServer(dialect, { "a.md": "Notes" })
  const { call, refused, codeOf, add, finish, ids } = shared
  const saying = (...texts) => texts.map((text) => expect.stringContaining(text))
  const update = (task, more) => call("update", { worker_id: "ann", task, ...more })
  const lapse = (condition = "TRUE") =>
    shared.project.query(`UPDATE snap.tasks SET lease_until = 1 WHERE lease_until IS NOT NULL AND ${condition}`)

  /** The arguments with null for every other one that the tool lists, as a model in strict mode sends them. */
  const strictly = async (name, args) => {
    const pad = (schema, value) => {
      if (Array.isArray(value)) return value.map((item) => pad(schema.items ?? {}, item))
      if (schema.properties === undefined) return value
      const fields = Object.entries(schema.properties)
      return {
        ...value,
        ...Object.fromEntries(fields.map(([key, of]) => [key, key in value ? pad(of, value[key]) : null])),
      }
    }
    const { tools } = await shared.server.client.listTools()
    return call(name, pad(tools.find((tool) => tool.name === name).inputSchema, args))
  }

  test("depends_on, subtasks and result do what they say", async () => {
    await add("first")
    await call("create", { id: "second", title: "S", depends_on: "first" })
    const subtasks = [
      { id: "a", title: "A", depends_on: ["b"] },
      { id: "b", title: "B", subtasks: ["Leaf"] },
    ]
    const made = await call("create_tree", { tree: { id: "p", title: "P", depends_on: ["second"], subtasks } })
    expect([made.count, made.warnings]).toEqual([4, undefined])
    expect((await call("create_tree", { tree: { title: "Q", depends_on: ["p"] }, subtasks: ["R"] })).count).toBe(2)
    expect(await ids({ ready: true })).toEqual(["first"])
    expect((await call("get", { task: "a" })).blocked_by).toEqual(["second", "b"])
    expect(await codeOf("create", { id: "x", title: "X", depends_on: ["frist"] })).toBe("TASK_NOT_FOUND")
    expect(await codeOf("get", { task: "x" })).toBe("TASK_NOT_FOUND")

    await call("claim", { worker_id: "ann", task: "first" })
    await update("first", { status: "completed", result: { found: [1] } })
    expect((await call("claim_next", { worker_id: "ann" })).dependencies).toMatchObject([
      { id: "first", type: "needs", result: { found: [1] } },
    ])
    await update("second", { status: "completed", result: false })
    expect((await call("get", { task: "second" })).result).toBe(false)
  })

  test("every task tool names an argument that it does not know, whether or not it then fails", async () => {
    const { tools } = await (await shared.project.serve({ args: ["--tools", "graph"] })).client.listTools()
    for (const { name } of tools) {
      const { body } = await shared.server.attempt(name, { stray: 1 })
      expect([name, body.warnings]).toEqual([name, expect.arrayContaining(saying('"stray"'))])
    }
    expect(await call("query", { sql: "SELECT 1 AS n", format: "csv", stray: 1 })).toContain('"stray"')
  })

  test("unknown fields inside an argument are named too, and other names for an argument are not", async () => {
    const tree = { id: "p", title: "P", children: [{ title: "C", owner: "me" }] }
    expect((await call("create_tree", { tree })).warnings).toEqual(saying('"tree.children[0].owner"'))
    const attachments = [{ type: "note", content: { any: 1 }, path: "a.md" }]
    expect((await update("p", { attachments })).warnings).toEqual(saying('"attachments[0].path"'))
    expect(await call("scan", { task: "p", worker_id: "ann" })).not.toHaveProperty("warnings")
    expect(await call("cleanup_stale", { stale_timeout: 999 })).not.toHaveProperty("warnings")
  })

  test("an argument that was changed or had no effect is named, and a reason is always kept", async () => {
    expect((await call("create", { id: "a", title: "A", priority: 99 })).warnings).toEqual(saying("99 became 10"))
    for (const [name, args, said] of [
      ["create_tree", { tree: { ref: "a", title: "New" } }, "other fields were ignored"],
      ["attach", { task: "a", type: "note", file: "a.md", content: "More" }, "content was ignored"],
      ["list_tasks", { status: "complete" }, '"complete"'],
      ["list_tasks", { agent: "anne" }, '"anne"'],
      ["list_tasks", { recursive: true }, "needs parent"],
      ["get_metrics", { task: ["a", "typo"] }, '"typo"'],
      ["disconnect", { worker_id: "anne" }, '"anne"'],
      ["unmark_file", { agent: "ann", file: "a.ts" }, "no mark on a.ts"],
      ["thinking", { agent: "ann", thought: "x", tasks: "a" }, 'does not hold "a"'],
      ["thinking", { agent: "ann", thought: "x" }, "holds no task"],
    ])
      expect((await call(name, args)).warnings).toEqual(saying(said))
    await update("a", { title: "B", reason: "clearer" })
    expect((await call("task_history", { task: "a" })).edits).toMatchObject([{ worker_id: "ann", reason: "clearer" }])
  })

  test("a mistyped id fails its own links, and is named", async () => {
    await add("a", "b", "c")
    expect(await call("link", { from: "a", to: ["b", "typo"] })).toMatchObject({
      success: false,
      created: [{ from: "a", to: "b" }],
      errors: [{ from: "a", to: "typo", error: expect.stringContaining('"typo"') }],
    })
    expect(await call("unlink", { from: "typo", to: "b" })).toMatchObject({
      success: false,
      errors: [{ task: "typo" }],
    })
    expect((await call("unlink", { from: "b", to: "a" })).warnings).toEqual(saying("a -> b as blocks"))
    const moved = await call("relink", { prev_from: "typo", prev_to: "b", from: "c", to: "b", type: "blocks" })
    expect(moved).toMatchObject({ success: false, error: expect.stringContaining('"typo"') })
    expect((await call("get", { task: "b" })).blocked_by).toEqual(["a"])
  })

  test("null for every unused argument loses nothing", async () => {
    const tree = { id: "p", title: "P", children: [{ id: "c", title: "C", description: "Keep", points: 3 }] }
    await strictly("create_tree", { tree })
    await call("create_tree", {
      tree: { title: "Q", children: ["R"] },
      parent: null,
      child_type: null,
      sibling_type: null,
    })
    expect(await ids({ parent: "null" })).toHaveLength(2)
    expect(await strictly("update", { worker_id: "ann", task: "c", status: "working" })).toMatchObject({
      description: "Keep",
      points: 3,
    })
  })

  test("a null that is meant still clears; the reply says so, and the history keeps the old value", async () => {
    await call("create", { id: "t", title: "T", description: "The old text", points: 3 })
    const changed = await update("t", { description: null, points: null })
    expect(changed).toMatchObject({ cleared: ["description", "points"], warnings: saying("Cleared the description") })
    expect(changed).not.toHaveProperty("description")
    const { edits } = await call("task_history", { task: "t" })
    expect(edits.map(({ reason }) => reason)).toEqual(saying("The old text", "3"))
    const loose = await call("create_tree", { tree: { title: "P", children: ["C"] }, child_type: null })
    expect(loose.warnings).toEqual(saying("no task was linked"))
  })

  test("a worker hears of a lost claim until it claims again", async () => {
    const think = { agent: "ann", thought: "still at it" }
    await add("a", "b", "c")
    for (const task of ["a", "b"]) await call("claim", { worker_id: "ann", task })
    await call("claim", { worker_id: "bob", task: "a", force: true })
    expect(await call("thinking", think)).toMatchObject({ updated_count: 1, warnings: saying('no longer holds "a"') })
    await lapse("id = 'b'")
    expect(await refused("thinking", think)).toMatchObject({
      code: "NOT_OWNER",
      message: expect.stringContaining('no longer holds "b"'),
    })
    expect((await call("log_metrics", { agent: "ann", task: "b", cost_usd: 1 })).warnings).toEqual(saying('"b"'))
    expect(await call("claim_next", { worker_id: "ann" })).toMatchObject({ task: { id: "b" }, warnings: saying('"a"') })
    expect(await call("thinking", think)).toEqual({ success: true, updated_count: 1 })
    await finish("b")
    expect((await call("thinking", think)).warnings).toEqual(saying("holds no task"))
  })

  test("cleanup_stale waits out the lease, and reports where each task went", async () => {
    const silentFor = (seconds) =>
      shared.project.query(`UPDATE snap.workers SET heartbeat_at = ${Date.now() - seconds * 1000}`)
    await add("t")
    await call("claim_next", { worker_id: "ann" })
    await call("connect", { worker_id: "idle", workflow: "kanban" })
    await silentFor(600)
    expect((await call("cleanup_stale")).workers_evicted).toBe(0)
    await silentFor(901)
    expect(await call("cleanup_stale")).toMatchObject({
      workers_evicted: 3,
      final_status: "pending",
      tasks_released: 1,
    })

    await call("connect", { worker_id: "cy" })
    await call("claim_next", { worker_id: "cy" })
    await Promise.all([silentFor(901), lapse()])
    expect(await call("cleanup_stale", { final_status: "failed" })).toMatchObject({
      final_status: "pending",
      warnings: saying("It is pending, not failed"),
    })
  })
})
