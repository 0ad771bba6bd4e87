/**
 * Ends the tasks' processes when the engine dies with no chance to. A tiny shell reads the current list of process
 * groups from a pipe; when the engine is gone the pipe closes, and the shell kills the groups on the last list.
 * This reaches spinning processes and their children, on every runtime. Bun's `--no-orphans` would add a
 * tenth to the cost of a task.
 */
import { runtime } from "./runtime.ts"

const script = `trap '' INT TERM HUP; groups=$(tail -n 1); [ -z "$groups" ] || kill -s KILL -- $groups`

export interface Reaper {
  readonly watch: (groups: Iterable<number>) => void
  /** Kills what is on the list, and resolves once the shell has ended. */
  readonly close: () => Promise<void>
}

const listOf = (groups: Iterable<number>): string => `${Array.from(groups, (group) => -group).join(" ")}\n`

export const startReaper = (): Reaper => {
  if (runtime === "bun") {
    const shell = Bun.spawn(["/bin/sh", "-c", script], { stdio: ["pipe", "ignore", "ignore"], detached: true })
    const ignoringDeadShell = async (write: () => unknown): Promise<void> => {
      try {
        await write()
      } catch {}
    }
    return {
      watch: (groups) =>
        void ignoringDeadShell(() => Promise.all([shell.stdin.write(listOf(groups)), shell.stdin.flush()])),
      close: async () => {
        await ignoringDeadShell(() => shell.stdin.end())
        await shell.exited
      },
    }
  }
  const { spawn } = process.getBuiltinModule("node:child_process")
  const shell = spawn("/bin/sh", ["-c", script], { stdio: ["pipe", "ignore", "ignore"], detached: true })
  const exited = new Promise<void>((resolve) => shell.once("exit", () => resolve()))
  shell.stdin.on("error", () => {})
  return {
    watch: (groups) => void shell.stdin.write(listOf(groups)),
    close: () => {
      shell.stdin.end()
      return exited
    },
  }
}
