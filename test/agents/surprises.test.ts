/** What is allowed but probably not meant draws a warning. */
import { describe, expect, test } from "bun:test"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { startedDependentOf } from "../../src/store/agents/relatives.ts"
import { changeTask } from "../../src/store/agents/transitions.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { newDashboard } from "../dashboard/support.ts"
import { sharedServer } from "../mcp/server.ts"
import { connect, dialects } from "../support/database.ts"
import { addWorktree, makeRepository } from "../support/git.ts"
import { newProject } from "../support/mcp.ts"
import { claim, draft } from "../support/store.ts"

const saying = (words) => [expect.stringContaining(words)]

describe.each(dialects)("on %s", (dialect) => {
  const shared = sharedServer(dialect)
  const { call, add, move, finish } = shared

  test("a completed parent gains an open child", async () => {
    await add("parent", "loose")
    await call("create", { id: "old", title: "Old", parent: "parent" })
    await finish("old")
    await finish("parent")
    const told = saying('is part of "parent", which is completed')
    expect((await call("create", { title: "New", parent: "parent" })).warnings).toEqual(told)
    expect((await call("link", { from: "parent", to: "loose", type: "contains" })).warnings).toEqual(told)
    expect((await move("old", "pending")).warnings).toEqual(told)
  })

  test("a prerequisite is reopened under a dependent in progress", async () => {
    await add("first")
    await call("create", { id: "second", title: "Second", depends_on: ["first"] })
    await finish("first")
    await call("claim", { worker_id: "ann", task: "second" })
    const words = '"first" was reopened after "second"'
    expect((await shared.project.snap("task", "restart", "first")).stderr).toContain(words)
    expect((await call("get", { task: "second" })).warnings).toEqual(saying(words))
    expect((await call("thinking", { agent: "ann", thought: "Going on" })).warnings).toEqual(saying(words))
    expect((await move("second", "completed")).warnings).toEqual(saying(words))
  })

  test("a list asks for another playbook's word", async () => {
    await add("a")
    expect(await call("list_tasks", { status: "in_progress" })).not.toHaveProperty("warnings")
    await call("claim", { worker_id: "ann", task: "a" })
    expect((await call("list_tasks", { status: "in_progress" })).warnings).toEqual(saying('some are "working"'))
  })
})

test("snap task goes by the numbers that it lists, and other commands say which task they took", async () => {
  await using project = await newProject()
  const { call } = await project.serve()
  for (const id of ["2", "1"]) await call("create", { id, title: `Id ${id}` })
  expect((await project.snap("cancel", "2")).stderr).toContain('write "#2"')
  expect((await project.snap("task", "delete", "2")).stdout).toContain("Deleted task #2: Id 1")
  expect((await project.snap("task", "delete", "2")).stderr).toContain("Task #2 not found")
})

test("an agent that returns in the main checkout is told where its task is checked, and where paths start", async () => {
  await using project = await newProject("sqlite", { "main/src/add.ts": "" })
  const main = makeRepository(join(project.folder, "main"))
  const side = addWorktree(main, join(project.folder, "side"))
  const [before, after] = await Promise.all([side, join(main, "src")].map((cwd) => project.serve({ cwd })))
  await before.call("connect", { worker_id: "ann" })
  await before.call("create", { title: "T" })
  await before.call("claim_next", { worker_id: "ann" })
  expect((await after.call("connect", { worker_id: "ann", force: true })).warnings).toEqual(
    saying(`claimed in ${side}`),
  )
  expect(await after.call("mark_file", { agent: "ann", file: ["add.ts", "new.ts", "src/add.ts"] })).toMatchObject({
    not_on_disk: ["add.ts", "new.ts"],
    warnings: saying(join(main, "src/add.ts")),
  })
})

test("the dashboard's API names the keys that it ignores", async () => {
  await using ui = await newDashboard()
  const { id, warnings } = await ui.act("save", { fields: { title: "T", pionts: 3 } })
  expect(warnings).toEqual(saying('"fields.pionts"'))
  expect((await ui.act("change", { verb: "start", targets: [id], result: "1" })).warnings).toEqual(saying('"result"'))
  expect((await ui.read("tasks", { staus: "x" })).warnings).toEqual(saying('"staus"'))
})

test("on PostgreSQL, no engine claims a dependent while a first result is being attached", async () => {
  await using project = await newProject("postgres")
  await using engine = connect(project.db)
  const { call } = await project.serve()
  await call("create", { id: "first", title: "First" })
  await project.snap("task", "complete", "first")
  await project.run(enqueueGraph([draft({ dependsOn: ["first"] })]))
  const meanwhile = await project.run(
    changeTask("first", ({ num }) =>
      Effect.andThen(
        startedDependentOf(num),
        Effect.promise(() => claim(engine, 1)),
      ),
    ),
  )
  expect([meanwhile.length, (await claim(engine, 1)).length]).toEqual([0, 1])
})
