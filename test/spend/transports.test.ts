import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import { once } from "node:events"
import { createServer } from "node:http"
import { createServer as createHttp2Server } from "node:http2"
import { createServer as createSecureServer } from "node:https"
import { buffer } from "node:stream/consumers"
import { brotliCompressSync, gzipSync } from "node:zlib"
import { makeCertificate } from "../support/certificates.ts"
import { snap as cli, tempFolder } from "../support/cli.ts"
import { newEngine, stopped, writeProject } from "../support/engine.ts"
import { fixture, startWorker } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"
import { runtimes } from "../support/runtimes.ts"

describe.each(runtimes)("on %s", (_runtime, { command }) => {
  const stack = new AsyncDisposableStack()
  let llm: ReturnType<typeof startProvider>
  let snap: Awaited<ReturnType<typeof newEngine>>
  let where: Record<string, string>
  let tasks: typeof import("../fixtures/transports.ts")

  const serve = async (server, scheme = "http") => {
    await once(server.listen(0, "127.0.0.1"), "listening")
    stack.defer(() => void server.close())
    return `${scheme}://127.0.0.1:${server.address().port}`
  }
  const compress = async (request, response) => {
    const encoding = request.url.split("?")[1]
    const reply = await fetch(llm.url + request.url, { method: "POST", body: await buffer(request) })
    response.writeHead(200, { "content-encoding": encoding })
    response.end((encoding === "br" ? brotliCompressSync : gzipSync)(await reply.bytes()))
  }

  beforeAll(async () => {
    llm = stack.use(startProvider())
    snap = stack.use(await newEngine([], { start: false }))
    const authority = makeCertificate(snap.folder, "authority")
    const own = makeCertificate(snap.folder, "server", { signedBy: authority, names: ["IP:127.0.0.1"] })
    where = {
      url: llm.url,
      ca: authority.text,
      https: await serve(createSecureServer({ cert: own.text, key: own.keyText }, llm.listener), "https"),
      http2: await serve(createHttp2Server(llm.listener)),
      proxy: await serve(createServer(llm.listener)),
      compressing: await serve(createServer(compress)),
    }
    stack.use(await startWorker(snap.db, fixture("transports.ts"), { command }))
    tasks = await import("../fixtures/transports.ts")
  })
  afterAll(() => stack.disposeAsync())

  /** Runs a task alone, and gives it with its bill and its entries in the ledger. */
  const run = async (name, how, options) => {
    const before = llm.bill()
    const ended = await stopped(snap, await tasks[name].delay({ ...where, how }, options))
    expect(ended).toMatchObject({ status: "completed" })
    const entries = await snap.query(`SELECT origin, nano_usd FROM snap.costs WHERE task_num = ${ended.number}`)
    return { ...ended, bill: llm.bill() - before, entries }
  }

  const whole = "http constructed https proxied piped continued http2 got gzip brotli nodeFetch requiredNodeFetch"
  test.each([
    ...whole.split(" ").map((how) => ["pooled", how, "private words"]),
    ...["unread", "unreadHttp2", "unheard"].map((how) => ["pooled", how, 200]),
    ...["http", "http2", "nodeFetch"].map((how) => ["inline", how, "private words"]),
    ["fresh", "http", "private words"],
  ])("a %s task's call (%s) is booked as it is billed", async (name, how, expected) => {
    const { result, costUsd, bill } = await run(name, how, { budgetUsd: 1 })
    expect(bill).toBeGreaterThan(0.005)
    expect([result, costUsd]).toEqual([expected, expect.closeTo(bill, 9)])
  })

  test.each([
    ["failed", 500, []],
    ["untouched", [true, 404], []],
    ["dropped", "ECONNRESET", [null]],
    ["droppedHttp2", "closed", [null]],
    ["left", "left", [null]],
    ["leftHttp2", "left", [null]],
    ["uncounted", false, [null]],
  ])(
    "a request that is %s is free or unknown, and its caller sees what it would without snap",
    async (how, seen, costs) => {
      const { result, entries } = await run("pooled", how)
      expect([result, entries.map((entry) => entry.nano_usd)]).toEqual([seen, costs])
    },
  )

  test.each(["http", "piped", "http2", "nodeFetch"])("a refused call (%s) throws, and is not sent", async (how) => {
    expect(await run("catching", how, { budgetUsd: 0 })).toMatchObject({
      result: expect.stringContaining("is used up"),
      bill: 0,
    })
  })

  test("calls that wait for money and for an agent's few sockets all get through", async () => {
    const { result, costUsd, bill } = await run("pooled", "burst", { budgetUsd: 0.02, strictBudget: true })
    expect([result, costUsd]).toEqual([8, expect.closeTo(bill, 9)])
  })

  test("a call through undici, which snap cannot meter, gets a warning, and one through fetch gets none", async () => {
    expect((await run("pooled", "fetch")).warnings).toEqual([])
    const { warnings, entries } = await run("pooled", "undici")
    expect([JSON.stringify(warnings), entries]).toEqual([expect.stringContaining("snap cannot meter"), []])
  })

  test.each(["nothing", "get", "handedIn"])(
    "a ctx.spend with %s beside its call costs what was billed",
    async (how) => {
      const { costUsd, bill } = await run("spending", how, { budgetUsd: 1 })
      expect(costUsd).toBeCloseTo(bill, 9)
    },
  )

  const unseen = "fetchPost httpPost undici unknownCost webSocket program blockingProgram ownProgram otherHandedIn"
  test.each(unseen.split(" "))("a ctx.spend with %s beside its call keeps its reservation", async (how) => {
    expect((await run("spending", how, { budgetUsd: 1 })).costUsd).toBeCloseTo(0.05, 9)
  })

  test("a ctx.spend around only a GET keeps its reservation, and one around nothing frees it", async () => {
    expect((await run("searching", "get", { budgetUsd: 1 })).costUsd).toBeCloseTo(0.05, 9)
    expect((await run("searching", "nothing", { budgetUsd: 1 })).entries).toEqual([])
  })

  test("a budget holds for curl inside ctx.spend", async () => {
    const before = llm.calls.length
    await snap.reaches(await tasks.curling.delay(where, { budgetUsd: 0.02 }), "paused")
    expect(llm.calls.length - before).toBe(3)
  })
})

