/** Gates hold where their configuration cannot be read. */
import { expect, test } from "bun:test"
import { rmSync } from "node:fs"
import { join } from "node:path"
import { snap } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { addWorktree, git, makeRepository } from "../support/git.ts"
import { newProject } from "../support/mcp.ts"

const gated = "gates: { status:completed: [{ type: gate/review, enforcement: reject }] }"
const complete = (task) => ({ worker_id: "ann", task, status: "completed" })
const take = async ({ call }, id) => {
  await call("create", { id, title: id })
  await call("claim", { worker_id: "ann", task: id })
}

test("a server whose worktree is removed keeps its gates, for old tasks and new", async () => {
  await using project = await newProject("sqlite", { "main/task-graph/workflows.yaml": gated })
  const main = makeRepository(join(project.folder, "main"))
  const side = addWorktree(main, join(project.folder, "side"))
  const server = await project.serve({ cwd: side })
  await server.call("connect", { worker_id: "ann" })
  await take(server, "old")
  git(main, "worktree", "remove", side)
  await take(server, "new")
  for (const task of ["old", "new"]) {
    expect((await server.call("check_gates", { task })).status).toBe("fail")
    expect((await server.refused("update", complete(task))).code).toBe("GATES_NOT_SATISFIED")
  }
})

test.each(dialects)(
  "on %s, a task keeps the gates of a deleted file, and loses those of an emptied one",
  async (dialect) => {
    await using project = await newProject(dialect, { "task-graph/workflows.yaml": gated })
    await project.snap("task", "create", "T")
    rmSync(join(project.folder, "task-graph"), { recursive: true })
    const { code, stderr } = await project.snap("task", "complete", "1", "--force")
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/keeps the gates.*workflows.yaml.*unmet gates: gate\/review/s),
    ])
    project.write("task-graph/workflows.yaml", "")
    expect(await project.snap("task", "complete", "1")).toMatchObject({ code: 0, stderr: "" })
  },
)

test("the gates of a playbook that is broken or not found hold on its own statuses, and can be met", async () => {
  await using project = await newProject("sqlite", {
    "config/workflow-strict.yaml": `
      states: { working: { exits: [audit] }, audit: { timed: true, exits: [completed] } }
      gates: { status:audit: [{ type: gate/review, enforcement: reject }] }`,
  })
  const server = await project.serve()
  await server.call("connect", { worker_id: "ann", workflow: "strict" })
  await take(server, "a")
  project.write("config/workflow-strict.yaml", "states: [")
  expect((await project.snap("task", "complete", "a")).stderr).toContain("unmet gates: gate/review")
  await server.call("attach", { agent: "ann", task: "a", type: "gate/review", content: "Fine" })
  expect((await project.snap("task", "complete", "a")).code).toBe(0)
})

test("a command in another repository follows the playbook of the database's project", async () => {
  await using project = await newProject("sqlite", { "task-graph/workflows.yaml": gated })
  const cwd = makeRepository(join(project.folder, "other"))
  const task = (...args) => snap(["task", ...args], { cwd, env: project.env })
  await task("create", "T")
  expect((await task("complete", "1")).stderr).toContain("unmet gates: gate/review")
})
