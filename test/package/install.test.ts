import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs"
import { basename, join } from "node:path"
import { pathToFileURL } from "node:url"
import { root, tempFolder } from "../support/cli.ts"
import { startMcp } from "../support/mcp.ts"
import { startSnap } from "../support/processes.ts"
import { deno, findOlderNode, node } from "../support/runtimes.ts"
import { appFiles } from "./app.ts"
import { copyCheckout, installEnv, newApp, pack, succeed } from "./install.ts"
import { startRegistry } from "./registry.ts"

const bun = process.execPath
const npm = Bun.which("npm")
const olderNode = findOlderNode()
const bin = "node_modules/.bin/snap"
const slow = 180_000

const folder = tempFolder()
const tarball = join(folder.path, "snap.tgz")
const repository = join(folder.path, "repository")
const registry = startRegistry(tarball)
const env = installEnv(folder.path, registry)

beforeAll(async () => {
  await copyCheckout(repository)
  await pack(repository, tarball)
}, slow)

afterAll(async () => {
  await registry[Symbol.asyncDispose]()
  folder[Symbol.dispose]()
}, slow)

const appFolder = (name) => join(folder.path, `my app ${name}`)

/** A PATH with nothing but these programs. */
const pathWith = (name, programs) => {
  const path = join(folder.path, name)
  mkdirSync(path, { recursive: true })
  for (const program of programs) symlinkSync(program, join(path, basename(program, ".exe")))
  return path
}

const installations = {
  "Bun from the tarball": { install: [bun, "add", "--ignore-scripts", tarball] },
  "Bun from git": { install: [bun, "add", "--ignore-scripts", `git+${pathToFileURL(repository)}`] },
  "npm from the tarball": { install: [npm, "install", "--ignore-scripts", tarball], runtime: [node] },
  // Deno installs no tarball from a file, so it gets this one from the registry. An app names what it imports.
  "Deno from the tarball": {
    install: [deno, "add", "npm:snap-orchestrator", "npm:effect"],
    runtime: [deno, "run", "--allow-all"],
  },
}

