import { describe, expect, test } from "bun:test"
import { Client } from "@modelcontextprotocol/sdk/client/index.js"
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js"
import { ResourceUpdatedNotificationSchema } from "@modelcontextprotocol/sdk/types.js"
import * as Effect from "effect/Effect"
import * as HttpRouter from "effect/http/HttpRouter"
import * as Layer from "effect/Layer"
import { loadProject } from "../../src/agents/config/load.ts"
import { mcpOverHttp } from "../../src/mcp/server.ts"
import { databaseLayer } from "../../src/store/connection/open.ts"
import { snap } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newProject } from "../support/mcp.ts"
import { otherRuntimes } from "../support/runtimes.ts"
import { sharedServer, until } from "./server.ts"

describe("the protocol", () => {
  const shared = sharedServer("sqlite", {
    "task-graph/config.yaml": "feedback: { enabled: true }",
    "task-graph/skills/basics/SKILL.md": "\ufeff--- \r\ndescription: Our way\r\n---\r\nOurs",
    "docs/guide/start here.md": "# Start\nInstall the widget.",
    "secret.md": "not a doc",
  })
  const { call, add, read } = shared
  const toolsOf = async (set) => (await shared.project.serve({ args: ["--tools", set] })).client.listTools()

  test("tools have complete schemas and hints, and stay within their size", async () => {
    const [core, graph, all] = await Promise.all([toolsOf("core"), toolsOf("graph"), shared.server.client.listTools()])
    expect([core.tools.length, graph.tools.length]).toEqual([12, 42])
    expect(JSON.stringify(core).length).toBeLessThanOrEqual(8000)
    expect(JSON.stringify(all).length).toBeLessThanOrEqual(28_000)
    JSON.stringify(all, (_, schema) => {
      if (schema?.type === "array") expect(schema).toHaveProperty("items")
      return schema
    })
    const hints = Object.fromEntries(all.tools.map(({ name, annotations }) => [name, annotations]))
    expect(hints).toMatchObject({
      query: { readOnlyHint: true },
      delete: { destructiveHint: true },
      create: { readOnlyHint: false, destructiveHint: false },
    })
  })

  test("every resource can be read, and an unknown one is not found", async () => {
    const { client } = shared.server
    await add("a", "b", "c d")
    await call("link", { from: "a", to: "b" })
    await call("claim", { worker_id: "ann", task: "a" })
    const { resources } = await client.listResources()
    const bodies = Object.fromEntries(await Promise.all(resources.map(async ({ uri }) => [uri, await read(uri)])))
    expect(bodies).toMatchObject({
      "query://tasks/all": { dependencies: [{ from: "a", to: "b", type: "blocks" }] },
      "query://tasks/ready": { tasks: [{ id: "c d", priority: 5, needed_tags: [] }] },
      "query://tasks/blocked": { tasks: [{ id: "b", blocked_by: ["a"] }] },
      "query://tasks/claimed": { tasks: [{ id: "a", worker_id: "ann" }] },
      "config://states": { initial_state: "pending", blocking_states: ["pending", "assigned", "working"] },
      "config://phases": { count: 15, unknown_phase_behavior: "warn" },
      "config://dependencies": {
        start_blocking_types: ["needs", "blocks", "follows"],
        completion_blocking_types: ["contains"],
      },
      "config://current": { tags: { count: 0 } },
      "docs://workflows/list": { count: 7 },
      "docs://skills/list": await call("list_skills"),
      "docs://index": { count: 1, docs: [{ path: "guide/start here.md" }] },
    })
    expect((await client.listResourceTemplates()).resourceTemplates).toHaveLength(6)
    expect((await read("query://tasks/agent/bob")).tasks).toEqual([])
    expect((await read("query://tasks/tree/c%20d")).children).toEqual([])
    expect((await read(bodies["docs://index"].docs[0].uri)).content).toContain("widget")
    expect((await read("docs://search/install%20widget")).result_count).toBe(1)
    expect(await read("docs://skills/basics")).toMatchObject({
      description: "Our way",
      overridden: true,
      source: "local",
    })
    expect(await call("get_skill", { name: "task-graph-repair" })).toMatchObject({
      name: "repair",
      source: "embedded",
      mime_type: "text/markdown",
    })
    expect(await shared.codeOf("get_skill", { name: "../x" })).toBe("INVALID_FIELD_VALUE")
    for (const uri of ["query://nope", "query://tasks/tree/nope", "docs://..%2Fsecret.md", "docs://workflows/nope"]) {
      expect(await read(uri).catch((error) => error.code)).toBe(-32002)
    }
  })

  test("the server ends with its input, even during a wait", async () => {
    const requests = [
      {
        id: 1,
        method: "initialize",
        params: { protocolVersion: "2024-11-05", capabilities: {}, clientInfo: { name: "t", version: "1" } },
      },
      { method: "notifications/initialized" },
      { id: 2, method: "tools/call", params: { name: "claim_next", arguments: { worker_id: "ann", wait: 3000 } } },
    ]
    const stdin = requests.map((request) => `${JSON.stringify({ jsonrpc: "2.0", ...request })}\n`).join("")
    const { code, stdout } = await snap(["mcp"], { cwd: shared.project.folder, env: shared.project.env, stdin })
    expect([code, stdout]).toEqual([0, expect.stringContaining("No ready task")])
  })

  test.each(otherRuntimes)("it runs on %s", async (name, { command }) => {
    const other = await shared.project.serve({ command })
    await other.call("create", { id: name, title: `on ${name}` })
    expect((await other.call("claim_next", { worker_id: "ann" })).task.id).toBe(name)
    expect((await other.call("search", { query: name })).result_count).toBe(1)
    expect(
      (await other.call("query", { sql: "SELECT worker_id FROM tasks WHERE id = ?", params: [name] })).rows,
    ).toEqual([{ worker_id: "ann" }])
  })

  test("it can be served over streamable HTTP", async () => {
    const layer = mcpOverHttp({ path: "/mcp", project: Effect.orDie(loadProject()) })
    const { handler, dispose } = HttpRouter.toWebHandler(
      Layer.provide(layer, databaseLayer({ db: shared.project.db })),
      { disableLogger: true },
    )
    const server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: (request) => handler(request) })
    const client = new Client({ name: "test", version: "1" })
    try {
      await client.connect(new StreamableHTTPClientTransport(new URL("/mcp", server.url)))
      await client.callTool({ name: "create", arguments: { id: "web", title: "W" } })
      expect((await call("get", { task: "web" })).title).toBe("W")
    } finally {
      await client.close()
      await server.stop(true)
      await dispose()
    }
  })
})

test.each(dialects)(
  "on %s, a subscriber hears of another process's changes, to what it subscribed to only",
  async (dialect) => {
    await using project = await newProject(dialect)
    const [listener, writer] = await Promise.all([project.serve(), project.serve()])
    await writer.call("connect", { worker_id: "ann" })
    await writer.call("create", { id: "p", title: "P" })
    const heard = []
    listener.client.setNotificationHandler(
      ResourceUpdatedNotificationSchema,
      ({ params }) => void heard.push(params.uri),
    )
    for (const uri of ["query://files/marks", "query://tasks/tree/p"]) await listener.client.subscribeResource({ uri })
    await writer.call("create", { title: "unrelated" })
    await writer.call("mark_file", { agent: "ann", file: "x" })
    await until(() => heard.length > 0)
    await project.snap("task", "create", "child", "--parent=p")
    await until(() => heard.length > 1)
    expect(heard).toEqual(["query://files/marks", "query://tasks/tree/p"])
  },
)
