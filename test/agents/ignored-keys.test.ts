import { expect, test } from "bun:test"
import { join } from "node:path"
import { until } from "../mcp/server.ts"
import { snap } from "../support/cli.ts"
import { addWorktree, makeRepository } from "../support/git.ts"
import { newProject } from "../support/mcp.ts"

const doctorsWarnings = async (project) =>
  (await project.snap("doctor", "--json"))
    .json()
    .filter(({ check, level }) => check === "playbooks" && level === "warning")
    .map(({ message }) => message.replace(`${project.folder}/task-graph/`, ""))

test("an unknown key is named with its file, line and nearest key, on stderr, by connect and by doctor", async () => {
  await using project = await newProject("sqlite", {
    "task-graph/config.yaml": "server:\n  claim_limit: 2\ngates:\n  status:completed: []\n",
    "task-graph/workflow-mine.yaml": "name: mine\n# gate: not this one\ngate:\n",
    "task-graph/workflows.yaml": `x-notes: mine
gates:
  status:completed:
    - type: gate/a
      enforcment: reject
    - { type: gate/b, task: tests, input: { enforcment: mine } }
    - { type: gate/c, "enforcment": reject }
`.replaceAll("\n", "\r\n"),
  })
  const misspelt = (line, index) =>
    `workflows.yaml:${line}: the unknown key "enforcment" under gates.status:completed.${index} is ignored. The nearest known key is "enforcement".`
  const expected = [
    'config.yaml:3: the unknown key "gates" is ignored. It belongs in a playbook, such as workflows.yaml. The nearest known key is "states".',
    misspelt(5, 0),
    misspelt(7, 2),
    'workflow-mine.yaml:3: the unknown key "gate" is ignored. The nearest known key is "gates".',
  ]
  expect(await doctorsWarnings(project)).toEqual(expected)
  const { call, stderr } = await project.serve()
  expect((await call("connect")).warnings).toEqual(expected.map((text) => `${project.folder}/task-graph/${text}`))
  const listed = await project.snap("task", "list", "--json")
  expect(listed.json()).toEqual([])
  for (const text of expected) {
    expect(listed.stderr).toContain(text)
    await until(() => stderr().includes(text))
  }

  project.write("task-graph/workflows.yaml", "gates: [")
  expect((await call("connect")).warnings).toEqual([expect.stringContaining("The old settings stay")])
})

test("a gate or prompt that nothing reaches, and a file that is not read, draw warnings too", async () => {
  await using project = await newProject("sqlite", {
    "task-graph/workflow.yaml": "gates: {}",
    "task-graph/workflows.yaml": `gates:
  phase:reveiw: [{ type: gate/a }]
  phase:test: [{ type: gate/b, input: 1 }]
role_prompts:
  reviwer: { claiming: Read. }
`,
  })
  expect(await doctorsWarnings(project)).toEqual([
    expect.stringMatching(/^workflows.yaml:2: .*"reveiw".*nearest is "review"/),
    expect.stringMatching(/^workflows.yaml:3: "input" is ignored/),
    expect.stringMatching(/^workflows.yaml:5: .*nearest is "reviewer"/),
    expect.stringMatching(/^workflow.yaml is not read/),
  ])
})

test("a worktree keeps the main checkout's gates, whether it lacks them or edits them", async () => {
  await using project = await newProject()
  const main = makeRepository(join(project.folder, "main"))
  const cwd = addWorktree(main, join(project.folder, "side"))
  project.write("main/task-graph/workflows.yaml", "gates: { status:completed: [{ type: gate/a }] }")
  await project.snap("task", "create", "T")
  expect((await snap(["task", "complete", "1"], { cwd, env: project.env })).stderr).toContain("unmet gates: gate/a")
  project.write("side/task-graph/workflows.yaml", "gates: { status:completed: [] }")
  expect((await snap(["task", "complete", "1"], { cwd, env: project.env })).stderr).toMatch(
    /main checkout's file outranks.*unmet gates: gate\/a/s,
  )
})
