/** The entries have the shapes that Gemini CLI 0.72 and OpenCode 1.19 write. The costs are worked out from list prices. */
import { Database } from "bun:sqlite"
import { describe, expect, test } from "bun:test"
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { snap, tempFolder } from "../support/cli.ts"

const write = (folder, files) => {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    const text = Array.isArray(content)
      ? content.map((line) => `${JSON.stringify(line)}\n`).join("")
      : typeof content === "string"
        ? content
        : JSON.stringify(content, null, 2)
    writeFileSync(join(folder, name), text)
  }
}

const unset = {
  CLAUDE_CONFIG_DIR: "",
  CODEX_HOME: "",
  GEMINI_CLI_HOME: "",
  OPENCODE_DB: "",
  XDG_DATA_HOME: "",
  XDG_CONFIG_HOME: "",
}
const usage = (home, ...args) => snap(["usage", ...args], { env: { ...unset, HOME: home } })
const costs = ({ rows }) => Object.fromEntries(rows.map(({ key, replies, cost }) => [key, [replies, cost]]))

describe("Gemini CLI", () => {
  /** 6,000 fresh at $0.30, 4,000 cached at $0.03 and 1,200 written or thought at $2.50 a million: $0.00492. */
  const tokens = { input: 10_000, output: 500, cached: 4000, thoughts: 700, tool: 0, total: 11_200 }
  const message = (id, more) => ({
    id,
    timestamp: "2026-03-01T10:00:00Z",
    type: "gemini",
    tokens,
    model: "gemini-2.5-flash",
    ...more,
  })
  const head = (sessionId, kind = "main") => ({ sessionId, projectHash: "8739", kind })

  test("each reply counts once, through rewrites, rewinds, subagents and a resumed older session", async () => {
    using home = tempFolder()
    write(join(home.path, ".gemini/tmp"), {
      "shop/.project_root": "/code/shop",
      "shop/chats/session-1.jsonl": [
        head("first"),
        message("a", { tokens: null }),
        message("a"),
        message("a", { toolCalls: [] }),
        message("rewound"),
        { $rewindTo: "rewound" },
        { $set: { messages: [message("a"), message("b")] } },
      ],
      "shop/chats/first/helper.jsonl": [head("helper", "subagent"), message("c")],
      "8739/chats/session-2.json": {
        ...head("second"),
        messages: [{ id: "u", type: "user" }, message("d"), message("e")],
      },
      "8739/chats/session-2.jsonl": [head("second"), message("d"), message("e"), message("f")],
      "8739/chats/session-3.json": {
        ...head("third"),
        messages: [message("g", { tokens: { ...tokens, tool: 1000, total: 12_200 } })],
      },
      "8739/logs.json": "not a session",
    })
    const bySession = (await usage(home.path, "--by", "session", "--json")).json()
    expect(costs(bySession)).toEqual({ first: [4, 0.01968], second: [3, 0.01476], third: [1, 0.00522] })
    expect(bySession).toMatchObject({ skipped: 0, leftOut: [expect.stringContaining("side requests")] })
    const byPath = await usage("/nowhere", join(home.path, ".gemini/tmp/shop"), "--by", "project")
    expect(byPath.stdout).toMatch(/\/code\/shop +4 /)
    expect(byPath.stderr).toContain("Gemini CLI does not log")
  })

  test("a broken session or count is reported, and the rest counts", async () => {
    using home = tempFolder()
    write(home.path, {
      "chats/session-1.json": JSON.stringify({ ...head("cut"), messages: [message("a")] }, null, 2).slice(0, -20),
      "chats/session-2.jsonl": [head("s"), message("b", { tokens: { input: "many" } }), message("c")],
    })
    const { total, skipped } = (await usage(home.path, home.path, "--json")).json()
    expect([total.cost, skipped]).toEqual([0.00492, 2])
  })
})

