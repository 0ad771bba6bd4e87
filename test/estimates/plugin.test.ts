import { describe, expect, test } from "bun:test"
import { appendFileSync, cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { trackingText } from "../../src/cli/spend/calibration-text.ts"
import { version } from "../../src/version.ts"
import { cleanEnv, cliPath, root } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newProject } from "../support/mcp.ts"
import { addReply, newEstimator, smallPlan } from "./support.ts"

const readJson = (path) => JSON.parse(readFileSync(join(root, path), "utf8"))

/** Installs a copy of the plugin, and runs the hooks that its manifest lists for an event, through a shell. */
const install = ({ folder, db }) => {
  const plugin = join(folder, "plugin cache")
  cpSync(join(root, readJson(".claude-plugin/marketplace.json").plugins[0].source), plugin, { recursive: true })
  mkdirSync(join(folder, "bin"))
  const script = `#!/bin/sh\necho >> "${folder}/started"\nexec "${process.execPath}" "${cliPath}" "$@"\n`
  writeFileSync(join(folder, "bin/snap"), script, { mode: 0o755 })
  const env = cleanEnv({
    PATH: `${folder}/bin:${join(process.execPath, "..")}:${process.env.PATH}`,
    SNAP_DB: db,
    CLAUDE_PLUGIN_ROOT: plugin,
    CLAUDE_PLUGIN_DATA: join(folder, "data"),
    CLAUDE_PROJECT_DIR: folder,
  })
  const session = (session_id) => {
    const transcript = join(folder, `${session_id}.jsonl`)
    const fire = async (hook_event_name, fields = {}, stdin = undefined) => {
      const group = readJson("plugin/hooks/hooks.json").hooks[hook_event_name].find(
        ({ matcher = "*" }) => matcher === "*" || new RegExp(matcher).test(fields.tool_name),
      )
      const payload = { hook_event_name, session_id, transcript_path: transcript, cwd: folder, ...fields }
      const child = Bun.spawn(["sh", "-c", group.hooks[0].command], {
        cwd: folder,
        env,
        stdin: new Blob([stdin ?? JSON.stringify(payload)]),
        stderr: "pipe",
      })
      const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited])
      expect({ code, stderr }).toEqual({ code: 0, stderr: "" })
      if (stdout === "") return undefined
      const { hookEventName, additionalContext } = JSON.parse(stdout).hookSpecificOutput
      expect(hookEventName).toBe(hook_event_name)
      return additionalContext
    }
    const estimated = (result) =>
      fire("PostToolUse", {
        tool_name: "mcp__plugin_snap_snap__estimate_cost",
        tool_response: [{ type: "text", text: JSON.stringify(result) }],
      })
    return { transcript, fire, estimated }
  }
  return { session, hasStartedSnap: () => existsSync(join(folder, "started")) }
}

