/** The gateway as a client sees it. One `snap exec` serves the cases, whose calls this process makes. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import { readdirSync, readFileSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import Anthropic from "@anthropic-ai/sdk"
import OpenAI from "openai"
import { Addresses } from "../../src/worker/gateway/addresses.ts"
import { connect as connectAgent } from "../../src/worker/gateway/coding-agents.ts"
import { Launch } from "../../src/worker/gateway/launch.ts"
import { inlineShell, shell } from "../fixtures/gateway.ts"
import { tempFolder } from "../support/cli.ts"
import { newEngine } from "../support/engine.ts"
import { baseUrlsOf, chatRequest, curlChat, newExecProject } from "../support/gateway.ts"
import { setBudget, spent } from "../support/outcomes.ts"
import { until } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"
import { runtimes } from "../support/runtimes.ts"

const limited = { "retry-after": "7", "x-ratelimit-remaining-tokens": "0" }
const routes = [
  [
    /^POST .*\/limited\/responses$/,
    () => ({ status: 429, headers: limited, json: { error: { message: "Slow down." } } }),
  ],
  [/^GET .*\/moved$/, () => ({ status: 307, headers: { location: "/v1/models" }, json: {} })],
  [/^GET .*\/packed$/, () => ({ headers: { "content-encoding": "gzip" }, chunks: [gzipSync('{"a":1}')] })],
  [/^GET .*\/models$/, ({ headers, query }) => ({ json: { headers, query: String(query) } })],
]

/** Starts a program that only tells its addresses, and ends on SIGUSR2. */
const openGateway = async (project, flags, more) => {
  const script = `trap 'kill $!; exit 0' USR2; sleep 600 & echo "at $OPENAI_BASE_URL $ANTHROPIC_BASE_URL $GOOGLE_GEMINI_BASE_URL ."; wait`
  const running = project.start(flags, script, more)
  const [, openai, anthropic, google] = await running.says(/at (\S+) (\S+) (\S+) \./)
  const end = () => {
    running.kill("SIGUSR2")
    return running.ended()
  }
  return { openai, anthropic, google, end, [Symbol.asyncDispose]: running[Symbol.asyncDispose] }
}

const post = (url, body, init) => fetch(url, { method: "POST", body: JSON.stringify(body), ...init })

/** The status for a request that is sent byte for byte, with nothing tidied by a client. */
const statusOf = (address, target, headers = "") =>
  new Promise((resolve, reject) => {
    const socket = connect(Number(new URL(address).port), "127.0.0.1").on("error", reject)
    socket.write(`GET ${target} HTTP/1.1\r\nHost: 127.0.0.1\r\n${headers}\r\n`)
    socket.once("data", (reply) => {
      socket.destroy()
      resolve(Number(String(reply).split(" ")[1]))
    })
  })

