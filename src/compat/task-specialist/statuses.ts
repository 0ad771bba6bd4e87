/** The statuses of `snap task`. */
import type { Category, State } from "../../graph/status.ts"

/** What is stored for each status of `snap task`: the default playbook's names, so that agents see their own. */
export const taskCommandStates = {
  pending: { status: "pending", category: "waiting" },
  in_progress: { status: "working", category: "active" },
  blocked: { status: "blocked", category: "paused" },
  done: { status: "completed", category: "succeeded" },
} as const satisfies Record<string, State>

/** What `snap task` calls a task of each category, whichever playbook named its status. */
export const taskCommandNames = {
  waiting: "pending",
  active: "in_progress",
  paused: "blocked",
  succeeded: "done",
  failed: "failed",
  cancelled: "cancelled",
} as const satisfies Record<Category, string>
