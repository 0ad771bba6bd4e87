/** Writes `dist/`, which only the packed package has. Packing runs this, and removes the folder afterwards. */
import { existsSync, readFileSync, rmSync } from "node:fs"
import { join } from "node:path"
import { $ } from "bun"

process.chdir(join(import.meta.dir, ".."))
rmSync("dist", { recursive: true, force: true })

const compile = (project: string) => $`${process.execPath} node_modules/typescript/bin/tsc --project ${project}`

/** For a quick start on Bun: Effect is some hundred modules, so the bundles hold what they need of it. */
const bundle = async (options: Bun.BuildConfig): Promise<unknown> =>
  Bun.build({
    outdir: "dist",
    target: "bun",
    // Names stay, since errors and traces show them.
    minify: { whitespace: true, syntax: true },
    external: ["@pydantic/genai-prices", "@effect/platform-node/*", "@effect/sql-sqlite-node/*"],
    ...options,
  })

await Promise.all([
  // For Deno and Node: a JavaScript file for each source file.
  compile("tsconfig.build.json"),
  compile("tsconfig.types.json"),
  // Another version of Bun passes over the bytecode, and reads the JavaScript beside it.
  bundle({
    entrypoints: ["src/compat/task-specialist/main.ts"],
    naming: "task.cjs",
    format: "cjs",
    bytecode: true,
    define: { "import.meta.url": "globalThis.snapImportMeta.url", "import.meta": "globalThis.snapImportMeta" },
  }),
  // The chunks lie directly in dist/, where packageFile expects to be.
  bundle({
    entrypoints: ["src/cli/main.ts"],
    naming: { entry: "bundle.js", chunk: "bundle-[hash].js" },
    splitting: true,
  }),
])

// Bun leaves the bytecode out, and says nothing, if the bundle does not parse.
if (!existsSync("dist/task.cjs.jsc")) throw new Error("dist/task.cjs could not be compiled to bytecode.")

const licenceOf = (name: string): string => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, "utf8")}`
await Bun.write(
  "dist/BUNDLED-LICENSES.txt",
  ["effect", "csv-stringify", "jsonpath-rfc9535"].map(licenceOf).join("\n\n"),
)
