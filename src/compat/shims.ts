/** snap under the name of a tool that it replaces: what `snap --as NAME ARGS` runs, and so what each shim calls. */

type Shim = (args: ReadonlyArray<string>) => Promise<never>

/** Each is loaded on demand, so that `task` pays for no other. */
export const shims: Readonly<Record<string, () => Promise<Shim>>> = {
  "snap-scheduler": async () => (await import("./snap-task-orchestrator/shim.ts")).snapScheduler,
  task: async () => (await import("./task-specialist/shim.ts")).task,
  "task-heartbeat": async () => (await import("./task-specialist/shim.ts")).taskHeartbeat,
  "task-graph-mcp": async () => (await import("./task-graph-mcp/shim.ts")).taskGraphMcp,
  "tokencast-mcp": async () => (await import("./tokencast/shim.ts")).tokencastMcp,
}

/** Runs one to its end, then exits the process. */
export const runShim = async ([name = "", ...args]: ReadonlyArray<string>): Promise<never> => {
  const load = Object.hasOwn(shims, name) ? shims[name] : undefined
  if (load !== undefined) return (await load())(args)
  console.error(`snap: --as takes one of ${Object.keys(shims).join(", ")}.`)
  return process.exit(2)
}
