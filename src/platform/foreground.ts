/** Runs a program with this process's terminal, and gives it each signal once, as if nothing stood in between. */
import { type ChildProcess, spawn } from "node:child_process"

const relayed = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const

export type ProgramExit =
  | { readonly code: number; readonly signal?: undefined }
  | { readonly code?: undefined; readonly signal: NodeJS.Signals }

/**
 * Ctrl-C goes to the whole process group, and so reaches the program by itself, while `kill` reaches only this process.
 * A signal does not say which it was. So a `cat` stands by in the group: if it is still alive, the group was not hit.
 */
class Witness {
  private readonly cat = spawn("/bin/sh", ["-c", "ulimit -c 0; exec /bin/cat"], { stdio: ["pipe", "pipe", "ignore"] })
  private readonly wasHit = new Promise<boolean>((resolve) => {
    this.cat.once("exit", (_, signal) => resolve(signal !== null)).once("error", () => resolve(false))
    this.cat.stdin.on("error", () => {})
  })

  dismiss(): Promise<boolean> {
    this.cat.stdin.end()
    return this.wasHit
  }
}

/** From SIGTERM to SIGKILL, for a program that is stopped. */
const killDelay = 5000

const guardScript = `read -r ended || ! kill "$0" || {
  for _ in $(seq ${killDelay / 1000}); do sleep 1; kill -0 "$0" || exit; done
  kill -s KILL "$0"
}`

/**
 * Stops the program if this process is killed outright, which closes the shell's pipe with no line sent. The program
 * would go on sending its key to a port that anyone may take, and would share the terminal with the user's shell.
 */
const guard = (child: ChildProcess): void => {
  if (child.pid === undefined) return
  const shell = spawn("/bin/sh", ["-c", guardScript, String(child.pid)], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  })
  shell.on("error", () => {}).stdin.on("error", () => {})
  child.once("exit", () => shell.stdin.end("\n"))
}

/** After `child.kill`, Deno reports that signal as the cause of the end, even if the program handled it. */
const send = (child: ChildProcess | undefined, signal: NodeJS.Signals): void => {
  if (child?.pid === undefined || child.exitCode !== null || child.signalCode !== null) return
  try {
    process.kill(child.pid, signal)
  } catch {
    // It has just ended.
  }
}

export class Foreground {
  /** Settles if a signal comes before the program has started. It is then not started. */
  readonly interrupted: Promise<NodeJS.Signals>
  private readonly early = new AbortController()
  private witness = new Witness()
  private child: ChildProcess | undefined
  private ending: Promise<ProgramExit> | undefined
  private readonly listeners = relayed.map((signal) => [signal, () => void this.relay(signal)] as const)

  constructor() {
    const { signal } = this.early
    this.interrupted = new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)))
    for (const [name, listener] of this.listeners) process.on(name, listener)
  }

  private async relay(signal: NodeJS.Signals): Promise<void> {
    const { child, witness } = this
    if (child === undefined) return this.early.abort(signal)
    this.witness = new Witness()
    if (!(await witness.dismiss())) send(child, signal)
  }

  /** Rejects if the program cannot be started. */
  run(program: string, args: ReadonlyArray<string>, env: NodeJS.ProcessEnv): Promise<ProgramExit> {
    if (this.early.signal.aborted) return Promise.resolve({ signal: this.early.signal.reason })
    this.ending = new Promise((resolve, reject) => {
      this.child = spawn(program, args, { env, stdio: "inherit" })
        .once("exit", (code, signal) => resolve(signal === null ? { code: code ?? 1 } : { signal }))
        .once("error", reject)
      guard(this.child)
    })
    return this.ending
  }

  /** Ends the program if it still runs, and says how it ended. */
  async stop(): Promise<ProgramExit | undefined> {
    this.early.abort("SIGTERM")
    send(this.child, "SIGTERM")
    const timer = setTimeout(() => send(this.child, "SIGKILL"), killDelay)
    return this.ending?.catch(() => undefined).finally(() => clearTimeout(timer)) ?? void clearTimeout(timer)
  }

  /** Stops the program, and leaves signals to their usual effect again. */
  async close(): Promise<void> {
    await this.stop()
    for (const [name, listener] of this.listeners) process.off(name, listener)
    await this.witness.dismiss()
  }
}
