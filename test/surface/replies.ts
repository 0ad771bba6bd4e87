/**
 * Uses every command that has `--json` and every MCP tool, as a user would. A call's text is its name in shapes.txt,
 * so calls may be added here but not changed.
 */
import { join } from "node:path"
import { serve, sourceUrls } from "../pricing/support.ts"
import { snap } from "../support/cli.ts"
import { newProject } from "../support/mcp.ts"
import { startSnap, startWorker } from "../support/processes.ts"
import { copyOfStored } from "./stored.ts"

const workflow = join(import.meta.dir, "shown-workflow.ts")

const usage = { input_tokens: 9000, output_tokens: 500, cache_read_input_tokens: 70, cache_creation_input_tokens: 30 }
const message = { id: "msg_1", model: "claude-sonnet-4-5", usage }
const session = { type: "assistant", timestamp: "2099-01-01T00:00:00Z", sessionId: "s", cwd: "/shop", message }
const past = { timestamp: "2026-01-01T00:00:00Z", size: "M", expected_cost: 5, actual_cost: 6 }

const files = {
  "task-graph/config.yaml": "feedback:\n  enabled: true\n",
  "task-graph/workflows.yaml": "gates:\n  status:working:\n    - type: gate/tests\n      enforcement: warn\n",
  "task-graph/overlay-brief.yaml": "description: Brief\n",
  "reply.json": JSON.stringify(message),
  "calls.jsonl": [message, { model: "unheard-of", usage }].map((each) => JSON.stringify(each)).join("\n"),
  "sessions/s.jsonl": JSON.stringify(session),
  "calibration/history.jsonl": JSON.stringify(past),
}

