/** The MCP server, whatever carries it. */

import * as McpProtocol from "effect/ai/McpProtocol"
import * as McpServer from "effect/ai/McpServer"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { AgentTools, makeRequestRunner } from "../agents/agent-tools.ts"
import { Project } from "../agents/project.ts"
import { supervised } from "../tasks/database.ts"
import { version } from "../version.ts"
import { callTool } from "./call-tool.ts"
import { describeTool } from "./describe-tool.ts"
import { notFoundErrors, readResource, registerResources } from "./resources/serve.ts"
import { Session, type Tool, type ToolGroup } from "./tool.ts"
import { offeredTools } from "./tools/all.ts"

/** What `--tools` may choose. */
export const toolSets = ["core", "graph", "cost", "all"] as const
export type ToolSet = (typeof toolSets)[number]

const groupsOf: Record<ToolSet, ReadonlyArray<ToolGroup>> = {
  core: ["core"],
  graph: ["core", "graph"],
  cost: ["cost"],
  all: ["core", "graph", "cost"],
}

/** What a server offers. */
export interface ServerOptions {
  /** Gives the latest configuration, as from `watchProject`. */
  readonly project: Effect.Effect<Project["Service"]>
  /** Default: all. */
  readonly tools?: ToolSet | undefined
  /** Files and folders that define the code tasks that agents may enqueue. Default: `workflows/`. */
  readonly taskPaths?: ReadonlyArray<string> | undefined
  /** The name that clients see. Default: `snap`. */
  readonly name?: string | undefined
}

const taskInstructions =
  "A task graph shared with other agents, people and scripts. Call connect once, and pass its worker_id from then on. " +
  "Loop: claim_next, do the work, then update with status completed and a result attachment. " +
  "Call thinking while you work: after a long silence your task returns to the queue. " +
  "Plan with create, create_tree and link. A task is named by its id or its number."

/** Gives a function that runs an Effect on this database, under the latest configuration. */
export const makeRunner = (options: ServerOptions) => makeRequestRunner(options.project)

const register = Effect.fnUntraced(function* (options: ServerOptions, session: Session["Service"]) {
  const [server, run] = [yield* McpServer.McpServer, yield* makeRunner(options)]
  const groups = groupsOf[options.tools ?? "all"]
  const offered = (project: Project["Service"]): Array<Tool> => offeredTools(groups, project)

  yield* server.addToolSource({
    list: Effect.map(options.project, (project) => offered(project).map((tool) => describeTool(tool, project.prompts))),
    call: (name, args) =>
      Project.use((project) =>
        callTool(
          offered(project).find((tool) => tool.name === name),
          name,
          args,
        ),
      ).pipe(Effect.provideService(Session, session), run),
  })
  if (options.tools === "cost") return
  yield* registerResources((uri) => run(readResource(uri)))
  yield* Effect.forkScoped(supervised("agent lease", (yield* run(AgentTools)).leasePass))

  const listing = Effect.map(options.project, (project) =>
    JSON.stringify([offered(project).map((tool) => tool.name), project.prompts.tools]),
  )
  let listed = yield* listing
  const announceEdits = Effect.gen(function* () {
    yield* Effect.sleep("1 second")
    const current = yield* listing
    if (current !== listed) yield* server.notifications["notifications/tools/list_changed"]({})
    listed = current
  })
  yield* Effect.forkScoped(supervised("configuration", announceEdits))
})

/** What Effect's `McpServer` layers take. */
export const serverSettings = (options: ServerOptions, session: Session["Service"]) =>
  Effect.map(options.project, ({ prompts }) => ({
    name: options.name ?? "snap",
    version,
    instructions: prompts.instructions ?? (options.tools === "cost" ? undefined : taskInstructions),
    protocols: [
      McpProtocol.v2025_11_25,
      McpProtocol.v2026_07_28,
      McpProtocol.v2025_06_18,
      McpProtocol.v2025_03_26,
      McpProtocol.v2024_11_05,
    ] as const,
    registrations: Layer.merge(Layer.effectDiscard(register(options, session)), notFoundErrors),
  }))

/** Serves streamable HTTP at `path` of the `HttpRouter`. A request from a browser's origin is refused unless listed. */
export const mcpOverHttp = (
  options: ServerOptions & { readonly path: `/${string}`; readonly allowedOrigins?: ReadonlyArray<string> },
) =>
  Layer.unwrap(
    Effect.map(
      serverSettings(options, { connected: undefined, taskPaths: options.taskPaths ?? [], closed: Effect.never }),
      (settings) => McpServer.layerHttp({ ...settings, path: options.path, allowedOrigins: options.allowedOrigins }),
    ),
  )
