import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { cleanEnv, root } from "./cli.ts"
import { snapCommand } from "./runtimes.ts"

export const fixture = (name) => join(root, "test/fixtures", name)

/** Looks again and again until `look` gives something. For states that no event announces. */
export const until = async (look, what = String(look), patience = 45_000) => {
  const deadline = performance.now() + patience
  for (;;) {
    const found = await look()
    if (found) return found
    if (performance.now() > deadline) throw new Error(`Gave up waiting for: ${what}`)
    await Bun.sleep(15)
  }
}

/** A process that has ended but is not reaped yet does not count. */
export const isAlive = (pid) => {
  const { stdout } = Bun.spawnSync(["ps", "-o", "stat=", "-p", String(pid)])
  return /^[^Z]/.test(stdout.toString().trim())
}

export const untilGone = (pids) => until(() => !pids.some(isAlive), `the end of the processes ${pids}`)

/** The ids of all processes below one. */
export const descendantsOf = (pid) => {
  const table = Bun.spawnSync(["ps", "-A", "-o", "pid=,ppid="]).stdout.toString().trim().split("\n")
  const children = Map.groupBy(
    table.map((line) => line.trim().split(/\s+/).map(Number)),
    ([, parent]) => parent,
  )
  const found = [pid]
  for (const each of found) found.push(...(children.get(each) ?? []).map(([child]) => child))
  return found.slice(1)
}

/** The JSON lines that fixtures append to say what they did. */
export const journal = (file) =>
  existsSync(file)
    ? readFileSync(file, "utf8")
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line))
    : []

/** Starts the real command, for `await using`, which kills it if it is still there. */
export const startSnap = (args, { cwd = root, env = {}, command = snapCommand } = {}) => {
  const child = Bun.spawn([...command, ...args], { cwd, env: cleanEnv(env), stdout: "pipe", stderr: "pipe" })
  const printed = { stdout: "", stderr: "" }
  const drained = Promise.all(
    ["stdout", "stderr"].map(async (stream) => {
      for await (const text of child[stream].pipeThrough(new TextDecoderStream())) printed[stream] += text
    }),
  )
  return {
    pid: child.pid,
    printed,
    kill: (signal) => child.kill(signal),
    /** Waits until it has printed something that matches, and gives the match. */
    says: (pattern) =>
      until(() => {
        const match = pattern.exec(printed.stdout + printed.stderr)
        if (!match && child.exitCode !== null) throw new Error(`It ended without saying ${pattern}:\n${printed.stderr}`)
        return match
      }, `it to say ${pattern}`),
    ended: async () => {
      const code = await child.exited
      await drained
      return { code, ...printed, json: () => JSON.parse(printed.stdout) }
    },
    [Symbol.asyncDispose]: async () => {
      child.kill("SIGKILL")
      await child.exited
    },
  }
}

/** Starts `snap worker` and waits until it is ready. */
export const startWorker = async (db, files, { args = [], ...options } = {}) => {
  const worker = startSnap(["worker", ...[files].flat(), "--db", db, ...args], options)
  await worker.says(/is ready/)
  return worker
}
