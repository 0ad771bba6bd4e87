/** The runtimes that snap runs on, as tables for `test.each`. Tests themselves always run on Bun. */
import { existsSync } from "node:fs"
import { join, resolve } from "node:path"

const root = resolve(import.meta.dir, "../..")

/** The binary itself: the one in `.bin` is a wrapper, which a kill would not get past. */
export const deno = join(root, "node_modules/deno/deno")

/** An early Node 24, which still calls its SQLite experimental. `TEST_NODE` names another. */
export const node = process.env.TEST_NODE ?? join(root, "node_modules/.bin/node")

/** A Node before 24, if this machine has one on its PATH. */
export const findOlderNode = () =>
  process.env.PATH.split(":")
    .filter((folder) => !folder.includes("node_modules"))
    .map((folder) => join(folder, "node"))
    .find((path) => existsSync(path) && /^v(1\d|2[0-3])\./.test(Bun.spawnSync([path, "--version"]).stdout.toString()))

/** `run` starts a script of this checkout, and `command` is its `snap`. */
const runtime = (name, ...run) => [name, { program: run[0], run, command: [...run, join(root, "src/cli/main.ts")] }]

export const otherRuntimes = [
  runtime("Deno", deno, "run", "--allow-all", "--config", join(root, "deno.json")),
  // The condition leads "snap-orchestrator" to the source, since a checkout has no dist/.
  runtime("Node", node, "--conditions=snap-source"),
]

export const runtimes = [runtime("Bun", process.execPath), ...otherRuntimes]

/** The `snap` that tests start unless they name one. With `TEST_RUNTIME=Node`, any test of the command tries Node. */
export const snapCommand = Object.fromEntries(runtimes)[process.env.TEST_RUNTIME ?? "Bun"].command