describe.each(runtimes)("on %s", (_, { command }) => {
  let project = null
  let gateway = null
  beforeAll(async () => {
    project = newExecProject({ routes })
    gateway = await openGateway(project, ["--budget", "100"], { command })
  })
  afterAll(async () => {
    await gateway[Symbol.asyncDispose]()
    project[Symbol.dispose]()
  })
  const stream = (content, init) =>
    post(`${gateway.openai}/chat/completions`, chatRequest(content, { stream: true }), init)

  test("each provider's calls arrive with their key, and the replies come back", async () => {
    const apiKey = "sk-confidential-key"
    const chat = await new OpenAI({ baseURL: gateway.openai, apiKey }).chat.completions.create(
      chatRequest("confidential prompt"),
    )
    const message = await new Anthropic({ baseURL: gateway.anthropic, apiKey }).messages
      .stream(chatRequest("Hello", { model: "claude-haiku-4-5" }))
      .finalText()
    const contents = [{ parts: [{ text: "Hello" }] }]
    const google = await post(`${gateway.google}/v1beta/models/gemini-2.5-flash:generateContent?key=${apiKey}`, {
      contents,
    })
    expect([chat.choices[0].message.content, message, google.status]).toEqual(["private words", "private words", 200])
    expect(project.provider.calls).toMatchObject([
      {
        path: "/v1/chat/completions",
        headers: { authorization: `Bearer ${apiKey}` },
        body: chatRequest("confidential prompt"),
      },
      { path: "/v1/messages", headers: { "anthropic-version": expect.any(String) } },
      { path: "/v1beta/models/gemini-2.5-flash:generateContent" },
    ])
  })

  test("the start of a stream arrives while the provider holds back the rest", async () => {
    const pieces = (await stream("[hold]")).body.pipeThrough(new TextDecoderStream()).values()
    expect((await pieces.next()).value).toContain('"private"')
    project.provider.release()
    expect((await Array.fromAsync(pieces)).join("")).toEndWith("data: [DONE]\n\n")
  })

  test("errors and rate limits are passed on as they are", async () => {
    const reply = await post(`${gateway.openai}/limited/responses`, { model: "gpt-4o", input: "Hello" })
    expect([reply.status, await reply.json()]).toEqual([429, { error: { message: "Slow down." } }])
    expect(Object.fromEntries(reply.headers)).toMatchObject(limited)
    expect((await stream("[fail]")).status).toBe(500)
  })

  test("other requests pass too, compressed or redirected", async () => {
    const models = await (await fetch(`${gateway.openai}/models?a=1%202`, { headers: { "x-own": "kept" } })).json()
    expect(models).toMatchObject({
      query: "a=1+2",
      headers: { "x-own": "kept", host: new URL(project.provider.url).host },
    })
    expect(await (await fetch(`${gateway.openai}/packed`)).json()).toEqual({ a: 1 })
    expect((await fetch(`${gateway.openai}/moved`)).url).toBe(`${gateway.openai}/models`)
  })

  test("it serves its own addresses only, and nothing outside a base URL", async () => {
    const { pathname } = new URL(gateway.openai)
    const targets = [
      `${pathname}/models`,
      "/v1/models",
      `${pathname.replace(/[\da-f]{32}/, "0".repeat(32))}/models`,
      `${pathname}/../models`,
      `${pathname}/%2e%2e/models`,
      `${project.provider.url}/v1/models`,
    ]
    const statuses = await Promise.all(targets.map((target) => statusOf(gateway.openai, target)))
    expect(statuses).toEqual([200, 404, 404, 404, 404, 404])
  })

  test("a WebSocket is declined", async () => {
    const upgrade =
      "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
    expect(await statusOf(gateway.openai, `${new URL(gateway.openai).pathname}/responses`, upgrade)).toBe(426)
  })

  test("so far the ledger is the provider's bill", async () => {
    const { calls, bill } = project.provider
    const task = await until(() => project.show(1).then((shown) => shown.callCount === calls.length && shown))
    expect(task.costUsd).toBeCloseTo(bill(), 8)
  })

  test("a stream that breaks off does not look whole", async () => {
    await expect(stream("[drop]").then((reply) => reply.text())).rejects.toThrow()
  })

  test("at its end it tells of the unknown cost, has stored nothing private, and serves no more", async () => {
    const { code, stderr } = await gateway.end()
    expect([code, stderr]).toEqual([0, expect.stringMatching(/Spent \$[\d.]+ \(1 call of unknown cost.* on 5 calls/)])
    const stored = readdirSync(project.path).map((name) => readFileSync(join(project.path, name), "latin1"))
    expect(stored.join()).toContain("claude-haiku-4-5")
    expect(stored.join() + stderr).not.toMatch(/confidential|private words|x-own|snap_[\w-]+_[\da-f]{32}/)
    await expect(fetch(`${gateway.openai}/models`)).rejects.toThrow()
  })

  test("a client that hangs up ends the call at the provider, before the reply or within it", async () => {
    const hungUp = []
    using provider = Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      fetch: async (request) => {
        const { stream } = await request.json()
        const ended = new Promise((resolve) => request.signal.addEventListener("abort", resolve))
        hungUp.push(ended)
        if (!stream) await ended
        const body = new ReadableStream({ start: (controller) => controller.enqueue("data: {}\n\n") })
        return new Response(body, { headers: { "content-type": "text/event-stream" } })
      },
    })
    const env = { ...project.options.env, OPENAI_BASE_URL: provider.url.origin }
    await using own = await openGateway(project, [], { command, env })
    for (const [index, stream] of [false, true].entries()) {
      const client = new AbortController()
      const reply = post(`${own.openai}/chat/completions`, chatRequest("Hello", { stream }), { signal: client.signal })
      reply.catch(() => {})
      await (stream ? reply : until(() => hungUp.length > index))
      client.abort()
      await hungUp[index]
    }
    expect((await own.end()).stderr).toContain("The cost is unknown: 2 calls of unknown cost")
  })
})

