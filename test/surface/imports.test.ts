/** Imports point one way: from faces to services to the store to rules. */
import { expect, test } from "bun:test"
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { root } from "../support/cli.ts"

/** From the top. A module may import from its own layer and from those below. */
const layers = [
  [
    "cli",
    "mcp",
    "dashboard",
    "index.ts",
    "effect.ts",
    "estimate.ts",
    "engine-handle.ts",
    "default-enqueuer.ts",
    "errors.ts",
    "compiled-worker.ts",
  ],
  ["tasks", "engine", "worker", "agents", "spend", "transfer"],
  ["store"],
  ["graph", "values", "input", "define", "pricing"],
  ["platform", "package-file.ts", "version.ts"],
]

/** Narrower still: pricing runs on Node with nothing else of snap's, and a task's process never opens the database. */
const importsOnly = {
  input: ["input"],
  pricing: ["pricing", "input"],
  worker: ["worker", "define", "values", "graph", "input", "pricing", "platform/parent.ts"],
}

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
const layerOf = (path) => layers.findIndex((parts) => isIn(path, parts))
const outside = (...parts) => modules.filter(({ path }) => !isIn(path, parts))
const importsWhere = (among, isWrong) =>
  among.flatMap(({ path, imports }) => imports.filter((to) => isWrong(to, path)).map((to) => `${path} imports ${to}`))

test("every module has a layer", () => {
  expect(modules.map(({ path }) => path).filter((path) => layerOf(path) < 0)).toEqual([])
})

test("no import points upwards", () => {
  const isWrong = (to, from) => {
    const only = importsOnly[from.split("/")[0]]
    return to.endsWith(".ts") && (layerOf(to) < layerOf(from) || (only !== undefined && !isIn(to, only)))
  }
  expect([...new Set(importsWhere(modules, isWrong))]).toEqual([])
})

test("SQL and drivers stay in store and platform", () => {
  const isSql = (to) => /^(store\/connection\/sql\.ts|effect\/sql|@effect\/sql|(bun|node):sqlite)/.test(to)
  expect(importsWhere(outside("store", "platform"), isSql)).toEqual([])
})

test("only platform knows the runtime's own API", () => {
  const others = outside("platform", "compiled-worker.ts")
  expect(importsWhere(others, (to) => /^(bun$|bun:|@effect\/platform-)/.test(to))).toEqual([])
  expect(others.filter(({ code }) => /\b(Bun|Deno)\.[\w$]/.test(code)).map(({ path }) => path)).toEqual([])
})

test("Effect is imported by module, since its index would load all of it", () => {
  expect(importsWhere(modules, (to) => to === "effect")).toEqual([])
})
