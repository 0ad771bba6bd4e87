/** Joining, leaving and seeing who is there. */

import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Actor } from "../../agents/actor.ts"
import { AgentTools } from "../../agents/agent-tools.ts"
import { Agents } from "../../agents/agents.ts"
import { warnOfProject } from "../../agents/config/load.ts"
import { warnOfReset } from "../../agents/connect.ts"
import { shownPath } from "../../agents/paths.ts"
import { isTerminal, roleFor, statusesWhere } from "../../agents/playbooks/playbook.ts"
import { edgeTypesOf, knownTagsOf, leaseOf, Project } from "../../agents/project.ts"
import { hasEnded } from "../../graph/status.ts"
import { warnOfDatabase } from "../../tasks/database.ts"
import { version } from "../../version.ts"
import { Format, optional, Ref, Switch, Text, Texts } from "../arguments.ts"
import { toMarkdown, wantsMarkdown } from "../markdown.ts"
import { holdingView } from "../outlook.ts"
import { defineTool, Session } from "../tool.ts"
import { unlessEmpty } from "../views.ts"

const Seconds = Schema.Finite.check(Schema.isGreaterThanOrEqualTo(0))

const rulesView = (project: Project["Service"], { playbook }: Actor) => ({
  states: [...playbook.statuses.keys()],
  initial_state: playbook.initial.status,
  timed_states: statusesWhere(playbook, (state) => state.category === "active"),
  terminal_states: statusesWhere(playbook, isTerminal),
  blocking_states: statusesWhere(playbook, (state) => !hasEnded(state.category)),
  phases: playbook.phases,
  dependency_types: [...edgeTypesOf(project).keys()],
  known_tags: knownTagsOf(project, playbook),
})

const connectTool = defineTool({
  name: "connect",
  description: "Join as a worker. tags say what you can do; force resumes a worker_id.",
  group: "core",
  hint: "writes",
  asksAboutAgent: true,
  input: {
    worker_id: optional(Text),
    tags: optional(Texts),
    workflow: optional(Text),
    overlays: optional(Texts),
    force: optional(Switch),
  },
  unlisted: {
    db_path: optional(Text),
    media_dir: optional(Text),
    log_dir: optional(Text),
    config_path: optional(Text),
  },
  *run(args) {
    const project = yield* warnOfProject(yield* Project)
    yield* warnOfDatabase
    const { connected } = yield* Session
    const startsOver = args.worker_id !== undefined && connected?.has(args.worker_id)
    const tools = yield* AgentTools
    const { agent, actor, claimLimit, tagWarnings, reset } = yield* tools.connect({
      ...args,
      id: args.worker_id,
      playbook: args.workflow,
      startsOver,
    })
    yield* warnOfReset({ tags: reset.tags, workflow: reset.playbook, overlays: reset.overlays })
    connected?.add(agent.id)
    const { media, logs, config } = project.paths
    const paths = { db_path: (yield* tools.database).label, media_dir: media, log_dir: logs, config_path: config }
    const asked = new Map<string, unknown>(Object.entries(args))
    const pathWarnings = Object.entries(paths).flatMap(([name, actual]) => {
      const given = asked.get(name)
      return typeof given !== "string" || resolve(given) === actual
        ? []
        : [`${name} is set when the server starts, and is ${actual}.`]
    })
    const role = roleFor(actor.playbook, agent.tags)
    const workflow = agent.playbook ?? project.config.server?.default_workflow ?? null
    return {
      version,
      worker_id: agent.id,
      tags: agent.tags,
      max_claims: claimLimit,
      registered_at: agent.registeredAt,
      lease_seconds: leaseOf(project) / 1000,
      workflow,
      paths,
      config: rulesView(project, actor),
      path_warnings: unlessEmpty(pathWarnings),
      tag_warnings: unlessEmpty(tagWarnings),
      role: role && {
        role: role.name,
        description: role.description,
        max_claims: role.max_claims,
        can_assign: role.can_assign,
      },
      role_prompts: role?.prompts,
      workflow_description: workflow === null ? undefined : actor.playbook.file.description,
      overlays: unlessEmpty(agent.overlays),
      holding: yield* holdingView(agent.id),
      marks: unlessEmpty((yield* tools.listMarks({ agent: agent.id })).map(({ path }) => shownPath(project, path))),
    }
  },
})

