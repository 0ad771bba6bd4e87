import { describe, expect, test } from "bun:test"
import { categoryOfStatus } from "../../src/agents/statuses.ts"
import { newProject } from "../support/mcp.ts"
import { sharedServer, until } from "./server.ts"

describe("playbooks", () => {
  const shared = sharedServer("sqlite", {
    "task-graph/workflow-mine.yaml": `
description: Mine
states:
  working: { prompts: { enter: "in {{current_status}} as {{agent_role}} {{task_tags}} {{odd}}", exit: left working } }
  completed: { prompts: { enter: in completed } }
phases:
  design: { prompts: { enter: in design, exit: left design } }
  doc: { prompts: { enter: in doc } }
combos:
  working+design: { enter: in combo, exit: left combo }
roles:
  zed: { tags: [a] }
  maker: { tags: [a], max_claims: 1 }
role_prompts:
  maker: { claiming: claiming, reporting: reporting, completing: completing }
`,
  })
  const { call, refused, codeOf, add, move, ids, read } = shared
  const as = (workflow, more = {}) => call("connect", { worker_id: "ann", force: true, workflow, ...more })
  const claim = (task, more = {}) => call("claim", { worker_id: "ann", task, ...more })

  test("the seven playbooks and two overlays are bundled, and an unknown name is refused", async () => {
    const { workflows, overlays } = await call("list_workflows")
    expect(workflows.map(({ name }) => name)).toEqual([
      "hierarchical",
      "kanban",
      "mine",
      "push",
      "relay",
      "solo",
      "sprint",
      "swarm",
    ])
    expect(overlays.map(({ name }) => name)).toEqual(["git", "troubleshooting"])
    for (const { name } of workflows) {
      await as(name, { overlays: ["git", "troubleshooting"] })
      for (const state of (await read(`docs://workflows/${name}`)).states)
        expect(state.category).toBe(categoryOfStatus(state.name))
      await add(name)
      expect((await call("claim_next", { worker_id: "ann" })).task.id).toBe(name)
    }
    expect((await refused("connect", { workflow: "nope" })).field).toBe("workflow")
    expect((await refused("connect", { overlays: ["nope"] })).message).toContain("troubleshooting")
  })

  test("prompts come in order with their variables, and a role limits claims", async () => {
    expect(await as("mine", { tags: ["a"] })).toMatchObject({
      max_claims: 1,
      role: { role: "maker" },
      workflow_description: "Mine",
    })
    await add("t", "u")
    expect((await move("t", "working", { phase: "design" })).prompts).toEqual([
      "in working as `maker` _(none)_ {{odd}}",
      "in design",
      "in combo",
      "claiming",
      "reporting",
    ])
    expect(await codeOf("claim", { worker_id: "ann", task: "u", force: true })).toBe("CLAIM_LIMIT_REACHED")
    expect(await codeOf("claim_next", { worker_id: "ann" })).toBe("CLAIM_LIMIT_REACHED")
    expect((await move("t", "completed", { phase: "doc" })).prompts).toEqual([
      "left combo",
      "left design",
      "left working",
      "in completed",
      "in doc",
      "completing",
    ])
  })

  test("allow gates warn, warn gates yield to force, and reject gates hold", async () => {
    await as("swarm")
    await add("t")
    await claim("t")
    expect(await call("check_gates", { task: "t" })).toMatchObject({
      status: "warn",
      gates: [{ type: "gate/summary", satisfied: false }, { type: "gate/build" }],
    })
    expect(await refused("update", { worker_id: "ann", task: "t", status: "completed" })).toMatchObject({
      code: "GATES_NOT_SATISFIED",
      details: expect.stringContaining("gate/build"),
    })
    expect(await codeOf("disconnect", { worker_id: "ann", final_status: "completed" })).toBe("GATES_NOT_SATISFIED")
    expect((await move("t", "completed", { force: true })).gate_warnings).toHaveLength(2)
    expect((await call("task_history", { task: "t", states: ["completed"] })).history[0].reason).toBe(
      "skipped gates: gate/build",
    )

    await as("relay")
    await call("create", { id: "r", title: "R", phase: "design" })
    expect(await codeOf("update", { worker_id: "ann", task: "r", phase: "implement", force: true })).toBe(
      "GATES_NOT_SATISFIED",
    )
    expect(
      await move("r", undefined, { phase: "implement", attachments: [{ type: "gate/spec", content: "…" }] }),
    ).not.toHaveProperty("attachment_warnings")
    expect((await call("check_gates", { task: "r", worker_id: "ann" })).status).toBe("fail")
  })

  test("claim passes the gates of the status that it leaves", async () => {
    await as("push")
    await add("t")
    await call("update", { worker_id: "bob", task: "t", assignee: "ann" })
    expect(await codeOf("claim", { worker_id: "ann", task: "t" })).toBe("GATES_NOT_SATISFIED")
    await call("attach", { task: "t", type: "gate/context", content: "…" })
    expect((await claim("t")).task.status).toBe("working")
  })

  test("on a board, tasks begin in the backlog, a claim takes the first timed exit, and paused work still blocks", async () => {
    await as("kanban")
    for (const id of ["t", "after"])
      expect((await call("create", { id, title: id, worker_id: "ann" })).status).toBe("backlog")
    await call("link", { from: "t", to: "after", type: "needs" })
    expect(await ids({ ready: true, agent: "ann" })).toEqual(["t"])
    expect(await codeOf("claim", { worker_id: "ann", task: "t" })).toBe("INVALID_STATE")
    expect((await call("claim_next", { worker_id: "ann" })).task.status).toBe("in_progress")
    expect((await call("task_history", { task: "t" })).history.map(({ status }) => status)).toEqual([
      "backlog",
      "todo",
      "in_progress",
    ])
    await move("t", "blocked", { force: true })
    expect(await ids({ blocked: true })).toEqual(["after"])
    expect((await claim("t")).task.status).toBe("in_progress")
    expect((await move("t", "review", { force: true })).worker_id).toBe("ann")
    expect((await refused("update", { worker_id: "ann", task: "t", status: "done" })).message).toContain(
      "gate/review-approval",
    )
    expect((await move("t", "done", { force: true })).unblocked).toEqual(["after"])
    // A worker of the default playbook can take what the board left.
    expect((await call("claim_next", { worker_id: "bob" })).task).toMatchObject({ id: "after", status: "working" })
  })

  test("consult still blocks, and an overlay's gates guard completion", async () => {
    await as("solo")
    await add("t", "after")
    await call("link", { from: "t", to: "after" })
    await claim("t")
    expect(await move("t", "consult", { force: true })).not.toHaveProperty("unblocked")
    await claim("t")

    await as(undefined)
    expect((await call("add_overlay", { worker_id: "ann", overlay: "troubleshooting" })).overlay_diff).toMatchObject({
      states_added: ["diagnosing"],
      exits_added: { working: ["diagnosing"] },
      gates_added: ["status:completed:gate/diagnosis"],
    })
    expect(await codeOf("add_overlay", { worker_id: "ann", overlay: "troubleshooting" })).toBe("INVALID_FIELD_VALUE")
    await call("add_overlay", { worker_id: "ann", overlay: "git" })
    await move("t", "diagnosing")
    expect((await move("t", "working")).prompts[0]).toMatch(/You now hold.*\n\n---\n\nWork on a branch/s)
    expect((await call("remove_overlay", { worker_id: "ann", overlay: "git" })).overlays).toEqual(["troubleshooting"])
    expect(await codeOf("update", { worker_id: "ann", task: "t", status: "completed" })).toBe("GATES_NOT_SATISFIED")
    await move("t", "completed", { attachments: [{ type: "gate/diagnosis", content: "a typo" }] })
    await move("t", "pending")
  })
})