test("a burst exceeds a budget by one call at most, SDKs give up at once with snap's message, and a raise takes effect", async () => {
  using project = newExecProject()
  await using gateway = await openGateway(project, ["--budget", "0.10", "--id", "burst"])
  let sent = 0
  const options = { apiKey: "key", maxRetries: 5, fetch: (...args) => ++sent && fetch(...args) }
  const openai = new OpenAI({ ...options, baseURL: gateway.openai })
  const burst = await Promise.allSettled(
    Array.from({ length: 20 }, () => openai.chat.completions.create(chatRequest())),
  )
  const refusal = { status: 402, message: expect.stringContaining("snap: The budget of run burst is used up") }
  expect(burst.flatMap(({ reason }) => reason ?? [])).toMatchObject(Array(17).fill(refusal))
  const anthropic = new Anthropic({ ...options, baseURL: gateway.anthropic })
  expect(
    await anthropic.messages.create(chatRequest("Hi", { model: "claude-haiku-4-5" })).catch((error) => error),
  ).toMatchObject(refusal)
  const codex = await post(`${gateway.openai}/chat/completions`, chatRequest(), {
    headers: { originator: "codex_exec" },
  })
  expect([sent, project.provider.calls.length, codex.status]).toEqual([21, 3, 400])

  // As the message advises, while the program still runs.
  await project.snap(["budget", "set", "burst", "1"])
  expect((await openai.chat.completions.create(chatRequest())).usage.completion_tokens).toBe(3500)
  expect(await gateway.end()).toMatchObject({ code: 1, stderr: expect.stringContaining("Refused 19 calls") })
})

test("a subscription's token is relayed only with the flag, and then unchanged", async () => {
  using project = newExecProject()
  const logins = [{ authorization: "Bearer sk-ant-oat01-dummy" }, { "chatgpt-account-id": "dummy" }]
  const statuses = async (flags) => {
    await using gateway = await openGateway(project, flags)
    const replies = logins.map((headers) => post(`${gateway.anthropic}/v1/messages`, chatRequest(), { headers }))
    return [...(await Promise.all(replies)).map(({ status }) => status), (await gateway.end()).stderr]
  }
  expect(await statuses([])).toEqual([402, 402, expect.stringContaining("--relay-subscription")])
  expect(project.provider.calls).toEqual([])
  expect(await statuses(["--relay-subscription"])).toEqual([200, 200, expect.stringContaining("on 2 calls")])
  expect(project.provider.calls.map(({ headers }) => headers)).toEqual(
    expect.arrayContaining(logins.map((login) => expect.objectContaining(login))),
  )
})

test("an address leads to its own host whatever the path, and a base URL must be one", () => {
  const addresses = new Addresses("http://127.0.0.1:1", "task")
  const { pathname } = new URL(addresses.add("https://provider.invalid", "X"))
  for (const rest of ["//other.invalid/a", "/\\other.invalid", "/@other.invalid", "/../../a", "?x=//other.invalid"])
    expect(addresses.targetOf(pathname + rest)?.origin).toBe("https://provider.invalid")
  for (const base of ["localhost:8080", "file:///a", "nonsense"])
    expect(() => addresses.add(base, "OPENAI_BASE_URL")).toThrow("OPENAI_BASE_URL must be a URL")
})

test("a coding agent that would hand its work to another process is known to pass the gateway by", async () => {
  using folder = tempFolder()
  const reasonFor = async (line) => {
    const [name, ...args] = line.split(" ")
    const launch = new Launch([join(folder.path, name), ...args], folder.path, { HOME: folder.path })
    return (await connectAgent(launch, { route: (url) => url, relaySubscription: false })).unseen
  }
  for (const line of ["claude -p Hello --bg", "codex cloud", "codex --remote=unix://", "opencode run --attach URL"])
    expect(await reasonFor(line)).toContain("made by another process")
  for (const line of ["claude -p attach", "codex exec -- --cloud", "python --cloud"])
    expect(await reasonFor(line)).toBeUndefined()
})

test("a programTask with the gateway is metered, pauses at its budget, and is told if it made no call", async () => {
  using provider = startProvider({ outputTokens: 3500 })
  await using snap = await newEngine([shell, inlineShell])
  const env = baseUrlsOf(provider)
  for (const each of [shell, inlineShell]) await snap.ended(await each.delay({ script: curlChat(), env }))
  expect(provider.calls).toHaveLength(2)
  expect(await spent(snap)).toBeCloseTo(provider.bill(), 8)

  const idle = await shell.delay({ script: "true", env })
  expect((await snap.ended(idle)).warnings).toEqual(['"sh" made no call through the gateway.'])

  await setBudget(snap, 0.1)
  const id = await shell.delay({ script: `for i in 1 2 3; do ${curlChat()}; done`, env })
  await snap.reaches(id, "paused")
  expect(provider.calls).toHaveLength(3)
})