describe.each(Object.keys(installations))("%s", (name) => {
  const { install, runtime = [bun] } = installations[name]
  const app = {}
  const snap = (...args) => succeed([...app.command, ...args], app)

  beforeAll(async () => {
    app.cwd = newApp(appFolder(name))
    app.command = [join(app.cwd, bin)]
    await succeed(install, { cwd: app.cwd, env })
    app.env = { ...env, PATH: pathWith(`only ${name}`, [runtime[0]]) }
    for (const [file, text] of Object.entries(appFiles)) await Bun.write(join(app.cwd, file), text)
  }, slow)

  test("runs a workflow, with the one copy of Effect that came along", async () => {
    expect(await snap("run", "workflows/greet.ts")).toContain("HELLO 5")
    const copies = await succeed(["find", "node_modules", "-type", "d", "-path", "*node_modules/effect"], {
      cwd: app.cwd,
    })
    expect(copies.trim().split("\n")).toHaveLength(1)
  })

  test("serves MCP, whose queries see what snap task wrote", async () => {
    await snap("task", "create", "Read the manual")
    await using mcp = await startMcp(app)
    const found = await mcp.call("query", { sql: "SELECT title FROM tasks WHERE handler IS NULL" })
    expect(JSON.stringify(found)).toContain("Read the manual")
    expect(await snap("list")).toContain("Read the manual")
  })

  test("serves the dashboard with its libraries", async () => {
    await using ui = startSnap(["ui", "--port", "0"], app)
    const [url] = await ui.says(/http:\S+/)
    const assets = (await (await fetch(url)).text()).match(/\/assets\/[^"]+/g)
    expect(assets).toContain("/assets/libraries/preact.js")
    for (const asset of assets) expect([asset, (await fetch(url + asset)).status]).toEqual([asset, 200])
  })

  test("is a library through every entry", async () => {
    const printed = await succeed([...runtime, "embed.ts"], app)
    expect(JSON.parse(printed)).toEqual({ result: "HELLO 5", layer: true, refused: null })
  })
})

describe("the tarball", () => {
  const app = () => ({ cwd: appFolder("npm from the tarball"), env })

  test("holds the product, and no tests or data", async () => {
    const files = [...(await new Bun.Archive(readFileSync(tarball)).files()).keys()].map((path) => path.slice(8))
    expect(files).toContainValues([
      "LICENSE",
      "plugin/.mcp.json",
      ".claude-plugin/marketplace.json",
      "dist/task.cjs.jsc",
    ])
    const product = /^(bin|dist|src|plugin|\.claude-plugin|docs)\/|^(package\.json|LICENSE|[A-Z]+\.md)$/
    expect(files.filter((path) => !product.test(path) || /\.test\.|\.(db|jsonl|csv|gz|png)$/.test(path))).toEqual([])
    expect(existsSync(join(repository, "dist"))).toBe(false)
  })

  test("has no path of the machine that built it", async () => {
    const files = await new Bun.Archive(readFileSync(tarball)).files()
    for (const [path, file] of files) {
      const text = await file.text()
      expect([path, text.includes(repository) || text.includes(`${root}/`)]).toEqual([path, false])
    }
  })

  test("prices a response on Node, an older one too", async () => {
    expect(JSON.parse(await succeed([olderNode ?? node, "price.js"], app())).cost).toBeCloseTo(0.00045, 8)
  })

  test.skipIf(olderNode === undefined)("tells an older Node what it needs, as a command and as a library", async () => {
    const options = { ...app(), env: { PATH: pathWith("only an older Node", [olderNode]) } }
    const message = "snap needs Node 24 or later, and this is Node \\d+"
    for (const command of [[olderNode, bin], [join(options.cwd, bin)]]) {
      const { code, stderr } = await startSnap(["list"], { ...options, command }).ended()
      expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`^${message}.*\\n$`))])
    }
    for (const entry of ["", "/effect", "/estimate"]) {
      const command = [olderNode, "--input-type=module", "--eval", `import "snap-orchestrator${entry}"`]
      expect((await startSnap([], { ...options, command }).ended()).stderr).toMatch(new RegExp(`Error: ${message}`))
    }
  })

  test("tells Node that an installation from git is for Bun", async () => {
    const { code, stderr } = await startSnap(["list"], { cwd: appFolder("Bun from git"), command: [node, bin] }).ended()
    expect([code, stderr]).toEqual([1, expect.stringContaining("Install snap's tarball")])
  })

  test("runs on Deno where npm has installed it", async () => {
    expect(await succeed([deno, "run", "--allow-all", bin, "run", "workflows/greet.ts"], app())).toContain("HELLO 5")
  })

  test("has bundles that answer as the source does", async () => {
    const source = [bun, "node_modules/snap-orchestrator/src/cli/main.ts"]
    for (const args of ["task show 3 --json", "show 2 --json", "cost --by day --csv", "prices show gpt-4o-mini"]) {
      const [bundled, plain] = await Promise.all(
        [[join(app().cwd, bin)], source].map((command) => succeed([...command, ...args.split(" ")], app())),
      )
      expect(bundled).toBe(plain)
    }
  })

  test("has declarations against which an application type-checks", async () => {
    expect(await succeed([bun, join(root, "node_modules/typescript/bin/tsc")], app())).toBe("")
  })
})

test(
  "in a fresh clone, bun start needs none of the development tools",
  async () => {
    const cwd = join(folder.path, "fresh clone")
    await succeed(["git", "clone", repository, cwd], { cwd: folder.path })
    // The registry packs each package anew, so the lock file's checksums cannot match. Its versions still must.
    const lock = join(cwd, "bun.lock")
    await Bun.write(lock, readFileSync(lock, "utf8").replace(/"sha512-[^"]+"/g, '""'))
    expect(JSON.parse(await succeed([bun, "start"], { cwd, env })).files).toBeGreaterThan(0)
    for (const tool of ["deno", "typescript", ".bin/node"]) {
      expect(existsSync(join(cwd, "node_modules", tool))).toBe(false)
    }
  },
  slow,
)