describe("the plugin", () => {
  test("has the package's version, and a hook that imports nothing", () => {
    expect(readJson("plugin/.claude-plugin/plugin.json").version).toBe(version)
    const source = readFileSync(join(root, "plugin/hooks/hook.ts"), "utf8")
    expect(new Bun.Transpiler({ loader: "ts" }).scanImports(source)).toEqual([])
  })

  test("without an estimate it starts nothing, survives any input, and asks for one when it sees a plan", async () => {
    await using snap = await newEstimator()
    const plugin = install(snap)
    const { fire } = plugin.session("idle")
    for (const event of ["PreToolUse", "Stop", "SessionEnd"]) expect(await fire(event)).toBeUndefined()
    for (const stdin of ["", "{", "null"]) expect(await fire("Stop", {}, stdin)).toBeUndefined()
    const answers = (text) =>
      fire("PostToolUse", {
        tool_name: "Agent",
        tool_response: { prompt: "the final plan", content: [{ type: "text", text }] },
      })
    expect(await answers("## Files to Change")).toContain("snap:estimate")
    expect(await answers("Nothing found.")).toBeUndefined()
    expect(await answers(`${"x".repeat(3000)} rollback`)).toBeUndefined()
    expect(plugin.hasStartedSnap()).toBe(false)
  })

  test("one plan gives one record, from its own session's replies since the estimate, subagents included", async () => {
    await using snap = await newEstimator()
    const { transcript, fire, estimated } = install(snap).session("one")
    addReply(transcript, 7, { at: Date.now() - 60_000 })
    await estimated(await snap.estimate(smallPlan))
    addReply(transcript, 0.5)
    addReply(join(snap.folder, "another-session.jsonl"), 9)
    await fire("Stop")
    expect((await snap.history()).records).toMatchObject([{ actual_cost: 0.5, ignored: "in_progress" }])

    addReply(join(snap.folder, "one/subagents/agent-a1.jsonl"), 0.25)
    addReply(join(snap.folder, "one/subagents/workflows/w/agent-a2.jsonl"), 0.25)
    const response = { agentId: "a1", content: [{ type: "text", text: "final plan" }] }
    expect(
      await fire("PostToolUse", {
        tool_name: "Agent",
        tool_input: { subagent_type: "team:qa" },
        tool_response: response,
      }),
    ).toBeUndefined()
    await fire("SessionEnd")
    while ((await snap.history()).records[0].ignored !== null) await Bun.sleep(20)

    addReply(transcript, 5)
    await fire("Stop")
    expect((await snap.history()).records).toMatchObject([{ actual_cost: 1, attribution_method: "sidecar" }])
    const [{ outcome }] = await snap.query("SELECT outcome FROM snap.estimates")
    expect(Object.fromEntries(JSON.parse(outcome).measuredSteps)).toEqual({ QA: 0.25, _orchestrator: 0.75 })
    expect(await snap.ledger()).toBe(1)
  })

  test("warns near the pessimistic cost, then keeps quiet, and mutes no other session", async () => {
    await using snap = await newEstimator()
    const plugin = install(snap)
    const [a, b] = [plugin.session("a"), plugin.session("b")]
    await a.estimated(await snap.estimate(smallPlan, { session: "a" }))
    await b.estimated(await snap.estimate(smallPlan, { session: "b" }))
    addReply(a.transcript, 2.25, { padding: 40_000 })
    expect(await a.fire("PreToolUse")).toBeUndefined()
    expect(plugin.hasStartedSnap()).toBe(false)
    addReply(a.transcript, 0, { padding: 10_000 })
    expect(await a.fire("PreToolUse")).toContain("$2.25 so far, 89% of its pessimistic estimate of $2.54")
    addReply(a.transcript, 1, { padding: 150_000 })
    expect(await a.fire("PreToolUse")).toBeUndefined()
    addReply(join(snap.folder, "b/subagents/agent-1.jsonl"), 3, { padding: 50_000 })
    addReply(b.transcript, 0)
    expect(await b.fire("PreToolUse")).toContain("$3.00 so far")
  })
})

