import * as Flag from "effect/cli/Flag"
import { toolSets } from "../mcp/server.ts"
import { configFlag, repeatedFlag } from "./flags.ts"

/** What `snap mcp` and `snap ui` both take, as both serve MCP. */
export const mcpFlags = {
  tools: Flag.Literals("tools", toolSets).pipe(
    Flag.withDescription("core: the everyday loop; graph: all task tools; cost: the money tools (default: all)"),
    Flag.withDefault("all"),
  ),
  taskPaths: repeatedFlag(
    "tasks",
    "PATH",
    "Where the code tasks that agents may enqueue are defined (default: workflows/)",
  ),
  config: configFlag,
}
