import { mkdirSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { Client } from "@modelcontextprotocol/sdk/client/index.js"
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js"
import { cleanEnv, snap } from "./cli.ts"
import { newDatabase } from "./database.ts"
import { snapCommand } from "./runtimes.ts"

/** The official client on a real `snap mcp` process, for `await using`. */
export const startMcp = async ({ cwd, args = [], env = {}, command = snapCommand }) => {
  const transport = new StdioClientTransport({
    command: command[0],
    args: [...command.slice(1), "mcp", ...args],
    cwd,
    env: cleanEnv({ TASK_GRAPH_USER_DIR: join(cwd, "user"), ...env }),
    stderr: "pipe",
  })
  let stderr = ""
  transport.stderr.on("data", (bytes) => {
    stderr += bytes
  })
  const client = new Client({ name: "test", version: "1" })
  await client.connect(transport).catch((error) => {
    throw new Error(`${error.message}\n${stderr}`)
  })
  /** The reply as `{ isError, body }`, where JSON is parsed. */
  const attempt = async (name, args = {}) => {
    const { content, isError = false } = await client.callTool({ name, arguments: args })
    return { isError, body: content[0].text.startsWith("{") ? JSON.parse(content[0].text) : content[0].text }
  }
  const expecting = (failure) => async (name, args) => {
    const { isError, body } = await attempt(name, args)
    if (isError !== failure) throw new Error(`${name} ${isError ? "failed" : "succeeded"}: ${JSON.stringify(body)}`)
    return body
  }
  return {
    client,
    attempt,
    /** The result of a call that must succeed. */
    call: expecting(false),
    /** The error of a call that must fail. */
    refused: expecting(true),
    read: async (uri) => JSON.parse((await client.readResource({ uri })).contents[0].text),
    stderr: () => stderr,
    [Symbol.asyncDispose]: () => client.close(),
  }
}

/** A new project folder with `files` and a database, for `await using`. Servers from `serve` end with it. */
export const newProject = async (dialect = "sqlite", files = {}) => {
  const database = await newDatabase(dialect)
  const { db, folder } = database
  const env = { SNAP_DB: db, SNAP_SECRET_KEY: "a key for the tests only", TASK_GRAPH_USER_DIR: join(folder, "user") }
  const write = (name, text) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), text)
  }
  for (const [name, text] of Object.entries(files)) write(name, text)
  const servers = []
  return {
    ...database,
    env,
    write,
    snap: (...args) => snap(args, { cwd: folder, env }),
    serve: async (options = {}) => {
      const server = await startMcp({ cwd: folder, ...options, env: { ...env, ...options.env } })
      servers.push(server)
      return server
    },
    [Symbol.asyncDispose]: async () => {
      await Promise.all(servers.map((server) => server[Symbol.asyncDispose]()))
      await database[Symbol.asyncDispose]()
    },
  }
}
