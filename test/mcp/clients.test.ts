import { describe, expect, test } from "bun:test"
import { createGoogleGenerativeAI } from "@ai-sdk/google"
import { transformJSONSchema } from "@anthropic-ai/sdk/lib/transform-json-schema"
import { AjvJsonSchemaValidator } from "@modelcontextprotocol/sdk/validation/ajv"
import { toStrictJsonSchema } from "openai/lib/transform"
import { newDashboard } from "../dashboard/support.ts"
import { snap } from "../support/cli.ts"
import { sharedServer } from "./server.ts"

/** The path of every argument and field in a schema. One that has no type is marked. */
const fieldsOf = (schema, path = "") => [
  ...new Set([
    schema.type || schema.anyOf || schema.enum ? path : `${path} has no type`,
    ...Object.entries(schema.properties ?? {}).flatMap(([name, field]) => fieldsOf(field, `${path}.${name}`)),
    ...(schema.items ? fieldsOf(schema.items, `${path}[]`) : []),
    ...(schema.anyOf ?? []).flatMap((choice) => fieldsOf(choice, path)),
  ]),
]

/** What a host does before OpenAI's strict mode: objects are closed, and what is optional becomes nullable. */
const closed = (schema) =>
  JSON.parse(JSON.stringify(schema), (_, value) => {
    if (value?.type !== "object") return value
    const fields = Object.entries(value.properties ?? {})
    const properties = Object.fromEntries(fields.map(([name, field]) => [name, { anyOf: [field, { type: "null" }] }]))
    return { type: "object", properties, required: Object.keys(properties), additionalProperties: false }
  })

/** What the AI SDK's Google provider, which OpenCode uses, would send. Its request goes nowhere. */
const sentToGemini = async (inputSchema) => {
  let sent = {}
  const fetch = async (_, { body }) => {
    sent = JSON.parse(body)
    return Response.json({ candidates: [{ content: { role: "model", parts: [{ text: "" }] }, finishReason: "STOP" }] })
  }
  await createGoogleGenerativeAI({ apiKey: "none", baseURL: "http://127.0.0.1", fetch })("gemini-2.5-pro").doGenerate({
    prompt: [{ role: "user", content: [{ type: "text", text: "Hello" }] }],
    tools: [{ type: "function", name: "tool", inputSchema }],
  })
  return sent.tools[0].functionDeclarations[0].parameters ?? { type: "object" }
}

describe("the tools' schemas", () => {
  const shared = sharedServer("sqlite", { "task-graph/config.yaml": "feedback: { enabled: true }" })
  const schemas = async () =>
    Object.fromEntries((await shared.server.client.listTools()).tools.map((tool) => [tool.name, tool.inputSchema]))

  test.each([
    ["Anthropic", transformJSONSchema],
    ["OpenAI", (schema) => toStrictJsonSchema(closed(schema))],
    ["Google", sentToGemini],
  ])("reach a model whole through the converter of %s", async (_, convert) => {
    for (const [name, schema] of Object.entries(await schemas())) {
      const fields = fieldsOf(await convert(schema), name)
      expect(fields).toEqual(fieldsOf(schema, name))
      expect(fields.filter((field) => field.endsWith("no type"))).toEqual([])
    }
  })

  test("let a client that validates send a tree of any depth, and any input", async () => {
    const { create_tree, enqueue } = await schemas()
    const accepts = (schema, args) => new AjvJsonSchemaValidator().getValidator(schema)(args).valid
    const nested = (depth) => ({ title: "T", priority: 1, children: depth === 1 ? [] : [nested(depth - 1)] })
    expect(accepts(create_tree, { tree: nested(6) })).toBe(true)
    expect((await shared.call("create_tree", { tree: nested(6) })).count).toBe(6)
    for (const input of [null, 1.5, "x", true, { a: [{ b: [[1]] }] }, [{ a: 1 }, [2]]])
      expect(accepts(enqueue, { name: "any", input })).toBe(true)
  })

  test("let a client that can send no free-form object give an input as text", async () => {
    const source = `import { task } from ${JSON.stringify(`${import.meta.dir}/../../src/index.ts`)}`
    shared.project.write("workflows/echo.ts", `${source}\nexport const echo = task({ name: "echo" }, (input) => input)`)
    await shared.call("enqueue", { name: "echo", input: null, input_json: '{"n":1}' })
    expect((await shared.project.query("SELECT input FROM snap.tasks"))[0].input).toBe('{"n":1}')
    expect((await shared.refused("enqueue", { name: "echo", input_json: "{" })).field).toBe("input_json")
  })

  test("over standard input, a line that is not JSON gets an error, and the next is served", async () => {
    const stdin = '{"jsonrpc":\n{"jsonrpc":"2.0","id":1,"method":"ping"}\n'
    const { stdout } = await snap(["mcp"], { cwd: shared.project.folder, env: shared.project.env, stdin })
    const replies = stdout.trim().split("\n")
    expect(replies.map((line) => JSON.parse(line))).toMatchObject([{ error: { code: -32700 } }, { id: 1 }])
  })
})

test("/mcp admits its own origin and no other, and answers what is malformed with 400", async () => {
  await using ui = await newDashboard()
  const post = (body, headers) =>
    fetch(`${ui.url}/mcp`, {
      method: "POST",
      headers: { "content-type": "application/json", accept: "application/json, text/event-stream", ...headers },
      body,
    })
  const params = { protocolVersion: "2025-11-25", capabilities: {}, clientInfo: { name: "t", version: "1" } }
  const initialize = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "initialize", params })
  const origins = [ui.url, ui.url.replace("127.0.0.1", "localhost"), "http://localhost:1", "http://other.example"]
  const answers = await Promise.all(origins.map((origin) => post(initialize, { origin })))
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 403, 403])
  expect((await (await ui.mcp({ origin: ui.url }))("create", { title: "T" })).title).toBe("T")

  const session = { "mcp-session-id": answers[0].headers.get("mcp-session-id") }
  for (const [body, headers, status, code] of [
    ["{", {}, 400, -32700],
    ["{", session, 400, -32700],
    ["", session, 400, -32700],
    ['{"id":2,"method":"ping"}', session, 400, -32600],
    ["7", session, 400, -32600],
    ['{"jsonrpc":"2.0","id":2,"method":"nope"}', session, 200, -32601],
  ]) {
    const response = await post(body, headers)
    expect([body, response.status, (await response.json()).error.code]).toEqual([body, status, code])
  }
})
