import { describe, expect, test } from "bun:test"
import { withheldChildren } from "../../src/store/migrations/6-withheld.ts"
import { dialects } from "../support/database.ts"
import { sharedServer } from "./server.ts"

describe.each(dialects)("knowing what to do next, on %s", (dialect) => {
  const shared = sharedServer(dialect)
  const { call, refused, add, move, finish, ids } = shared
  const snap = (...args) => shared.project.snap(...args)
  const next = (worker_id = "bob") => call("claim_next", { worker_id })
  const family = () =>
    call("create_tree", {
      tree: { id: "p", title: "P", children: [{ id: "c", title: "C", children: [{ id: "g", title: "G" }] }] },
    })

  test.each([
    ["cancelled", () => snap("cancel", "p")],
    ["blocked (no key yet)", () => snap("task", "block", "p", "no key yet")],
    ["failed", () => finish("p", "failed")],
  ])("all inside a parent that is %s is withheld, and says why", async (status, stop) => {
    await family()
    await stop()
    const why = expect.stringContaining(`"P", which is ${status}`)
    expect(await ids({ ready: true })).toEqual([])
    expect((await shared.read("query://tasks/ready")).tasks).toEqual([])
    expect((await next()).task).toBeNull()
    expect(await call("get", { task: "g" })).toMatchObject({ blocked_by: ["p"], withheld: why })
    expect((await refused("claim", { worker_id: "bob", task: "g" })).message).toEqual(why)
    await call("create", { id: "late", title: "L", parent: "p" })
    expect(await ids({ blocked: true })).toEqual(["late", "g", "c"])
  })

  test("snap task withholds the same tasks, and unblocking the parent frees them", async () => {
    await family()
    await call("claim", { worker_id: "ann", task: "c" })
    await snap("task", "block", "p", "later")
    const why = expect.stringContaining('"P", which is blocked (later)')
    expect(await snap("task", "claim")).toMatchObject({
      stdout: expect.stringContaining("No unblocked tasks"),
      stderr: why,
    })
    expect(JSON.parse((await snap("task", "show", "g", "--json")).stdout).warnings).toEqual([why])
    expect((await call("thinking", { agent: "ann", thought: "on it" })).warnings).toEqual([why])
    expect(await snap("task", "start", "g")).toMatchObject({ code: 1, stderr: expect.stringContaining("withheld") })
    await snap("task", "unblock", "p")
    expect((await next()).task.id).toBe("g")
  })

  test("children that an earlier release left ready under a cancelled parent are withheld too", async () => {
    await family()
    await add("other")
    await shared.project.query("UPDATE snap.tasks SET status = 'cancelled', category = 'cancelled' WHERE id = 'p'")
    for (const statement of withheldChildren(dialect).filter((each) => each.startsWith("UPDATE")))
      await shared.project.query(statement)
    expect(await ids({ ready: true })).toEqual(["other"])
    expect((await call("get", { task: "g" })).blocked_by).toEqual(["p"])
  })

  test("whoever starts after a failure is told of it and of its reason, and lists give each edge's type", async () => {
    await add("first", "second", "third")
    await call("link", { from: "first", to: ["second", "third"] })
    await call("claim", { worker_id: "ann", task: "first" })
    await move("first", "failed", { reason: "the API is gone", attachments: [{ type: "error", content: "HTTP 410" }] })
    const told = [expect.stringContaining('"first", which is failed (the API is gone)')]
    expect(await next()).toMatchObject({
      dependencies: [{ id: "first", type: "blocks", status: "failed", reason: "the API is gone", error: "HTTP 410" }],
      warnings: told,
    })
    expect((await call("claim", { worker_id: "bob", task: "third" })).warnings).toEqual(told)
    expect((await call("list_tasks")).tasks[0].depends_on).toEqual([{ id: "first", type: "blocks", status: "failed" }])
    expect((await call("scan", { task: "second", before: 1 })).edges).toEqual([
      { from: "first", to: "second", type: "blocks" },
    ])
  })

  test("a worker that returns keeps its tags and workflow, and is told what it holds", async () => {
    await call("connect", { worker_id: "cy", tags: ["gpu"], workflow: "kanban" })
    await call("create", { id: "t", title: "T", needed_tags: ["gpu"] })
    await next("cy")
    await call("mark_file", { agent: "cy", file: "lock:db" })
    const holding = [{ id: "t", status: "in_progress" }]
    const restarted = await shared.project.serve()
    const back = await restarted.call("connect", { worker_id: "cy", force: true })
    expect(back).toMatchObject({ tags: ["gpu"], workflow: "kanban", holding, marks: ["lock:db"] })
    expect(await next("cy")).toMatchObject({ task: null, holding, message: expect.stringContaining("still hold t") })
    await add("more")
    expect(await next("cy")).toMatchObject({ task: { id: "more" }, holding })
    expect(await call("connect", { worker_id: "cy", force: true })).toMatchObject({
      tags: [],
      workflow: null,
      warnings: [expect.stringContaining('{"tags":["gpu"],"workflow":"kanban"}')],
    })
  })

  test("an empty claim_next says what is blocked and why, what can be closed, and what needs other tags", async () => {
    await family()
    await add("after", "aside")
    await call("create", { id: "gpu", title: "G", needed_tags: ["gpu"] })
    await call("link", { from: "p", to: "after" })
    await snap("task", "block", "aside", "no key")
    await finish("g")
    expect(await next()).toMatchObject({
      task: null,
      blocked: [
        { id: "aside", why: "is blocked (no key)" },
        { id: "after", why: expect.stringContaining("waits for"), depends_on: [{ id: "p", type: "blocks" }] },
      ],
      closable: [{ id: "c" }],
      unsuited: [{ id: "gpu", needed_tags: ["gpu"] }],
    })
    await finish("c")
    const inside = await call("claim_next", { worker_id: "bob", parent: "p" })
    expect([inside.closable.map(({ id }) => id), inside.blocked]).toEqual([["p"], undefined])
  })

  test.each([
    [undefined, "working"],
    ["solo", "working"],
    ["kanban", "in_progress"],
  ])("under the workflow %s, assignee alone hands over work, started or not", async (workflow, status) => {
    for (const worker_id of ["ann", "bob"]) await call("connect", { worker_id, workflow, force: true })
    await add("started")
    await next("ann")
    await add("waiting")
    const give = (task) => call("update", { worker_id: "ann", task, assignee: "bob" })
    expect(await give("started")).toMatchObject({ status, worker_id: "bob" })
    await give("waiting")
    expect(await next()).toMatchObject({ task: { id: "waiting" }, holding: [{ id: "started" }] })
  })

  test("a task that cannot be handed over as it is gives the call that works", async () => {
    await add("t")
    await finish("t", "failed")
    const { message } = await refused("update", { worker_id: "ann", task: "t", assignee: "bob" })
    await call("update", { worker_id: "ann", ...JSON.parse(/\{.*\}/.exec(message)[0]) })
    expect((await next()).task.id).toBe("t")
  })

  test("get gives the warnings that are kept with a task", async () => {
    const { number } = await call("create", { title: "T" })
    await shared.project.query(`INSERT INTO snap.warnings (task_num, attempt, text) VALUES (${number}, 0, 'Mind it.')`)
    for (const format of ["json", "md"])
      expect((await call("get", { task: number, format })).warnings).toEqual(["Mind it."])
  })
})
