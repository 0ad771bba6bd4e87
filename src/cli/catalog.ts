import * as Command from "effect/cli/Command"
import type * as Layer from "effect/Layer"
import type { PlatformServices } from "../platform/services.ts"

/** A command that fails only with errors whose message is fit to show. */
export type SnapCommand<R = never> = Command.Command<
  // biome-ignore lint/suspicious/noExplicitAny: a command is invariant in its name, so only `any` admits them all
  any,
  never,
  unknown,
  { readonly message: string },
  PlatformServices | R
>

/** A command with what it needs to know of the replaced tools, which it may not name itself. */
const given = async <R>(
  from: Promise<{ readonly layer: Layer.Layer<R> }>,
  module: Promise<{ readonly command: SnapCommand<NoInfer<R>> }>,
): Promise<{ readonly command: SnapCommand }> => ({
  command: Command.provide((await module).command, (await from).layer),
})

const importers = () => import("../compat/importers.ts")
const serverDatabase = () => import("../compat/task-graph-mcp/database-choice.ts")

/** Every command, loaded on demand so that each pays only for its own imports. In the order of the help text. */
export const catalog: Record<string, () => Promise<{ readonly command: SnapCommand }>> = {
  run: () => import("./commands/run.ts"),
  exec: () => import("./commands/exec.ts"),
  worker: () => import("./commands/worker.ts"),
  enqueue: () => import("./commands/enqueue.ts"),
  signal: () => import("./commands/signal.ts"),
  list: () => import("./commands/list.ts"),
  show: () => import("./commands/show.ts"),
  logs: () => import("./commands/logs.ts"),
  graph: () => import("./commands/graph.ts"),
  status: () => import("./commands/status.ts"),
  retry: () => import("./commands/retry.ts"),
  cancel: () => import("./commands/cancel.ts"),
  pause: () => import("./commands/pause.ts"),
  resume: () => import("./commands/resume.ts"),
  prune: () => import("./commands/prune.ts"),
  backup: () => import("./commands/backup.ts"),
  restore: () => import("./commands/restore.ts"),
  "new-key": () => import("./commands/new-key.ts"),
  export: () => import("./commands/export.ts"),
  import: () => given(importers(), import("./commands/import.ts")),
  diff: () => given(importers(), import("./commands/diff.ts")),
  shims: () => import("../compat/shims-command.ts"),
  doctor: () => import("./commands/doctor.ts"),
  estimate: () => import("./commands/estimate.ts"),
  calibration: () => given(importers(), import("./commands/calibration.ts")),
  cost: () => import("./commands/cost.ts"),
  budget: () => import("./commands/budget.ts"),
  task: () => import("../compat/task-specialist/catalog-entry.ts"),
  mcp: () => given(serverDatabase(), import("./commands/mcp.ts")),
  ui: () => given(serverDatabase(), import("./commands/ui.ts")),
  price: () => import("./commands/price.ts"),
  prices: () => import("./commands/prices.ts"),
  usage: () => import("./commands/usage.ts"),
}