describe("OpenCode", () => {
  /** 1,000 fresh at $3, 4,000 read at $0.30, 2,000 written at $3.75 and 500 out at $15 a million: $0.0192. */
  const tokens = { total: 7500, input: 1000, output: 500, reasoning: 0, cache: { write: 2000, read: 4000 } }
  const message = (second, more) => ({
    role: "assistant",
    path: { cwd: "/code/shop", root: "/" },
    tokens,
    modelID: "claude-sonnet-4-5",
    providerID: "anthropic",
    time: { created: Date.UTC(2026, 2, 1, 0, 0, second) },
    ...more,
  })
  const step = { type: "step-finish", tokens }

  test("a database in use is left as it is, and forks, subagents and leftover files count once", async () => {
    using home = tempFolder()
    const data = join(home.path, ".local/share/opencode")
    const old = (id, sessionID, second) => ({ id, sessionID, ...message(second) })
    write(data, {
      "storage/message/ses_main/msg_1.json": old("msg_1", "ses_main", 1),
      "storage/message/ses_old/msg_8.json": old("msg_8", "ses_old", 8),
      "storage/message/ses_a_fork/msg_9.json": old("msg_9", "ses_a_fork", 8),
      "storage/part/msg_8/prt_1.json": step,
      "storage/part/msg_8/prt_2.json": { type: "text", text: '"step-finish"' },
      "storage/part/msg_8/prt_3.json": step,
    })
    using db = new Database(join(data, "opencode.db"))
    db.run(`PRAGMA journal_mode = WAL;
      CREATE TABLE session (id, parent_id, directory, time_created); CREATE TABLE message (id, session_id, data);
      CREATE TABLE part (message_id, data); CREATE TABLE session_message (id, session_id, type, data);
      INSERT INTO session VALUES ('ses_fork', NULL, '/code/shop', 3), ('ses_main', NULL, '/code/shop', 1),
        ('ses_helper', 'ses_main', '/code/shop', 2), ('ses_new', NULL, '/code/blog', 4)`)
    const insert = (table, ...row) =>
      db.run(
        `INSERT INTO ${table} VALUES (${row.map(() => "?")})`,
        row.map((cell) => (typeof cell === "string" ? cell : JSON.stringify(cell))),
      )
    insert("message", "msg_0", "ses_main", { role: "user" })
    insert("message", "msg_1", "ses_main", message(1))
    insert("message", "msg_2", "ses_helper", message(2))
    for (const part of [step, step, "{broken"]) insert("part", "msg_2", part)
    insert("message", "msg_3", "ses_fork", message(1))
    insert("message", "msg_4", "ses_fork", message(4))
    insert("message", "msg_5", "ses_fork", message(5, { tokens: { input: 0, output: 0 }, error: {} }))
    insert("message", "msg_6", "ses_fork", "{broken")
    const newer = (second) => ({
      tokens,
      time: message(second).time,
      model: { id: "claude-sonnet-4-5", providerID: "anthropic" },
    })
    insert("session_message", "msg_a", "ses_main", "assistant", newer(6))
    insert("session_message", "msg_b", "ses_new", "assistant", newer(7))
    const files = () => readdirSync(data).map((name) => name.includes(".db") && [name, readFileSync(join(data, name))])
    const before = files()

    const report = (await usage(home.path, "--by", "session", "--agent", "opencode", "--json")).json()
    expect(costs(report)).toEqual({
      ses_main: [3, 0.0576],
      ses_fork: [1, 0.0192],
      ses_new: [1, 0.0192],
      ses_old: [2, 0.0384],
    })
    expect(report).toMatchObject({ skipped: 1, leftOut: [expect.stringContaining("title")] })
    expect(files()).toEqual(before)
  })

  test("thinking is paid once, whether or not the version counted it in the output", async () => {
    using home = tempFolder()
    const cases = {
      apart: ["gpt-5", { total: 2200, output: 700, reasoning: 500 }],
      inside: ["gpt-5", { total: 2200, output: 1200, reasoning: 500 }],
      insideWithoutTotal: ["gpt-5", { output: 1200, reasoning: 500 }],
      apartWithoutTotal: ["gemini-2.5-pro", { output: 700, reasoning: 500 }],
    }
    for (const [index, [id, [modelID, counts]]] of Object.entries(cases).entries()) {
      const more = { id: `msg_${id}`, sessionID: id, modelID, providerID: modelID === "gpt-5" ? "openai" : "google" }
      write(home.path, {
        [`ses_${id}/msg_${id}.json`]: message(index, { ...more, tokens: { input: 1000, ...counts } }),
      })
    }
    // Both cost $1.25 a million in and $10 out.
    expect(costs((await usage(home.path, home.path, "--by", "session", "--json")).json())).toEqual(
      Object.fromEntries(Object.keys(cases).map((id) => [id, [1, 0.01325]])),
    )
  })

  test("another program's database, or a damaged one, is named", async () => {
    using home = tempFolder()
    const [other, damaged] = [join(home.path, "other.db"), join(home.path, "opencode.db")]
    using db = new Database(other)
    db.run("CREATE TABLE cars (model)")
    writeFileSync(damaged, readFileSync(other).subarray(0, 200))
    const { stderr } = await usage(home.path, other, damaged)
    expect(stderr).toMatch(/other\.db.*not OpenCode's/)
    expect(stderr).toMatch(/opencode\.db.*cannot be read/)
  })
})
