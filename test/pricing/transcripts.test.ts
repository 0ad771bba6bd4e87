import { describe, expect, test } from "bun:test"
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { findTranscripts } from "../../src/pricing/transcripts/find.ts"
import { readTranscripts } from "../../src/pricing/transcripts/read.ts"
import { sharedData, snap, tempFolder } from "../support/cli.ts"

const claude = (id, output, { usage, model = "claude-sonnet-4-5", ...more } = {}) => ({
  type: "assistant",
  timestamp: "2026-03-01T23:30:00Z",
  sessionId: "first",
  cwd: "/code/shop",
  requestId: `req_${id}`,
  message: { id, model, usage: { input_tokens: 1000, output_tokens: output, ...usage } },
  ...more,
})

const second = (seconds) => new Date(Date.UTC(2026, 2, 3) + seconds * 1000).toISOString()
const tokens = (input) => ({
  input_tokens: input,
  cached_input_tokens: input / 2,
  output_tokens: input / 10,
  reasoning_output_tokens: input / 20,
})
const meta = (more = {}) => ({
  timestamp: second(0),
  type: "session_meta",
  payload: { id: "cx", cwd: "/code/blog", ...more },
})
const turn = (model) => ({ type: "turn_context", payload: { model } })
const event = (at, total, last) => ({
  timestamp: second(at),
  type: "event_msg",
  payload: {
    type: "token_count",
    info: total && { total_token_usage: tokens(total), last_token_usage: last && tokens(last) },
  },
})

const folderOf = (files) => {
  const folder = tempFolder()
  for (const [name, lines] of Object.entries(files)) {
    mkdirSync(dirname(join(folder.path, name)), { recursive: true })
    writeFileSync(
      join(folder.path, name),
      lines.map((line) => (typeof line === "string" ? line : JSON.stringify(line))).join("\n"),
    )
  }
  return folder
}

const read = async (files, onSkip) => {
  using folder = folderOf(files)
  const replies = await Array.fromAsync(readTranscripts(findTranscripts([folder.path]), onSkip))
  return replies.map(({ calls, ...reply }) => ({ ...reply, calls, model: calls[0].model, ...calls[0].usage }))
}
const outputs = async (files) => (await read(files)).map((reply) => reply.outputTokens)
const inputs = async (...lines) => (await read({ "a.jsonl": lines })).map((reply) => reply.inputTokens)

describe("Claude Code", () => {
  test("a reply written as several lines counts once, at its largest", async () => {
    expect(await outputs({ "a.jsonl": [claude("a", 9), claude("a", 159), claude("a", 9), claude("b", 5)] })).toEqual([
      159, 5,
    ])
  })

  test("a transcript saved as one JSON array counts the same, and a cut-off one is reported", async () => {
    const entries = [claude("a", 9), claude("a", 159), claude("b", 5)]
    for (const text of [JSON.stringify(entries), `\ufeff\n${JSON.stringify(entries, null, 2)}\n`]) {
      expect(await outputs({ "a.jsonl": [text] })).toEqual([159, 5])
    }
    const skipped = []
    await read({ "a.jsonl": [JSON.stringify(entries).slice(0, -9)] }, ({ message }) => skipped.push(message))
    expect(skipped).toEqual([expect.stringContaining("a JSON array that is broken or cut off")])
    expect(await outputs({ "a.jsonl": ["[a stray log line]", ...entries] })).toEqual([159, 5])
  })

  test("the message id is the key where there is no request id", async () => {
    const gateway = { requestId: undefined }
    expect(
      await outputs({
        "a.jsonl": [
          claude("a", 1, gateway),
          claude("a", 2, gateway),
          claude("b", 3),
          claude("b", 4, { requestId: "other" }),
        ],
      }),
    ).toEqual([2, 4, 3])
  })

  test("a resumed session does not count its history again, which stays with the first", async () => {
    const resumed = { sessionId: "resumed", timestamp: "2026-03-05T00:00:00Z" }
    expect(
      await read({ "a.jsonl": [claude("a", 9, resumed), claude("b", 1, resumed)], "b.jsonl": [claude("a", 9)] }),
    ).toMatchObject([{ session: "first" }, { session: "resumed" }])
  })

  test("a sidechain's replay yields to its parent, whichever comes first", async () => {
    const side = { isSidechain: true, requestId: "new" }
    const replay = [claude("a", 500, side), claude("own", 7, side)]
    expect(await outputs({ "a/subagents/x.jsonl": replay, "b.jsonl": [claude("a", 9)] })).toEqual([9, 7])
    expect(await outputs({ "a.jsonl": [claude("a", 9)], "b/subagents/x.jsonl": replay })).toEqual([9, 7])
  })

  test("what bears on the price is kept", async () => {
    const usage = { cache_creation_input_tokens: 30, cache_creation: { ephemeral_1h_input_tokens: 20 }, speed: "fast" }
    const advisor = { iterations: [{ type: "advisor_message", model: "claude-opus-4-8", input_tokens: 5 }] }
    expect(
      await read({
        "a.jsonl": [claude("a", 1, { usage }), claude("b", 1, { costUSD: 0.5 }), claude("c", 1, { usage: advisor })],
      }),
    ).toMatchObject([
      { inputTokens: 1030, cacheWrite1hTokens: 20, calls: [{ fast: true }] },
      { calls: [{ reportedCost: 0.5 }] },
      { calls: [{}, { model: "claude-opus-4-8" }] },
    ])
  })

  test("broken lines are reported and passed over; synthetic and half-written ones are no calls", async () => {
    const skipped = []
    const lines = [
      '{"usage": oops',
      "\0\0",
      claude("a", "many"),
      claude("b", 0, { model: "<synthetic>" }),
      claude("c", 3),
      JSON.stringify(claude("d", 4)).slice(0, -9),
    ]
    expect(await read({ "a.jsonl": lines }, (error) => skipped.push(error.line))).toMatchObject([{ outputTokens: 3 }])
    expect(skipped).toEqual([1, 3])
  })
})