const disconnectTool = defineTool({
  name: "disconnect",
  description: "Leave, giving back your tasks and marks.",
  group: "core",
  hint: "writes",
  input: { worker_id: Text, final_status: optional(Text) },
  *run(args) {
    const left = yield* (yield* Agents).disconnect(args.worker_id, { finalStatus: args.final_status })
    ;(yield* Session).connected?.delete(args.worker_id)
    return { success: true, tasks_released: left.tasks, files_released: left.marks, final_status: left.status }
  },
})

const cleanupView = ({ ids, tasks, marks }: Effect.Success<ReturnType<AgentTools["Service"]["evictSilent"]>>) => ({
  workers_evicted: ids.length,
  evicted_worker_ids: ids,
  tasks_released: tasks,
  files_released: marks,
})

const listAgents = defineTool({
  name: "list_agents",
  description:
    "List workers: with all tags, marking file, or holding tasks within depth edges of task (-3..3, negative upstream). stale_timeout first evicts those silent that many seconds.",
  group: "graph",
  hint: "writes",
  input: {
    tags: optional(Texts),
    file: optional(Text),
    task: optional(Ref),
    depth: optional(Schema.Int),
    stale_timeout: optional(Seconds),
    format: Format,
  },
  *run(args) {
    const tools = yield* AgentTools
    const marks = args.file === undefined ? undefined : yield* tools.listMarks({ files: [args.file] })
    const holders = args.task === undefined ? undefined : yield* tools.holdersNear(args.task, args.depth ?? 0)
    const timeout = args.stale_timeout ?? (yield* Project).config.server?.stale_timeout_seconds
    const evicted = timeout ? yield* tools.evictSilent(timeout) : undefined
    const chosen = (yield* tools.listAgents).filter(
      ({ id, tags }) =>
        (args.tags ?? []).every((tag) => tags.includes(tag)) &&
        (marks?.some((mark) => mark.workerId === id) ?? true) &&
        (holders?.includes(id) ?? true),
    )
    const workers = chosen.map((agent) => ({
      id: agent.id,
      tags: agent.tags,
      max_claims: agent.claimLimit,
      claim_count: agent.claims,
      current_thought: agent.thought,
      registered_at: agent.registeredAt,
      last_heartbeat: agent.heartbeatAt,
      workflow: agent.playbook,
      heartbeat_age_ms: agent.silentMillis,
    }))
    const body = { workers, cleanup: evicted?.ids.length ? cleanupView(evicted) : undefined }
    return (yield* wantsMarkdown(args.format)) ? toMarkdown("Workers", body) : body
  },
})

const cleanupStale = defineTool({
  name: "cleanup_stale",
  description: "Disconnect every worker that has been silent for timeout seconds (default: the lease).",
  group: "graph",
  hint: "destroys",
  input: { timeout: optional(Seconds), final_status: optional(Text) },
  aliases: { stale_timeout: "timeout" },
  *run(args) {
    const evicted = yield* (yield* AgentTools).evictSilent(
      args.timeout ?? leaseOf(yield* Project) / 1000,
      args.final_status,
    )
    return { ...cleanupView(evicted), final_status: evicted.finalStatus }
  },
})

const overlayTool = (name: string, description: string, on: boolean) =>
  defineTool({
    name,
    description,
    group: "graph",
    hint: "writes",
    input: { worker_id: Text, overlay: Text },
    run: ({ worker_id, overlay }) =>
      Effect.map(
        AgentTools.use((tools) => tools.switchOverlay(worker_id, overlay, on)),
        ({ actor, overlays, diff }) => {
          const role = roleFor(actor.playbook, actor.tags)
          const overlay_diff = {
            states_added: diff.statuses,
            exits_added: diff.exits,
            gates_added: diff.gates,
            prompts_modified: diff.prompts,
          }
          return { success: true, worker_id, overlays, overlay_diff, role: role?.name, role_prompts: role?.prompts }
        },
      ),
  })

export const workerTools = [
  connectTool,
  disconnectTool,
  listAgents,
  cleanupStale,
  overlayTool("add_overlay", "Add an overlay's states, gates and prompts to your workflow.", true),
  overlayTool("remove_overlay", "Take an overlay off your workflow.", false),
]