describe("configuration", () => {
  test("every configured key is honoured, and edits reload unless they are wrong", async () => {
    await using project = await newProject("sqlite", {
      "config/workflow-of-another-tool.yaml": "states: [a, b]",
      "user/config.yml": "server: { claim_limit: 1, default_page_size: null }",
      ".task-graph/config.yaml": `
server: { claim_limit: 9, default_page_size: 2 }
ids: { task_id_words: 1, id_case: uppercase, agent_id_case: snake-case }
auto_advance: { enabled: true, target_state: ready }
states:
  definitions:
    pending: { exits: [ready, working, cancelled] }
    ready: { exits: [working] }
phases: { unknown_phase: reject, definitions: [polish] }
tags: { unknown_tag: reject, definitions: { ui: { category: area } } }
attachments: { unknown_key: reject }
dependencies: { definitions: { precedes: { blocks: start } } }
paths: { style: project_prefixed, mappings: { lib: ../lib } }
`,
    })
    const { call, refused, read, client, stderr } = await project.serve()
    const { worker_id } = await call("connect")
    expect(worker_id).toMatch(/^[a-z]+_[a-z]+$/)
    await call("create", { id: "a", title: "A", phase: "polish", tags: ["ui"] })
    await call("create", { id: "b", title: "B" })
    expect((await refused("create", { title: "x", phase: "odd" })).field).toBe("phase")
    expect((await refused("create", { title: "x", tags: ["odd"] })).field).toBe("tags")
    expect((await refused("attach", { task: "a", type: "odd", content: "" })).field).toBe("type")
    expect((await call("mark_file", { agent: worker_id, file: ["a.ts", "lib:b.ts"] })).marked).toEqual([
      `\${project}/a.ts`,
      "lib:b.ts",
    ])
    expect((await read("config://tags")).by_category).toEqual({ area: ["ui"] })
    await call("link", { from: "a", to: "b", type: "precedes" })
    await call("claim", { worker_id, task: "a" })
    expect((await refused("claim", { worker_id, task: "b", force: true })).code).toBe("CLAIM_LIMIT_REACHED")
    expect((await call("update", { worker_id, task: "a", status: "completed" })).auto_advanced).toEqual(["b"])

    // There are fewer than a hundred single words, so these ids must collide.
    const { all_ids } = await call("create_tree", { tree: { title: "R", children: Array(150).fill({ title: "x" }) } })
    expect(new Set(all_ids).size).toBe(151)
    expect(all_ids[0]).toMatch(/^[A-Z]+$/)
    expect((await call("list_tasks")).tasks).toHaveLength(2)

    expect((await refused("list_feedback")).code).toBe("UNKNOWN_TOOL")
    project.write(".task-graph/config.yaml", "feedback: { enabled: true }")
    project.write(".task-graph/prompts.yaml", "tools: { get: { description: Ours } }")
    await call("list_feedback")
    expect((await client.listTools()).tools.find(({ name }) => name === "get").description).toBe("Ours")
    project.write(".task-graph/config.yaml", "feedback: [")
    await call("list_feedback")
    await until(() => stderr().includes("The old settings stay"))
  })

  test("a wrong file is reported with its cause", async () => {
    await using project = await newProject()
    for (const [name, text, cause] of [
      ["config.yaml", "server:\n\tclaim_limit: [", "not valid YAML"],
      ["config.yaml", "server: { claim_limit: many }", 'server.claim_limit: expected number, not "many"'],
      ["config.yaml", "server: { default_workflow: nope }", 'there is no "nope"'],
      ["workflow-x.yaml", "states: { pending: { exits: [gone] } }", 'the state "gone"'],
    ]) {
      project.write(`task-graph/${name}`, text)
      const { code, stderr } = await project.snap("mcp")
      expect([code, stderr]).toEqual([1, expect.stringContaining(cause)])
      expect(stderr).toContain(name)
      project.write(`task-graph/${name}`, "")
    }
  })

  test("flags outrank variables, which outrank even a chosen file", async () => {
    await using project = await newProject("sqlite", {
      "my.yaml": "server: { media_dir: a, log_dir: b, db_path: own.db }",
    })
    const { call } = await project.serve({
      args: ["--config", "my.yaml", "--log-dir", "flag"],
      env: { SNAP_DB: "", TASK_GRAPH_MEDIA_DIR: "variable", TASK_GRAPH_LOG_DIR: "variable" },
    })
    const { paths, path_warnings } = await call("connect", { db_path: "other.db" })
    const at = (name) => `${project.folder}/${name}`
    expect(paths).toEqual({
      db_path: at("own.db"),
      media_dir: at("variable"),
      log_dir: at("flag"),
      config_path: at("my.yaml"),
    })
    expect(path_warnings).toHaveLength(1)
  })

  test("a lease runs out after the configured silence, but not while its holder waits", async () => {
    await using project = await newProject("sqlite", {
      "task-graph/config.yaml": "server: { stale_timeout_seconds: 2 }",
    })
    const { call } = await project.serve()
    await call("connect", { worker_id: "ann" })
    await call("create", { id: "t", title: "T" })
    await call("claim", { worker_id: "ann", task: "t" })
    await call("claim_next", { worker_id: "ann", wait: 3 })
    expect((await call("get", { task: "t" })).worker_id).toBe("ann")
    await until(async () => (await project.query("SELECT status FROM snap.tasks"))[0].status === "pending")
  })
})