describe("Codex", () => {
  test("an event counts only if the running total moved", async () => {
    expect(
      await inputs(meta(), event(1, null), event(5, 100, 100), event(6, 100, 100), event(9, 200, 100), event(12, 500)),
    ).toEqual([100, 100, 300])
  })

  test("the model is that of the latest turn", async () => {
    const lines = [event(1, 100, 100), turn("gpt-5"), event(5, 200, 100), turn("o3"), event(9, 300, 100)]
    expect((await read({ "a.jsonl": lines })).map((reply) => reply.model)).toEqual([undefined, "gpt-5", "o3"])
  })

  test("a fork's replay only sets the baseline", async () => {
    const subagent = meta({ source: { subagent: { thread_spawn: {} } } })
    expect(
      await inputs(subagent, meta({ id: "parent" }), event(0.1, 100, 100), event(0.2, 300, 200), event(8, 700)),
    ).toEqual([400])
    expect(
      await inputs(meta({ forked_from_id: "p" }), event(5, 100, 100), event(5.1, 300, 200), event(9, 700)),
    ).toEqual([400])
  })

  test("a subagent with nothing to replay keeps its first call", async () => {
    const subagent = meta({ source: { subagent: { thread_spawn: {} } } })
    expect(await inputs(subagent, event(5, 100, 100), event(9, 300, 200))).toEqual([100, 200])
    expect(await inputs(subagent, event(5, 100, 100))).toEqual([100])
  })

  test("a live session wins over its archived copy", async () => {
    const files = {
      "archived_sessions/x.jsonl": [event(1, 100, 100)],
      "sessions/x.jsonl": [event(1, 200, 200)],
      "archived_sessions/y.jsonl": [event(1, 300, 300)],
    }
    expect(await outputs(files)).toEqual([20, 30])
  })
})

test("a file is found once, through links and loops", () => {
  using folder = folderOf({ "a/x.jsonl": [], "a/notes.txt": [] })
  symlinkSync(folder.path, join(folder.path, "a/loop"))
  expect(findTranscripts([folder.path, join(folder.path, "a")])).toEqual([join(folder.path, "a/x.jsonl")])
})

