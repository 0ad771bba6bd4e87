/** The layout of docs/architecture.md: imports point one way, from the replaced tools and the faces down to the rules. */
import { expect, test } from "bun:test"
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { root } from "../support/cli.ts"

const entryPoints = [
  "index.ts",
  "effect.ts",
  "estimate.ts",
  "pricing.ts",
  "testing.ts",
  "compiled-worker.ts",
  "default-enqueuer.ts",
  "errors.ts",
]
const faces = ["engine-handle.ts", "client", "cli", "dashboard", "mcp"]

/** From the top. A folder may import only those after it, so no two import each other. */
const order = [
  ...entryPoints,
  "compat",
  "testing",
  ...faces,
  "engine",
  "transfer",
  "agents",
  "spend",
  "tasks",
  "store",
  "worker",
  "pricing",
  "define",
  "graph",
  "values",
  "input",
  "platform",
  "package-file.ts",
  "version.ts",
]

/** Narrower still: pricing runs on Node with nothing else of snap's, and a task's process never opens the database. */
const importsOnly = { pricing: ["pricing", "input"], input: ["input"] }

/** The command catalogue and the tool list, which with the entry points are all that name the replaced tools. */
const namesCompat = ["cli/main.ts", "cli/catalog.ts", "mcp/tools/all.ts"]

const src = join(root, "src")
const withoutComments = (text) => text.replace(/^\s*(\/\*[\s\S]*?\*\/|\/\/.*)/gm, "")
const modules = [...new Bun.Glob("**/*.ts").scanSync(src)].sort().map((path) => {
  const code = withoutComments(readFileSync(join(src, path), "utf8"))
  const imports = [...code.matchAll(/(?:^(?:import|export|\}).* from |^import |\bimport\()"([^"]+)"/gm)].map(
    ([, name]) => (name.startsWith(".") ? join(dirname(path), name) : name),
  )
  return { path, code, imports }
})

const isIn = (path, parts) => parts.some((part) => path === part || path.startsWith(`${part}/`))
const placeOf = (path) => (isIn(path, entryPoints) ? 0 : order.findIndex((part) => isIn(path, [part])))
const inside = (...parts) => modules.filter(({ path }) => isIn(path, parts))
const outside = (...parts) => modules.filter(({ path }) => !isIn(path, parts))
const importsWhere = (among, isWrong) =>
  among.flatMap(({ path, imports }) => imports.filter((to) => isWrong(to, path)).map((to) => `${path} imports ${to}`))
const pathsWhere = (among, pattern) => among.filter(({ code }) => pattern.test(code)).map(({ path }) => path)

test("every module has a place", () => {
  expect(modules.map(({ path }) => path).filter((path) => placeOf(path) < 0)).toEqual([])
})

test("no import points upwards", () => {
  const isWrong = (to, from) => {
    if (!to.endsWith(".ts") || (isIn(to, ["compat"]) && namesCompat.includes(from))) return false
    const only = importsOnly[from.split("/")[0]]
    return placeOf(to) < placeOf(from) || (only !== undefined && !isIn(to, only))
  }
  expect(importsWhere(modules, isWrong)).toEqual([])
})

test("no face imports the store", () => {
  expect(importsWhere(inside(...faces, ...entryPoints), (to) => isIn(to, ["store"]))).toEqual([])
})

test("SQL and drivers stay in store and platform", () => {
  const isSql = (to) => /^(store\/connection\/sql\.ts|effect\/sql|@effect\/sql|(bun|node):sqlite)/.test(to)
  expect(importsWhere(outside("store", "platform"), isSql)).toEqual([])
})

test("only the store opens transactions and takes locks", () => {
  expect(importsWhere(outside("store"), (to) => to === "store/connection/transaction.ts")).toEqual([])
})

test("only platform knows the runtime's own API", () => {
  const others = outside("platform", "compiled-worker.ts")
  expect(importsWhere(others, (to) => /^(bun$|bun:|@effect\/platform-)/.test(to))).toEqual([])
  expect(pathsWhere(others, /\b(Bun|Deno)\.[\w$]/)).toEqual([])
})

test("Effect is imported by module, since its index would load all of it", () => {
  expect(importsWhere(modules, (to) => to === "effect")).toEqual([])
})
