/** The category behind each status that snap's own playbooks name, or that is in common use. */
import type { Category } from "../graph/status.ts"

const namesByCategory: Record<Category, ReadonlyArray<string>> = {
  waiting: ["pending", "assigned", "backlog", "todo", "planned", "ready"],
  active: ["working", "in_progress", "active", "review", "diagnosing"],
  paused: ["blocked", "consult"],
  succeeded: ["completed", "done"],
  failed: ["failed", "rejected"],
  cancelled: ["cancelled", "canceled"],
}

const isCategory = (name: string): name is Category => Object.hasOwn(namesByCategory, name)

/** `undefined` for a status that only a project's own playbook can explain. */
export const categoryOfStatus = (status: string): Category | undefined =>
  Object.keys(namesByCategory)
    .filter(isCategory)
    .find((category) => namesByCategory[category].includes(status))
