/** What only Node needs. */
import { expect, test } from "bun:test"
import { inheritedFlags } from "../../src/platform/node.ts"
import { root, tempFolder } from "../support/cli.ts"
import { newDatabase } from "../support/database.ts"
import { writeProject } from "../support/engine.ts"
import { chatRequest, curlChat, newExecProject } from "../support/gateway.ts"
import { startSnap, startWorker, until } from "../support/processes.ts"
import { runtimes } from "../support/runtimes.ts"

const { run, command } = Object.fromEntries(runtimes).Node

test("the manual's web server starts a run, which a worker carries through an approval", async () => {
  await using store = await newDatabase("postgres")
  await using server = startSnap(["examples/web-server.ts"], { command: run, env: { SNAP_DB: store.db, PORT: "0" } })
  const [, port] = await server.says(/port: (\d+)/)
  const ask = async (method, path) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, { method })
    return { code: response.status, ...(await response.json()) }
  }
  expect((await ask("GET", "/17")).code).toBe(404)
  expect(await ask("PUT", "/17?cents=1250")).toEqual({ code: 200, run: "expense-17" })
  expect((await ask("PUT", "/17?cents=5")).code).toBe(409)
  expect((await ask("POST", "/17/approve")).code).toBe(409)
  await ask("PUT", "/18?cents=1")
  expect((await ask("DELETE", "/18")).cancelled).toBe(3)

  await using _ = await startWorker(store.db, `${root}/examples/expense-flow.ts`, { command })
  await until(async () => (await ask("GET", "/17")).approval === "ready")
  expect((await ask("POST", "/17/approve?note=ok")).code).toBe(200)
  expect(await until(async () => (await ask("GET", "/17")).result)).toBe("Paid 1250 cents: ok")
  server.kill("SIGTERM")
  expect(await server.ended()).toMatchObject({ code: 0, stderr: "" })
})

test("a file that Node cannot load gets its remedy", async () => {
  using folder = tempFolder()
  const cases = {
    "enum.ts": ["\nenum Size { Small }", /enum\.ts:2\).*only strips types/],
    "short.ts": ['import "./other"', /names a file in full/],
    "alias.ts": ['import "@/other"', /alias from tsconfig/],
    "type.ts": ['import { Shape } from "./other.ts"', /needs "import type"/],
    "json.ts": ['import "./package.json"', /with \{ type: "json" \}/],
    "view.tsx": ["export {}", /without JSX/],
    "bun.ts": ["Bun.file('a')", /This is Node/],
    "decorator.ts": ["@sealed class A {}", /has a decorator/],
    "old/task.ts": ['import "node:fs"', /took the file for CommonJS/],
    "thrown.ts": ['throw new Error("mine")', /^mine \(at .*thrown\.ts:1:7\)$/],
  }
  const script = writeProject(folder.path, {
    "load.ts": `
      import { recordLoadError } from ${JSON.stringify(`${root}/src/define/load-error.ts`)}
      for (const name of process.argv.slice(2))
        await import("./" + name).catch((error) => console.log(JSON.stringify(recordLoadError(error).message)))`,
    "package.json": '{"type": "module"}',
    "old/package.json": '{"type": "commonjs"}',
    "other.ts": "export interface Shape {}",
    ...Object.fromEntries(Object.entries(cases).map(([name, [text]]) => [name, text])),
  })
  const { stdout } = await startSnap([script, ...Object.keys(cases)], { command: run }).ended()
  const messages = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
  expect(messages).toEqual(Object.values(cases).map(([, remedy]) => expect.stringMatching(remedy)))
})

test("a task's process loads files as its engine does, and its output has no warning of Node's", async () => {
  using folder = tempFolder()
  writeProject(folder.path, {
    "package.json": "{}",
    "loader.mjs": "globalThis.loaded = 'by the loader'",
    "flow.ts": `IMPORTS
      const read = task({ name: "read", maxRetries: 0 }, (): string => globalThis.loaded)
      export default workflow((flow) => flow.add(read))`,
  })
  const options = { cwd: folder.path, command: [run[0], "--import", "./loader.mjs", ...command.slice(1)] }
  const ran = await startSnap(["run", "flow.ts"], options).ended()
  expect(ran).toMatchObject({ code: 0, stdout: expect.stringContaining("by the loader") })
  expect(ran.stderr).not.toContain("Warning")
  expect((await startSnap(["logs", "1"], options).ended()).stdout).not.toContain("Warning")
})

test("the gateway waits for a model for longer than Node's fetch would", async () => {
  using project = newExecProject()
  // Node's limit is five minutes. Here every request that sets none of its own gets one of a millisecond.
  const impatient = writeProject(project.path, {
    "impatient.mjs": `
      new Headers()
      const key = Symbol.for(\`undici.globalDispatcher.\${parseInt(process.versions.undici) < 8 ? 1 : 2}\`)
      globalThis[key] = new globalThis[key].constructor({ headersTimeout: 1 })
      const url = process.env.OPENAI_BASE_URL + "/chat/completions"
      process.on("SIGURG", () =>
        fetch(url, { method: "POST", body: ${JSON.stringify(JSON.stringify(chatRequest("[hold]")))} })
          .catch((error) => console.error(error.cause.code)))`,
  })
  await using exec = project.start([], curlChat("[hold]"), {
    command: [run[0], "--import", impatient, ...command.slice(1)],
  })
  await until(() => project.provider.calls.length === 1)
  exec.kill("SIGURG")
  await exec.says(/UND_ERR_HEADERS_TIMEOUT/)
  project.provider.release()
  expect(await exec.ended()).toMatchObject({ code: 0, stdout: expect.stringContaining("private words") })
})

test("only the flags that decide how modules load are passed on", () => {
  const flags = "--inspect --import tsx --watch -r ./a.cjs --env-file .env --conditions=x --no-warnings".split(" ")
  expect(inheritedFlags(flags).join(" ")).toBe("--import tsx -r ./a.cjs --conditions=x --no-warnings")
})
