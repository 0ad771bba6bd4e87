import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import { cliPath, snap } from "../support/cli.ts"
import { until } from "../support/processes.ts"
import { runtimes } from "../support/runtimes.ts"
import { views } from "./browser.ts"
import { newDashboard } from "./support.ts"

const json = { "content-type": "application/json" }
const asBrowser = { accept: "text/html" }

describe.each(runtimes)("on %s", (_, { command }) => {
  let ui = null
  const get = (path, headers = {}) => fetch(ui.url + path, { headers })
  const post = (path, headers, body = '{"fields":{"title":"Planted"}}') =>
    fetch(ui.url + path, { method: "POST", headers, body })
  beforeAll(async () => {
    ui = await newDashboard("sqlite", { command })
  })
  afterAll(() => ui?.[Symbol.asyncDispose]())

  test("serves every page and all that it loads, under a strict policy", async () => {
    expect(ui.url).toStartWith("http://127.0.0.1:")
    for (const path of [...views, "/tasks/12", "/runs/a%2Fb"]) expect((await get(path, asBrowser)).status).toBe(200)
    const page = await get("/")
    const policy = page.headers.get("content-security-policy")
    expect(policy).toStartWith("default-src 'none'")
    expect(policy).not.toMatch(/unsafe|\*|http/)
    const assets = (await page.text()).match(/\/assets\/[^"]+/g)
    expect(assets.filter((path) => path.includes("/libraries/"))).toHaveLength(4)
    for (const path of assets) expect([path, (await get(path)).status]).toEqual([path, 200])
    for (const path of ["/nope", "/assets/..%2Fserver.ts", "/api/save"]) expect((await get(path)).status).toBe(404)
    expect((await post("/nope", json)).status).toBe(404)
  })

  test("refuses a foreign Host or Origin at every address, and changes nothing", async () => {
    const foreign = [
      { host: "other.example" },
      { host: "127.0.0.1.other.example" },
      { origin: "http://other.example" },
      { origin: "http://127.0.0.1:1" },
      { origin: "null" },
      { "sec-fetch-site": "cross-site" },
    ]
    for (const headers of foreign) {
      for (const path of ["/", "/api/tasks", "/api/changes", "/metrics"])
        expect((await get(path, headers)).status).toBe(403)
      for (const path of ["/api/save", "/mcp"]) expect((await post(path, { ...json, ...headers })).status).toBe(403)
    }
    expect((await post("/api/save", { "content-type": "text/plain" })).status).toBe(415)
    expect((await post("/api/save", json, "{")).status).toBe(400)
    expect((await ui.read("tasks")).total).toBe(0)
  })

  test("offers MCP, the metrics, its health and its changes", async () => {
    const stream = (await get("/api/changes")).body.getReader()
    await stream.read()
    await (await ui.mcp())("create", { title: "Over HTTP" })
    expect((await stream.read()).done).toBe(false)
    expect(await (await get("/metrics")).text()).toContain('snap_tasks{task="",status="pending"} 1')
    expect(await ui.read("health")).toMatchObject({ status: "healthy" })
  })

  test("says so when its port is taken, and stops on a signal with a stream open", async () => {
    const second = await ui.start(["ui", "--port", new URL(ui.url).port], { command }).ended()
    expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining("the port is in use") })
    ui.server.kill("SIGTERM")
    expect((await ui.server.ended()).code).toBe(0)
  })
})

test("a token is asked of pages, the API, MCP and the metrics alike", async () => {
  const token = "a-token+for/the-tests="
  await using ui = await newDashboard("sqlite", {
    env: { SNAP_UI_TOKEN: token },
    args: ["--allow-host", "snap.example"],
  })
  const status = async (path, headers) => (await fetch(ui.url + path, { headers, redirect: "manual" })).status
  const bearer = { authorization: `Bearer ${token}` }
  for (const path of ["/", "/?token=wrong", "/api/health", "/metrics", "/mcp"]) expect(await status(path)).toBe(401)
  expect(await status("/metrics", { authorization: "Bearer wrong" })).toBe(401)
  expect(await status("/metrics", { ...bearer, host: "snap.example" })).toBe(200)
  expect(await status("/metrics", { ...bearer, host: "other.example" })).toBe(403)
  expect(await (await ui.mcp(bearer))("connect", { worker_id: "a" })).toMatchObject({ worker_id: "a" })

  const { headers } = await fetch(`${ui.url}/tasks?q=x&token=${token}`, { redirect: "manual" })
  expect(headers.get("location")).toBe("/tasks?q=x")
  expect(headers.get("set-cookie")).toContain("HttpOnly")
  expect(await status("/api/tasks", { cookie: headers.get("set-cookie").split(";")[0] })).toBe(200)
  expect(JSON.stringify(ui.server.printed)).not.toContain(token)
})

test.each([
  [["--host", "0.0.0.0"], {}, "needs a token"],
  [["--allow-host", "snap.example"], {}, "needs a token"],
  [[], { SNAP_UI_TOKEN: "short" }, "at least 16"],
])("does not start with %j and %j", async (args, env, why) => {
  const { code, stderr } = await snap(["ui", "--port", "0", "--db", ":memory:", ...args], { env })
  expect([code, stderr]).toEqual([2, expect.stringContaining(why)])
})

test("task-graph-mcp with server.ui takes the port over once it is free, and ends with its client", async () => {
  await using ui = await newDashboard()
  const settings = `mode: web, port: ${new URL(ui.url).port}, retry_initial_ms: 50, retry_max_ms: 50, retry_jitter_ms: 0`
  ui.write("task-graph/config.yaml", `server: { ui: { ${settings} } }`)
  // The shell drops the word "mcp" that the helper adds.
  const server = await ui.serve({
    command: ["sh", "-c", 'exec "$0" "$1" --as task-graph-mcp', process.execPath, cliPath],
  })
  await server.call("create", { title: "Through the shim" })
  await until(() => server.stderr().includes("is in use"))
  ui.server.kill("SIGTERM")
  await until(() => server.stderr().includes(`dashboard is at ${ui.url}`))
  expect((await ui.read("tasks")).rows).toMatchObject([{ name: "Through the shim" }])
  await server.client.close()
  await expect(ui.read("health")).rejects.toThrow()
})
