import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { readReplies } from "../../src/cli/pricing/replies.ts"
import { root, snap, tempFolder } from "../support/cli.ts"
import { anthropicEvents, chat, cost, gemini, serve, sourceUrls, sse } from "./support.ts"

const call = chat("gpt-4o-mini", 1000, 500)
const lines = (...values) =>
  values.map((value) => (typeof value === "string" ? value : JSON.stringify(value))).join("\n")
const geminiChunk = (output, finishReason) => ({
  ...gemini("gemini-2.5-flash", 1000, output),
  candidates: [{ finishReason }],
})

test.each([
  ["indented JSON", JSON.stringify(call, null, 2), [0.00045]],
  ["an array of replies", `[\n${JSON.stringify(call)}\n,${JSON.stringify(call)}]`, [0.00045, 0.00045]],
  ["JSON Lines with a broken first line", lines("oops", call, "", call), ["line 1", 0.00045, 0.00045]],
  ["an event stream in UTF-16", Buffer.from(`\ufeff${sse(...anthropicEvents)}`, "utf16le"), [0.00135]],
  ["a stream's events as JSON Lines", lines(...anthropicEvents, call), [0.00135, 0.00045]],
  ["Gemini's streamed array", JSON.stringify([geminiChunk(5), geminiChunk(1000, "STOP")], null, 1), [0.0028]],
])("%s is split into its replies", async (_, content, expected) => {
  using folder = tempFolder()
  writeFileSync(join(folder.path, "replies"), content)
  expect(
    await Array.fromAsync(readReplies(join(folder.path, "replies")), (entry) =>
      entry.error ? entry.where : cost(entry.body),
    ),
  ).toEqual(expected)
})

test("snap price takes a reply on standard input, or counts", async () => {
  const [piped, counts, wrong, dated] = await Promise.all([
    snap(["price"], { stdin: JSON.stringify(call) }),
    snap([
      "price",
      "--json",
      "--model",
      "claude-sonnet-4-6",
      "--input",
      "100",
      "--cache-read",
      "10k",
      "--cache-write",
      "1,000",
      "--output",
      "100",
    ]),
    snap(["price", "--model", "gpt-5", "--input", "lots"]),
    // The day on which its price fell, asked for where that day begins before it does in UTC.
    snap(["price", "--model", "o3", "--input", "1M", "--at", "2025-06-10"], { env: { TZ: "Asia/Tokyo" } }),
  ])
  expect(piped.stdout).toStartWith("$0.00045  gpt-4o-mini, openai, offline rates")
  expect(dated.stdout).toStartWith("$2.00")
  expect(counts.json().cost).toBe(0.00855)
  expect(wrong).toMatchObject({ code: 2, stderr: expect.stringContaining("--input") })
})

test("a total counts what it cannot price, and a rates file is the remedy", async () => {
  using folder = tempFolder()
  writeFileSync(join(folder.path, "rates.json"), JSON.stringify({ mine: { inputCostPer1M: "$1", outputCostPer1M: 2 } }))
  const stdin = lines(call, chat("mine", 1000, 500))
  const [before, after] = await Promise.all([
    snap(["price", "--json"], { stdin }),
    snap(["price", "--each"], { stdin, cwd: folder.path, env: { SNAP_PRICES: "rates.json,offline" } }),
  ])
  expect(before.json()).toMatchObject({ cost: 0.00045, replies: 2, unpriced: 1, usage: { inputTokens: 2000 } })
  expect(before).toMatchObject({ code: 1, stderr: expect.stringContaining("--prices rates.json,offline") })
  expect(
    after.stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).cost),
  ).toEqual([0.00045, 0.002])
  expect(after.code).toBe(0)
})

test("snap prices updates a source, then shows and compares from its copy", async () => {
  using folder = tempFolder()
  using server = serve(({ pathname }) =>
    pathname === "/litellm.json"
      ? Response.json({ "gpt-5.4": { input_cost_per_token: 9e-6, output_cost_per_token: 9e-6 } })
      : new Response(null, { status: 404 }),
  )
  const env = { ...sourceUrls(server.url), SNAP_CACHE_DIR: folder.path }
  expect(await snap(["prices", "update", "--prices", "litellm"], { env })).toMatchObject({
    code: 0,
    stdout: "litellm: 1 model\n",
  })
  const [shown, compared, failed] = await Promise.all([
    snap(["prices", "show", "gpt-5.4", "--at", "2026-04-01"], { env }),
    snap(["prices", "compare", "gpt-5.4", "--at", "2026-04-01", "--json"], { env }),
    snap(["prices", "update", "--prices", "helicone"], { env }),
  ])
  expect(shown.stdout).toMatch(/OVER 272,000\ninput +\$2\.50 +\$5\.00/)
  expect(Object.fromEntries(compared.json().map(({ source, rates }) => [source, rates?.input ?? null]))).toEqual({
    offline: 2.5,
    litellm: 9,
    openrouter: null,
    portkey: null,
    helicone: null,
  })
  expect(server.requests.filter(({ path }) => path === "/litellm.json")).toHaveLength(1)
  expect(failed).toMatchObject({ code: 1, stderr: expect.stringContaining("HTTP 404") })
})

test.skipIf(Bun.which("node") === null)("once bundled, the library runs on Node", async () => {
  using folder = tempFolder()
  using server = serve(() =>
    Response.json({ "gpt-4o-mini": { input_cost_per_token: 1e-6, output_cost_per_token: 2e-6 } }),
  )
  await Bun.$`${process.execPath} build ${join(root, "src/pricing.ts")} --target node --outfile ${join(folder.path, "pricing.mjs")}`.quiet()
  const program = `import { priceResponse } from "./pricing.mjs"
    for (const prices of [undefined, "litellm=${server.url}"]) console.log((await priceResponse(${JSON.stringify(call)}, { prices })).cost)`
  const output = await Bun.$`node --input-type=module -e ${program}`
    .cwd(folder.path)
    .env({ ...process.env, SNAP_CACHE_DIR: folder.path })
    .text()
  expect(output).toBe("0.00045\n0.002\n")
})
