import { mkdtempSync, realpathSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { snapCommand } from "./runtimes.ts"

export const root = resolve(import.meta.dir, "../..")
export const cliPath = join(root, "src/cli/main.ts")

/** Real test input that is kept outside the project. Tests that need it skip when it is absent. */
export const sharedData = resolve(root, "../shared/data")

/** A folder that is removed at the end of a `using` block. */
export const tempFolder = () => {
  const path = realpathSync(mkdtempSync(join(tmpdir(), "snap-test-")))
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) }
}

/** The environment without the developer's own snap settings. */
export const cleanEnv = (extra = {}) => ({
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("SNAP_"))),
  ...extra,
})

/** Runs the real command to its end. */
export const snap = async (args, { cwd = root, env = {}, stdin = "" } = {}) => {
  const child = Bun.spawn([...snapCommand, ...args], {
    cwd,
    env: cleanEnv(env),
    stdin: new Blob([stdin]),
    stdout: "pipe",
    stderr: "pipe",
  })
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited])
  return { stdout, stderr, code, json: () => JSON.parse(stdout) }
}
