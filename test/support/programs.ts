/** Finding and starting the servers that tests use: PostgreSQL and PgBouncer. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { chownSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

export const freePort = () => {
  const server = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } })
  server.stop(true)
  return server.port
}

// Neither server runs as root, so root runs them as nobody.
const isRoot = process.getuid?.() === 0
const owner = isRoot ? { uid: 65534, gid: 65534 } : {}

/** A temporary folder that belongs to the server's user, holding `files`, which only that user can read. */
export const serverFolder = (prefix, files) => {
  const path = mkdtempSync(join(isRoot ? "/tmp" : tmpdir(), prefix))
  for (const [name, text] of Object.entries(files)) writeFileSync(join(path, name), text, { mode: 0o600 })
  if (isRoot) for (const name of [".", ...Object.keys(files)]) chownSync(join(path, name), owner.uid, owner.gid)
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) }
}

/** Starts a program, and waits until it prints `ready` or exits with 0. Gives the function that stops it. */
export const launch = (program, args, { cwd, ready = undefined, stopSignal = "SIGINT" }) =>
  new Promise((resolve, reject) => {
    const env = { PATH: process.env.PATH, LC_ALL: process.platform === "darwin" ? "en_US.UTF-8" : "C.UTF-8" }
    const child = spawn(program, args, { ...owner, cwd, env, stdio: ["ignore", "ignore", "pipe"] })
    const signal = () => child.kill(stopSignal)
    const stop = async () => {
      if (signal()) await once(child, "close")
    }
    process.once("exit", signal)
    let log = ""
    child.stderr.on("data", (text) => {
      log = log.slice(-4000) + text
      if (ready !== undefined && log.includes(ready)) resolve(stop)
    })
    child.on("error", reject).on("close", (code) => {
      process.off("exit", signal)
      if (code === 0) resolve(stop)
      else reject(new Error(`${program} exited with ${code}:\n${log}`))
    })
  })