test("snap usage totals both agents by day, session, project and model", async () => {
  using home = folderOf({
    ".claude/projects/-code-shop/first.jsonl": [
      claude("a", 9),
      claude("a", 100, { cwd: "/code/shop/src" }),
      claude("b", 1, { model: "mystery" }),
    ],
    ".codex/sessions/2026/rollout-1.jsonl": [meta(), turn("gpt-5"), event(5, 1000, 1000)],
  })
  const env = { HOME: home.path, CLAUDE_CONFIG_DIR: "", CODEX_HOME: "", XDG_CONFIG_HOME: "", TZ: "UTC" }
  const rows = async (...args) =>
    (await snap(["usage", "--json", ...args], { env }))
      .json()
      .rows.map(({ key, cost, unpriced }) => [key, cost, unpriced])
  const [text, day, tokyo, session, project, model, refused] = await Promise.all([
    snap(["usage"], { env }),
    rows(),
    rows("--timezone", "Asia/Tokyo", "--until", "2026-03-02"),
    rows("--by", "session", "--agent", "codex"),
    rows("--by", "project"),
    rows("--by", "model"),
    snap(["usage", "--since", "01/02/2026"], { env }),
  ])
  expect(day).toEqual([
    ["2026-03-01", 0.0045, 1],
    ["2026-03-03", 0.0016875, 0],
  ])
  expect(tokyo).toEqual([["2026-03-02", 0.0045, 1]])
  expect(session).toEqual([["cx", 0.0016875, 0]])
  expect(project.map(([key]) => key)).toEqual(["/code/shop", "/code/blog"])
  expect(model.at(-1)).toEqual(["mystery", null, 1])
  expect(text.stdout).toContain("leaves out 1 unpriced reply")
  expect(text.stderr).toContain('No price for "mystery"')
  expect(refused.code).toBe(2)
})

describe("a count that is null or negative", () => {
  const usageOf = async (lines) => {
    using folder = folderOf({ "a.jsonl": lines })
    return await snap(["usage", folder.path, "--json"])
  }

  test("draws one warning, unless a later line of the reply has the count", async () => {
    const cacheless = claude("c", 5, { usage: { cache_read_input_tokens: -1 } })
    const { json, stderr } = await usageOf([claude("a", null), cacheless, claude("b", null), claude("b", 7)])
    expect(json().warnings).toEqual([
      expect.stringMatching(/too low.*\(output_tokens, cache_read_input_tokens\) in 2 replies.*session first/),
    ])
    expect(stderr).toContain(json().warnings[0])
    expect(json().total).toMatchObject({ replies: 3, estimated: 1, usage: { inputTokens: 3000, outputTokens: 12 } })
    expect((await usageOf([claude("b", null), claude("b", 7)])).json().warnings).toBeUndefined()
  })

  test("in Codex's running totals is no reset", async () => {
    const holed = event(2, 2000)
    holed.payload.info.total_token_usage.output_tokens = null
    const { json } = await usageOf([meta(), turn("gpt-5"), event(1, 1000), holed, event(3, 3000)])
    expect(json().total.usage).toMatchObject({ inputTokens: 3000, outputTokens: 300 })
    expect(json().warnings).toEqual([expect.stringContaining("(output_tokens) in one reply of session cx")])
  })

  test("in a log of replies is named by its line, unless it loses nothing", async () => {
    const reply = (usage) => ({ model: "gpt-4o", usage: { prompt_tokens: 10, completion_tokens: null, ...usage } })
    const harmless = [reply({ total_tokens: 15 }), reply({ completion_tokens: 5, cached_tokens: null })]
    using folder = folderOf({ "calls.jsonl": [...harmless, reply()] })
    const priced = (await snap(["price", join(folder.path, "calls.jsonl"), "--json"])).json()
    expect(priced).toMatchObject({ estimated: 1, warnings: [expect.stringMatching(/\(completion_tokens\) at .*3\.$/)] })
  })
})