/** Runs command lines in turn, and those in one array at once. A word in capitals stands for its value in `words`. */
const commandsIn =
  (options, replies, words = {}) =>
  async (...steps) => {
    const run = async (line) => {
      const args = line.split(" ").map((word) => words[word] ?? word)
      const { stdout, stderr } = await snap([...args, "--json"], options)
      // Indented JSON is one value, and otherwise each line is.
      const texts = /^[[{]\n/.test(stdout) ? [stdout] : stdout.trim().split("\n")
      if (stdout === "") throw new Error(`snap ${line} printed nothing:\n${stderr}`)
      for (const text of texts) replies.push([`snap ${line} --json`, JSON.parse(text)])
    }
    for (const step of steps) await Promise.all([step].flat().map(run))
  }

/** The first release's database has tasks in every state, with attempts, errors, checkpoints and costs. */
const ofStoredTasks = async (replies) => {
  using copy = copyOfStored("0.1.0")
  await commandsIn(copy, replies)(
    "list",
    ["show stored", "show 1", "show 2", "show 3", "show changelog", "show review"],
    ["logs 1", "graph", "status 2", "cost --by model", "cost --by task", "cost --by day"],
    ["export", "task list", "task export", "backup backup.db"],
    "retry --failed",
    "cancel stored",
    "pause limited",
    "resume limited",
    "prune --older-than 1s --dry-run",
    "restore backup.db",
  )
}

const ofRunsAndPrices = async (replies) => {
  await using project = await newProject("sqlite", files)
  using prices = serve(() => Response.json({ "gpt-4o": { input_cost_per_token: 1e-6, output_cost_per_token: 2e-6 } }))
  const env = { ...project.env, ...sourceUrls(prices.url), SNAP_CACHE_DIR: join(project.folder, "cache") }
  const options = { cwd: project.folder, env }
  const run = commandsIn(options, replies, { FILE: workflow })
  await run(
    "budget set day 20",
    ["run FILE --id good --budget 5", "price reply.json", "price calls.jsonl", "prices update --prices litellm"],
    ["run FILE --id bad --param fails=yes", "prices show gpt-5.4", "prices compare gpt-4o", "usage sessions"],
    ["estimate FILE", "graph FILE", "doctor FILE", "budget", "cost", "shims bin", "export -o before.json"],
    ["enqueue tell {} --tasks FILE --delay 1h", "price --model gpt-4o --input 5k --output 1k", "budget set day 30"],
    ["diff before.json", "import before.json --db other.db"],
    ["budget remove day", "pause ask"],
    "enqueue tell {} --tasks FILE --delay 1h --key later",
    "signal later go 1",
  )
  await using _worker = await startWorker(project.db, workflow, options)
  await using ui = startSnap(["ui", "--port", "0", "--json"], options)
  await run("status")
  replies.push(["snap ui --json", JSON.parse((await ui.says(/\{.*\}/))[0])])
}

const ofAgents = async (replies) => {
  await using project = await newProject("sqlite", files)
  const server = await project.serve({ args: ["--tasks", workflow] })
  const keeping = (ask, outcome) => async (tool, args) => {
    const reply = await ask(tool, args)
    const given = Object.entries(args ?? {}).map(([name, value]) => (name === "format" ? value : name))
    replies.push([`mcp ${tool} (${given.join(", ")})${outcome(reply)}`, reply])
    return reply
  }
  const call = keeping(server.call, () => "")
  const refused = keeping(server.refused, (reply) => ` fails with ${reply.code ?? reply.error}`)
  const [worker_id, agent, task] = ["ann", "ann", "write"]
  const words = {}
  const run = commandsIn({ cwd: project.folder, env: project.env }, replies, words)

  await call("connect", { worker_id, tags: ["writer"] })
  await call("connect", { worker_id: "bob", workflow: "kanban" })
  await call("add_overlay", { worker_id: "bob", overlay: "brief" })
  await call("remove_overlay", { worker_id: "bob", overlay: "brief" })
  const fields = { description: "Some words", points: 3, priority: 7, time_estimate_ms: 1000, tags: ["docs"] }
  const children = [{ id: task, title: "Write", phase: "implement", needed_tags: ["writer"], ...fields }]
  await call("create_tree", { tree: { id: "release", title: "Release", children } })
  await call("create", { id: "review", title: "Review", parent: "release", ...fields })
  for (const id of ["spare", "other"]) await call("create", { id, title: "Spare" })
  await call("link", { from: task, to: ["review", "spare"] })
  await call("link", { from: "review", to: [task, "spare"], type: "follows" })
  await call("relink", { prev_from: task, prev_to: "spare", from: task, to: "other", type: "blocks" })
  await call("unlink", { from: task, to: "other" })
  await call("rename", { worker_id, task: "other", new_id: "renamed" })
  await call("delete", { worker_id, task: "renamed" })
  await call("budget", { scope: "release", usd: 50 })
  await call("list_tasks", { ready: true })
  await refused("claim", { worker_id, task: "review" })
  await call("claim", { worker_id, task })
  await refused("claim", { worker_id: "bob", task })
  await refused("get", { task: "missing" })
  await refused("get", {})
  await call("thinking", { agent, thought: "Reading" })
  await call("mark_file", { agent, file: "a.md", task, reason: "Editing" })
  await call("mark_file", { agent: "bob", file: "a.md" })
  await call("list_marks", { agent })
  await call("mark_updates", { agent: "bob" })
  await call("list_agents", {})
  await call("unmark_file", { agent, file: "a.md" })
  await call("mark_updates", { agent: "bob" })
  await call("log_metrics", { agent, task, cost_usd: 0.5, values: [1, 2] })
  await call("get_metrics", { task })
  await call("get_metrics", { task: [task, "review"] })
  await call("check_gates", { task })
  await refused("update", { worker_id, task, status: "completed" })
  for (const type of ["result", "note", "gate/tests"])
    await call("attach", { agent, task, type, content: "Some words" })
  await call("attach", { agent, task, type: "log", content: "Long", store_as_file: true })
  await call("attachments", { task, include_content: true })
  await call("detach", { agent, task, type: "note" })
  await call("update", { worker_id, task, status: "completed", attachments: [{ type: "note", content: "Done" }] })
  await call("claim_next", { worker_id, parent: "release" })
  await call("claim_next", { worker_id, tags_any: ["absent"] })
  await call("get", { task, include_content: true })
  await call("scan", { task, after: 1, above: 1 })
  await call("scan", { task: "review", before: 1 })
  await call("scan", { task: "release", below: 1 })
  await call("search", { query: "words", include_attachments: true })
  await call("query", { sql: "SELECT id, priority FROM tasks" })
  await call("get_schema", { table: "tasks", include_sql: true })
  await call("get_skill", { name: "basics" })
  await call("give_feedback", { message: "Fine" })
  await call("task_history", { task })
  await call("get", { task, format: "markdown" })
  for (const tool of ["list_tasks", "project_history", "list_skills", "list_workflows", "list_feedback", "budget"])
    await call(tool)
  await run(["task show 2", "task show 1", "task show 3", "task stuck"])

  await using _worker = await startWorker(project.db, workflow, { cwd: project.folder, env: project.env })
  await call("enqueue", {})
  await call("enqueue", { name: "tell", input: { text: "yes" }, wait: 40 })
  await call("list_tasks", { kind: "code" })
  await call("enqueue", { name: "tell", input: {}, key: "later", depends_on: "review" })
  await call("signal", { task: "later", name: "go", value: 1 })
  await call("disconnect", { worker_id })
  await call("cleanup_stale", { timeout: 0 })

  const plan = { size: "M", files: 5, complexity: "medium" }
  await refused("report_step_cost", { step_name: "QA", cost: 1 })
  for (const actual_cost of [6, 7, 30, 9]) {
    words.ID = (await call("estimate_cost", plan)).estimate_id
    await call("report_step_cost", { step_name: "QA", cost: 1.5 })
    await call("report_session", { actual_cost })
  }
  await call("report_session", { actual_cost: 2 })
  await call("get_cost_history")
  await call("get_calibration_status")
  await run(
    ["calibration status", "calibration history", "calibration alias my-tester QA", "calibration exclude ID"],
    "estimate --size M --files 5 --complexity medium",
  )
  words.ID = replies.findLast(([name]) => name.startsWith("snap estimate --size"))[1].estimate_id
  await run(
    "calibration track ID sessions/s.jsonl",
    "calibration report 7 --estimate ID",
    "calibration import calibration",
    "calibration reset --yes",
  )
}

/** Pairs of a call and its reply. */
export const currentReplies = async () => {
  const replies = []
  await Promise.all([ofStoredTasks, ofRunsAndPrices, ofAgents].map((use) => use(replies)))
  return replies
}
