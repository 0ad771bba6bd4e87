import { describe, expect, test } from "bun:test"
import { join } from "node:path"
import { gates } from "../../src/store/migrations/7-gates.ts"
import { newDashboard } from "../dashboard/support.ts"
import { sharedServer } from "../mcp/server.ts"
import { snap } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newProject } from "../support/mcp.ts"

const files = {
  "task-graph/workflow-strict.yaml": `
states:
  working: { exits: [in_review, failed, pending] }
  in_review: { timed: true, exits: [done, working] }
  done: { exits: [pending] }
gates:
  status:in_review: [{ type: gate/review, enforcement: reject }]
  status:done: [{ type: gate/signed, enforcement: reject }]
`,
  "task-graph/workflow-leaky.yaml": `
settings: { disconnect_state: completed }
gates: { status:completed: [{ type: gate/signed, enforcement: reject }] }
`,
}

describe.each(dialects)("on %s", (dialect) => {
  const shared = sharedServer(dialect, files)
  const { call, refused, codeOf, add, move, finish } = shared
  const task = (...args) => shared.project.snap("task", ...args)
  const statusOf = async (id) => (await call("get", { task: id })).status
  const resultOf = async (id) => (await call("get", { task: id, include_content: true })).attachments?.[0]?.content
  const attach = (id, type, content = "ok") => call("attach", { task: id, type, content })
  const claimAs = async (workflow, id = "t") => {
    await call("connect", { worker_id: workflow, workflow })
    await add(id)
    await call("claim_next", { worker_id: workflow })
  }

  test("a person completes a task into its own playbook's status, through every gate on the way", async () => {
    await claimAs("strict")
    expect((await task("complete", "t", "--force")).stderr).toContain("unmet gates: gate/review, gate/signed")
    await call("disconnect", { worker_id: "strict" })
    await attach("t", "gate/signed")
    expect((await task("complete", "t", "--force")).stderr).toContain("unmet gates: gate/review.")
    await attach("t", "gate/review")
    expect((await task("complete", "t")).code).toBe(0)
    expect(await statusOf("t")).toBe("done")
  })

  test("a task that a board's agent adds is the board's, and force names the gates that it skips", async () => {
    await call("connect", { worker_id: "kim", workflow: "kanban" })
    await call("create", { id: "t", title: "T", worker_id: "kim" })
    await task("start", "t")
    expect(await statusOf("t")).toBe("in_progress")
    expect((await task("complete", "t")).stderr).toContain("gate/review-approval")
    expect((await task("complete", "t", "--force")).stderr).toContain("The gate gate/tests is not met")
    expect(await statusOf("t")).toBe("done")
    await task("restart", "t")
    expect(await statusOf("t")).toBe("backlog")
  })

  test("no other playbook, guest or way of leaving gets a task past a rejecting gate", async () => {
    await claimAs("strict")
    const complete = { task: "t", status: "completed", force: true }
    expect(await codeOf("update", { ...complete, worker_id: "stranger" })).toBe("GATES_NOT_SATISFIED")
    await call("claim", { worker_id: "ann", task: "t", force: true })
    expect(await codeOf("update", { ...complete, worker_id: "ann" })).toBe("GATES_NOT_SATISFIED")
    expect(await codeOf("disconnect", { worker_id: "ann", final_status: "completed" })).toBe("GATES_NOT_SATISFIED")

    await claimAs("leaky", "u")
    await call("disconnect", { worker_id: "leaky" })
    expect(await statusOf("u")).toBe("pending")
  })

  test("on a board, completed is no way around the gates of done", async () => {
    await call("connect", { worker_id: "kim", workflow: "kanban" })
    await add("t")
    await call("update", { worker_id: "kim", task: "t", status: "working" })
    expect((await refused("update", { worker_id: "kim", task: "t", status: "completed" })).message).toContain(
      "gate/review-approval",
    )
  })

  test("evidence from before a task was reopened does not count", async () => {
    await claimAs("leaky")
    expect((await attach("t", "gate/signed", "")).warnings).toEqual([expect.stringContaining("is empty")])
    await task("complete", "t", "--result=1")
    await task("restart", "t")
    expect((await task("complete", "t")).stderr).toContain("from before the task was reopened")
    await attach("t", "gate/signed")
    expect(await task("complete", "t")).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("still has the result from before"),
    })
  })

  test("only its holder writes or removes a task's result", async () => {
    await add("t")
    await call("claim", { worker_id: "ann", task: "t" })
    await call("attach", { task: "t", type: "result", content: "1", agent: "ann" })
    for (const agent of ["bob", "stranger", undefined]) {
      expect(await codeOf("attach", { task: "t", type: "result", content: "2", agent })).toBe("NOT_OWNER")
      expect(await codeOf("detach", { task: "t", type: "result", agent })).toBe("NOT_OWNER")
    }
    expect(await resultOf("t")).toBe("1")
  })

  test("a result is fixed once its task has ended, until it is reopened", async () => {
    await add("t")
    await task("complete", "t", '--result={"usd":10}')
    const result = (content) => [{ type: "result", content }]
    for (const agent of ["ann", "stranger", undefined]) {
      expect(await codeOf("attach", { task: "t", type: "result", content: "2", agent })).toBe("INVALID_STATE")
      expect(await codeOf("detach", { task: "t", type: "result", agent })).toBe("INVALID_STATE")
    }
    expect(await codeOf("update", { worker_id: "ann", task: "t", attachments: result("2"), force: true })).toBe(
      "INVALID_STATE",
    )
    await move("t", "completed", { attachments: result('{"usd":10}') })
    await move("t", "pending")
    await attach("t", "result", "3")
    expect(await resultOf("t")).toBe("3")
  })

  test("a first result may follow completion, until a dependent starts", async () => {
    await add("early", "late", "after")
    await call("link", { from: ["early", "late"], to: "after" })
    for (const id of ["early", "late"]) await finish(id)
    await attach("early", "result", "1")
    await call("claim", { worker_id: "bob", task: "after" })
    expect((await refused("attach", { task: "late", type: "result", content: "1" })).message).toContain(
      '"after" has started',
    )
  })
})

