import { hasCheckedGates, type Project } from "../../agents/project.ts"
import type { Tool, ToolGroup } from "../tool.ts"
import { attachmentTools } from "./attachments.ts"
import { budgetTool } from "./budget.ts"
import { workerTools } from "./connecting.ts"
import { costTools } from "./cost.ts"
import { introspectionTools } from "./introspection.ts"
import { linkTools } from "./links.ts"
import { markTools } from "./marks.ts"
import { planningTools } from "./planning.ts"
import { readingTools } from "./reading.ts"
import { signalTool } from "./signal.ts"
import { trackingTools } from "./tracking.ts"
import { workingTools } from "./working.ts"

/** Said at the start and with an agent's first calls. */
export { warnOfOldTasks } from "../../compat/old-tasks.ts"

/** Every tool, in the order of `tools/list`. */
const allTools: ReadonlyArray<Tool> = [
  ...workerTools,
  ...workingTools,
  signalTool,
  ...planningTools,
  ...readingTools,
  ...linkTools,
  ...attachmentTools,
  ...trackingTools,
  ...markTools,
  ...introspectionTools,
  ...costTools,
  budgetTool,
]

/** The tools of some groups that a project has a use for. Without `enqueue`, no agent could meet a checked gate. */
export const offeredTools = (groups: ReadonlyArray<ToolGroup>, project: Project["Service"]): Array<Tool> => {
  const groupOf = ({ name, group }: Tool): ToolGroup =>
    name === "enqueue" && hasCheckedGates(project) ? "core" : group
  return allTools.filter((tool) => groups.includes(groupOf(tool)) && (tool.enabled?.(project) ?? true))
}