describe("a relay that gives every reply one id", () => {
  const line = (uuid, seconds, output, more = {}) =>
    claude("relay", output, { requestId: undefined, uuid, timestamp: second(seconds), ...more })
  const sorted = async (files) => (await outputs(files)).sort((a, b) => a - b)

  test("replies are told apart by their prompts, times and shrinking output", async () => {
    const lines = [
      line("a", 0, 10),
      line("b", 5, 20, { usage: { input_tokens: 1200 } }),
      line("c", 600, 30),
      line("d", 610, 25),
    ]
    expect(await sorted({ "a.jsonl": lines })).toEqual([10, 20, 25, 30])
  })

  test("the lines of one reply, and their copies, count once", async () => {
    const lines = [
      line("a", 0, 0, { usage: { input_tokens: 0 } }),
      line("b", 2, 9),
      line("c", 300, 80, { parentUuid: "b" }),
      line("d", 900, 90),
    ]
    const copies = lines.map((entry) => ({ ...entry, sessionId: "resumed", timestamp: second(5000) }))
    expect(await sorted({ "a.jsonl": lines, "b.jsonl": copies })).toEqual([80, 90])
  })

  test("a subagent's own replies count", async () => {
    const side = line("s", 300, 7, { isSidechain: true, usage: { input_tokens: 50 } })
    expect(await sorted({ "a.jsonl": [line("a", 0, 10), line("b", 600, 20)], "s.jsonl": [side] })).toEqual([7, 10, 20])
  })
})

describe("newer Codex logs", () => {
  const record = (at, input, more = {}) => ({
    timestamp: second(at),
    type: "token_usage_record",
    payload: { thread_id: "cx", response_id: `resp_${at}`, usage: tokens(input), ...more },
  })
  const settings = (thread_settings) => ({
    type: "event_msg",
    payload: { type: "thread_settings_applied", thread_settings },
  })

  test("a call counts once, whichever of its record and its event there is, and in either order", async () => {
    const calls = [event(5, 100, 100), record(10, 200), event(10, 300, 200), record(20, 9000), record(20, 9000)]
    const later = [event(21, 300, 200), event(30, 700, 400), record(30, 400), record(40, 400), event(40, 1100, 400)]
    expect(await inputs(meta(), ...calls, ...later)).toEqual([100, 200, 9000, 400, 400])
  })

  test("a fork leaves out its parent's records", async () => {
    const replay = [
      record(5, 9000, { thread_id: "parent" }),
      record(9, 100, { thread_id: "parent" }),
      event(9, 100, 100),
    ]
    expect(await inputs(meta({ forked_from_id: "parent" }), ...replay, record(20, 200), event(20, 300, 200))).toEqual([
      200,
    ])
  })

  test("the service tier lasts until it is changed", async () => {
    const changes = [{ service_tier: "fast" }, {}, { service_tier: null }, { service_tier: "flex" }]
    const lines = changes.flatMap((change, index) => [settings(change), record(index * 10, 100)])
    const tiers = (await read({ "a.jsonl": lines })).map(({ calls }) => calls[0].tier)
    expect(tiers).toEqual(["priority", "priority", undefined, "flex"])
  })

  test("a compressed log is read, unless its plain copy is there, and a damaged one is reported", async () => {
    using folder = folderOf({ "a.jsonl": [record(1, 100)] })
    const packed = (entry) => Bun.zstdCompressSync(`${JSON.stringify(entry)}\n`)
    writeFileSync(join(folder.path, "a.jsonl.zst"), packed(record(1, 100)))
    writeFileSync(join(folder.path, "b.jsonl.zst"), Buffer.concat([packed(record(1, 200)), packed(record(9, 300))]))
    writeFileSync(join(folder.path, "c.jsonl.zst"), packed(record(1, 400)).subarray(0, 40))
    const skipped = []
    const replies = await Array.fromAsync(
      readTranscripts(findTranscripts([folder.path]), (error) => skipped.push(error.message)),
    )
    expect(replies.map(({ calls }) => calls[0].usage.inputTokens)).toEqual([100, 200, 300])
    expect(skipped).toEqual([expect.stringMatching(/c\.jsonl\.zst.*damaged/)])
  })
})

const sampleLogs = join(sharedData, "../faults/inputs/logs")

describe.skipIf(!existsSync(sampleLogs))("sample logs", () => {
  test.each([
    ["codex-fast", 0.2],
    ["codex-compaction", 1.17],
    ["codex-zst", 0.16],
    ["claude-relay-one-id", 0.171],
  ])("%s", async (name, cost) => {
    const { stdout } = await snap(["usage", join(sampleLogs, name), "--json"])
    expect(JSON.parse(stdout).total.cost).toBeCloseTo(cost, 9)
  })
})
