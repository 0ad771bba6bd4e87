/**
 * The script that a task's process runs. Loading snap's modules from source is half of that process's start-up, so on
 * Bun they are compiled to one file of bytecode, which is kept in the user's cache folder.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join, resolve } from "node:path"
import { packageFile, packageScript } from "../package-file.ts"
import { cacheFolder } from "./cache-folder.ts"
import { runtime } from "./runtime.ts"

/** The top-level await matters: once an entry has run to its end, Bun collects garbage, which takes a millisecond. */
const entryText = 'await require("./worker.cjs").serve()\n'

/** All that the bundle can hold, and more. Reading it is far cheaper than building the bundle to see if it has changed. */
const sourceFolders = [
  "src",
  "src/client",
  "src/define",
  "src/graph",
  "src/input",
  "src/platform",
  "src/pricing",
  "src/values",
  "src/worker",
  "src/worker/transports",
]

export const bundleSources = (): Array<string> =>
  sourceFolders
    .flatMap((folder) => readdirSync(packageFile(folder)).map((name) => packageFile(`${folder}/${name}`)))
    .filter((path) => /\.[jt]s$/.test(path))

const workerFolder = (): string => {
  const sources = bundleSources().map((path) => path + readFileSync(path, "utf8"))
  return join(cacheFolder(), `worker-${Bun.hash(Bun.revision + sources.join("")).toString(36)}`)
}

const compile = async (): Promise<string> => {
  const folder = workerFolder()
  const entry = join(folder, "main.mjs")
  if (existsSync(entry)) return entry

  const { outputs } = await Bun.build({
    entrypoints: [packageFile("src/compiled-worker.ts")],
    target: "bun",
    format: "cjs",
    bytecode: true,
    minify: { whitespace: true, syntax: true },
    naming: "worker.cjs",
    plugins: [
      {
        // What is loaded on demand stays in source, and so out of every task's way.
        name: "lazy modules",
        setup: (build) =>
          void build.onResolve({ filter: /^\./ }, ({ kind, importer, path }) =>
            kind === "dynamic-import" ? { path: resolve(dirname(importer), path), external: true } : undefined,
          ),
      },
    ],
  })
  const files = await Promise.all(
    outputs.map(async (output) => [output.path, new Uint8Array(await output.arrayBuffer())] as const),
  )
  // Written aside and renamed, as other engines may be doing the same.
  const draft = `${folder}.${crypto.randomUUID()}`
  try {
    mkdirSync(draft, { recursive: true, mode: 0o700 })
    for (const [name, bytes] of [...files, ["main.mjs", entryText] as const]) writeFileSync(join(draft, name), bytes)
    renameSync(draft, folder)
  } catch (error) {
    if (!existsSync(entry)) throw error
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
  return entry
}

export const sourceWorkerScript = (): string => packageScript("worker/main")

let compiled: Promise<string | undefined> | undefined

/** Gives a function that names the script. Where nothing can be cached, or the cache is cleared, that is the source. */
export const prepareWorkerScript = async (): Promise<() => string> => {
  if (runtime === "bun") compiled ??= compile().catch(() => undefined)
  const entry = await compiled
  return () => (entry !== undefined && existsSync(entry) ? entry : sourceWorkerScript())
}