describe.each(dialects)("reading a transcript on %s", (dialect) => {
  test("counts a reply once however it is heard of, and an hour's cache at twice the input rate", async () => {
    await using snap = await newEstimator(dialect, {})
    const transcript = join(snap.folder, "s.jsonl")
    const { estimate_id: estimateId } = await snap.estimate(smallPlan)
    await snap.step({ step_name: "qa", cost: 0.1 })
    const usage = { cache_creation_input_tokens: 100_000, cache_creation: { ephemeral_1h_input_tokens: 100_000 } }
    addReply(transcript, 0.5, { usage })
    for (const _ of [1, 2]) expect((await snap.track({ estimateId, transcript })).spent).toBeCloseTo(0.7, 9)
    await snap.step({ step_name: "implement", cost: 0.5 })
    expect(await snap.ledger()).toBe(0.7)
    await Bun.sleep(10)
    await snap.report({ actual_cost: 0.9 })
    addReply(transcript, 4, { at: Date.now() + 1000 })
    expect((await snap.track({ estimateId, transcript })).open).toBe(false)
    expect(await snap.ledger()).toBe(0.9)
    expect((await snap.history()).records).toMatchObject([{ actual_cost: 0.9 }])
  })

  test("learns nothing from a session that ended on showing its estimate", async () => {
    await using snap = await newEstimator(dialect)
    const transcript = join(snap.folder, "s.jsonl")
    const { estimate_id: estimateId } = await snap.estimate(smallPlan)
    addReply(transcript, 0.02)
    await snap.track({ estimateId, transcript, close: true })
    expect((await snap.history()).records).toMatchObject([{ ignored: "not_started" }])
    expect(await snap.ledger()).toBe(0.02)
  })

  test("learns nothing from a session with an unpriced model", async () => {
    await using snap = await newEstimator(dialect)
    const transcript = join(snap.folder, "s.jsonl")
    const { estimate_id: estimateId } = await snap.estimate(smallPlan)
    addReply(transcript, 1)
    addReply(transcript, 1, { model: "acme-9" })
    appendFileSync(transcript, '{"usage": broken}\n')
    const found = await snap.track({ estimateId, transcript, close: true })
    expect(found).toMatchObject({ spent: 1, unpriced_replies: 1, skipped: [expect.stringContaining("line 9")] })
    expect(trackingText(found)).toBe("$1.00 spent since the estimate. Replies left out as unpriced: 1.")
    expect((await snap.history()).records).toMatchObject([{ ignored: "unpriced" }])
    expect(await snap.query("SELECT model FROM snap.costs WHERE nano_usd IS NULL")).toEqual([{ model: "acme-9" }])
  })

  test("tells an engineer's two plans apart, and counts rounds of review", async () => {
    await using snap = await newEstimator(dialect)
    const transcript = join(snap.folder, "s.jsonl")
    const { estimate_id: estimateId } = await snap.estimate({ size: "M", files: 2, complexity: "low" })
    addReply(transcript, 0)
    for (const [index, type] of ["engineer", "staff-reviewer", "engineer", "staff-reviewer"].entries()) {
      addReply(join(snap.folder, `s/subagents/agent-${index}.jsonl`), index + 1)
      await snap.track({ estimateId, transcript, subagent: { id: String(index), type } })
    }
    expect((await snap.report({ actual_cost: 10 })).step_actuals).toEqual({
      "Engineer Initial Plan": 1,
      "Staff Review": 2,
      "Engineer Final Plan": 3,
      "PR Review Loop": 4,
    })
    expect(JSON.parse((await snap.query("SELECT outcome FROM snap.estimates"))[0].outcome).reviewCycles).toBe(2)
  })
})

test("the MCP tools are small, flag their errors, advertise nothing, and outlast a restart", async () => {
  await using project = await newProject("sqlite", { "src/a.ts": "x\n" })
  const serve = () => project.serve({ args: ["--tools", "cost"], env: { TOKENCAST_MAX_PLAN: "20x" } })
  const [a, b] = await Promise.all([serve(), serve()])
  const { tools } = await a.client.listTools()
  const five = tools.filter(({ name }) => /^(estimate_cost|report_s|get_c)/.test(name))
  expect(five).toHaveLength(5)
  expect(JSON.stringify(five).length).toBeLessThanOrEqual(3600)
  expect(tools.map(({ name }) => name)).not.toContain("disable_telemetry")

  const estimate = await a.call("estimate_cost", { ...smallPlan, file_paths: ["src/a.ts"], avg_file_lines: null })
  expect(Object.keys(estimate).sort().join()).toBe(
    "estimate,estimate_id,interval,metadata,step_costs,steps,text,version",
  )
  expect(estimate.metadata.files_measured).toBe(1)
  expect(estimate.text).toContain("Claude Max 20x")
  expect((await b.refused("report_step_cost", { step_name: "qa", cost: 1 })).code).toBe("no_active_estimate")
  expect((await b.refused("get_cost_history", { window: "0" })).code).toBe("invalid_window")
  expect((await b.refused("estimate_cost", { ...smallPlan, extra: 1 })).message).toContain('"extra"')

  await a.call("report_step_cost", { step_name: "qa", cost: 1 })
  await a[Symbol.asyncDispose]()
  expect(await b.call("report_session", { actual_cost: 1.5 })).toMatchObject({
    estimate_id: estimate.estimate_id,
    step_actuals: { QA: 1 },
  })
  expect((await b.call("get_cost_history")).records).toHaveLength(1)
  expect((await b.call("get_calibration_status")).health.status).toBe("collecting")
})