const asking = `const init = { method: "POST", body: '{"model":"gpt-4o","messages":[]}' }`

test("a call is metered however its file comes by the client, even at its top", async () => {
  using llm = startProvider()
  using folder = tempFolder()
  const url = JSON.stringify(`${llm.url}/v1/chat/completions`)
  const through = (name, http) => `IMPORTS
    ${asking}
    export default task({ name: "${name}" }, async () => {
      const outgoing = (${http}).request(${url}, init)
      await new Promise((resolve) => outgoing.on("close", resolve).end(init.body))
    })`
  const file = writeProject(folder.path, {
    "flow.ts": `IMPORTS
      ${asking}
      const held = fetch
      const early = task({ name: "early", isolation: "inline" }, async () => (await held(${url}, init)).text())
      export default workflow((flow) => flow.add(early))`,
    "tasks/computed.ts": through("computed", `await import(["node", "http"].join(":"))`),
    "tasks/builtin.ts": through("builtin", `process.getBuiltinModule("http")`),
    "tasks/indirect.ts": `import { http } from "../client.ts"\n${through("indirect", "http")}`,
    "client.ts": `export * as http from "http"`,
  })
  await using snap = await newEngine(`${folder.path}/tasks`)
  for (const name of ["computed", "builtin", "indirect"])
    await snap.ended(await (await import(`${folder.path}/tasks/${name}.ts`)).default.delay())
  await cli(["run", file, "--db", snap.db])
  const costs = await snap.query("SELECT nano_usd FROM snap.costs ORDER BY id")
  expect(costs.map((entry) => entry.nano_usd)).toEqual(Array(4).fill(5_020_000))
})

test("a call that is made after the handler has returned gets a warning", async () => {
  using llm = startProvider()
  await using snap = await newEngine([], { start: false })
  const file = writeProject(snap.folder, {
    "late.ts": `IMPORTS
      import { existsSync } from "node:fs"
      ${asking}
      const call = () => void fetch("${llm.url}/v1/chat/completions", init)
      const leave = () => void setInterval(() => existsSync("${snap.log}") && call(), 20)
      export const pooled = task({ name: "pooled", isolation: "pooled" }, leave)
      export const inline = task({ name: "inline", isolation: "inline" }, leave)`,
  })
  await using worker = await startWorker(snap.db, file)
  for (const task of Object.values(await import(file))) await snap.ended(await task.delay())
  await Bun.write(snap.log, "")
  for (const name of ["pooled", "inline"])
    await worker.says(new RegExp(`"${name}" called 127.0.0.1:\\d+ after its handler had returned`))
})

test("a call that its handler did not await is booked, and counts at its worst case if its reply is slow", async () => {
  using llm = startProvider()
  await using snap = await newEngine(fixture("transports.ts"))
  const { forgetful } = await import("../fixtures/transports.ts")
  const run = async (words) => snap.ended(await forgetful.delay({ url: llm.url, words }, { budgetUsd: 1 }))
  const quick = await run("hello")
  expect([quick.costUsd, quick.costCaveat, llm.calls.length]).toEqual([expect.closeTo(llm.bill(), 9), undefined, 2])
  const slow = await run("[hold]")
  expect(slow).toMatchObject({ status: "completed", costCaveat: { unknownCalls: 2 } })
  expect(slow.costUsd).toBeGreaterThan(llm.bill() - quick.costUsd)
})