test("a task that moves on by itself keeps to its gates", async () => {
  await using project = await newProject("sqlite", {
    "task-graph/config.yaml": "auto_advance: { enabled: true, target_state: completed }",
    "task-graph/workflows.yaml": `
states: { pending: { exits: [working, completed] }, blocked: { exits: [pending] } }
gates: { status:completed: [{ type: gate/a }], status:blocked: [{ type: gate/b }] }`,
  })
  const task = (...args) => project.snap("task", ...args)
  for (const title of ["First", "Advances", "Blocked"]) await task("create", title)
  for (const id of ["2", "3"]) await task("depend", id, "1")
  await task("block", "3")
  expect((await task("complete", "1", "--force")).stderr).toMatch(/stays pending.*gate\/a.*stays blocked.*gate\/b/s)
  expect((await task("export", "--json")).json().map(({ status }) => status)).toEqual(["done", "pending", "blocked"])
})

test("hints name the command that was run, and so the same list", async () => {
  await using project = await newProject()
  const run = (args, env) => snap(args, { cwd: project.folder, env: { HOME: project.folder, ...env } })
  const shim = (...args) => run(["--as", "task", ...args], { TASK_DB: "side.db" })
  await shim("create", "T")
  expect((await shim("claim")).stdout).toContain('finish with "TASK_DB=side.db task complete 1"')
  expect((await shim("nope")).stderr).toContain('See "TASK_DB=side.db task help"')

  const db = join(project.folder, "my list.db")
  await run(["task", "create", "T", `--db=${db}`])
  expect((await run(["task", "claim", `--db=${db}`])).stdout).toContain(`"snap task complete 1 --db='${db}'"`)
})

test("list finds whole tags in any case", async () => {
  await using project = await newProject()
  for (const tags of ["UI,Été", "build"]) await project.snap("task", "create", "T", `--tags=${tags}`)
  for (const tag of ["ui", "éTÉ"])
    expect((await project.snap("task", "list", `--tag=${tag}`, "--json")).json()).toMatchObject([{ id: 1 }])
})

test("the dashboard follows a task's own playbook, and its replies list warnings", async () => {
  await using ui = await newDashboard("sqlite")
  const call = await ui.mcp()
  await call("connect", { worker_id: "kim", workflow: "kanban" })
  await call("create", { id: "t", title: "T", worker_id: "kim" })
  await call("claim_next", { worker_id: "kim" })
  const change = (verb, more) => ui.act("change", { verb, targets: ["t"], ...more })
  expect((await ui.read("task", { task: "t" })).moves).toContain("review")
  const unmet = (await change("complete")).refused[0].message.match(/gate\/[\w-]+/g)
  expect(unmet).toContain("gate/review-approval")
  const meetGates = async () => {
    for (const type of unmet) await call("attach", { task: "t", type, content: "ok" })
  }
  await meetGates()
  expect(await change("complete", { result: "1" })).toEqual({ changed: 1, refused: [] })
  expect((await call("get", { task: "t" })).status).toBe("done")
  await change("move", { status: "backlog" })
  await meetGates()
  expect((await change("complete")).warnings).toEqual([expect.stringContaining("still has the result")])
})

test.each(dialects)("on %s, the migration finds the reopenings in a task's history", async (dialect) => {
  await using project = await newProject(dialect)
  const task = (...args) => project.snap("task", ...args)
  for (const title of ["Reopened", "Given back"]) await task("create", title)
  for (const [verb, id] of [
    ["complete", "1"],
    ["restart", "1"],
    ["start", "1"],
    ["start", "2"],
    ["restart", "2"],
  ])
    await task(verb, id)
  const reopenings = () => project.query("SELECT reopened_at FROM snap.tasks ORDER BY num")
  const recorded = await reopenings()
  expect(recorded.map((row) => row.reopened_at !== null)).toEqual([true, false])
  await project.query("UPDATE snap.tasks SET reopened_at = NULL")
  await project.query(gates(dialect).at(-1))
  expect(await reopenings()).toEqual(recorded)
})
