/** Starting a task's process on this runtime. */
import { inheritedFlags } from "./node.ts"
import { runtime } from "./runtime.ts"

export type OutputStream = "stdout" | "stderr"

export interface ProcessExit {
  readonly exitCode: number | undefined
  readonly signal: string | undefined
  /** Bytes, where the runtime can tell. */
  readonly peakMemory: number | undefined
}

export interface ProcessEvents {
  readonly onMessage: (message: unknown) => void
  readonly onOutput: (stream: OutputStream, bytes: Uint8Array) => void
  /** Once for each stream, when nothing holds its other end any more. */
  readonly onOutputEnd: () => void
  readonly onExit: (exit: ProcessExit) => void
}

export interface ScriptProcess {
  /** Also the id of its process group. */
  readonly pid: number
  readonly send: (message: unknown) => void
  /** Stops reading its output. */
  readonly closeOutput: () => void
}

/** What stands between this runtime's program and a script of snap's. */
export const runtimeFlags = (): Array<string> =>
  ({ bun: [], deno: ["run", "--allow-all", "--quiet"], node: inheritedFlags(process.execArgv) })[runtime]

/**
 * The engine encrypts and decrypts; a task has no use for the key. Under `node --watch`, the second variable would
 * have a child report each module that it loads on the message channel.
 */
const childEnvironment = (): Record<string, string | undefined> => {
  const { SNAP_SECRET_KEY: _key, WATCH_REPORT_DEPENDENCIES: _watch, ...rest } = process.env
  return rest
}

const spawnOnBun = (args: ReadonlyArray<string>, events: ProcessEvents): ScriptProcess => {
  const child = Bun.spawn([process.execPath, "--no-install", ...args], {
    // Starting threads to read a few modules takes longer than reading them.
    env: { ...childEnvironment(), BUN_FEATURE_FLAG_DISABLE_ASYNC_TRANSPILER: "1" },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
    serialization: "json",
    ipc: (message) => events.onMessage(message),
    onExit: (exited) =>
      events.onExit({
        exitCode: exited.exitCode ?? undefined,
        signal: exited.signalCode?.toString(),
        peakMemory: exited.resourceUsage()?.maxRSS,
      }),
  })
  const readers = (["stdout", "stderr"] as const).map((stream) => {
    const reader = child[stream].getReader()
    const pump = async (): Promise<void> => {
      for (let read = await reader.read(), count = 1; !read.done; read = await reader.read(), count++) {
        events.onOutput(stream, read.value)
        // A pipe that always has more would otherwise keep timers, and so heartbeats, from running.
        if (count % 8 === 0) await new Promise(setImmediate)
      }
    }
    pump().then(events.onOutputEnd, events.onOutputEnd)
    return reader
  })
  return {
    pid: child.pid,
    send: (message) => child.send(message),
    closeOutput: () => void Promise.allSettled(readers.map((reader) => reader.cancel())),
  }
}

const spawnWithNodeApi = (args: ReadonlyArray<string>, events: ProcessEvents): ScriptProcess => {
  const child = process.getBuiltinModule("node:child_process").spawn(process.execPath, [...runtimeFlags(), ...args], {
    env: childEnvironment(),
    stdio: ["ignore", "pipe", "pipe", "ipc"],
    detached: true,
  })
  // A failed send is followed by the exit, which tells more.
  child.on("error", () => {})
  if (child.pid === undefined) throw new Error(`Could not start ${process.execPath}.`)
  // Output that is in the pipes already is read first, or a pooled task's last words would go to the next task.
  child.on("message", (message) => setImmediate(events.onMessage, message))
  child.on("exit", (code, signal) =>
    setImmediate(events.onExit, { exitCode: code ?? undefined, signal: signal ?? undefined, peakMemory: undefined }),
  )
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream]?.on("data", (bytes: Uint8Array) => events.onOutput(stream, bytes)).once("close", events.onOutputEnd)
  }
  return {
    pid: child.pid,
    send: (message) => void child.send(message ?? {}),
    closeOutput: () => {
      child.stdout?.destroy()
      child.stderr?.destroy()
    },
  }
}

/** Runs a script in a new process group, with a message channel apart from its output. Throws if it cannot. */
export const spawnScript = runtime === "bun" ? spawnOnBun : spawnWithNodeApi

/** Signals every process of a group. It may be gone already. */
export const signalGroup = (pid: number, signal: "SIGTERM" | "SIGKILL"): void => {
  try {
    process.kill(-pid, signal)
  } catch {}
}
