/** Joining, leaving and seeing who is there. */
import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Actor, asActor, claimLimitOf, unlimited } from "../../agents/actor.ts"
import { warnOfProject } from "../../agents/config/load.ts"
import { connect, disconnect, evictSilent, switchOverlay } from "../../agents/connect.ts"
import { walk } from "../../agents/links.ts"
import { markNames } from "../../agents/marks.ts"
import { shownPath } from "../../agents/paths.ts"
import { isTerminal, roleFor, statusesWhere } from "../../agents/playbooks/playbook.ts"
import { edgeTypesOf, knownTagsOf, leaseOf, Project } from "../../agents/project.ts"
import { edgeRules } from "../../graph/edges.ts"
import { hasEnded } from "../../graph/status.ts"
import { type AgentRow, allAgents } from "../../store/agents/connected.ts"
import { heldBy } from "../../store/agents/lists.ts"
import { findMarks } from "../../store/agents/marks.ts"
import { getRecord } from "../../store/agents/records.ts"
import { Database, now } from "../../store/connection/database.ts"
import { warnOfDatabase } from "../../store/connection/open.ts"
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
    const { agent, actor, tagWarnings } = yield* connect({
      ...args,
      id: args.worker_id,
      playbook: args.workflow,
      startsOver,
    })
    connected?.add(agent.id)
    const { media, logs, config } = project.paths
    const paths = { db_path: (yield* Database).label, media_dir: media, log_dir: logs, config_path: config }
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
      max_claims: yield* claimLimitOf(actor),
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
      marks: unlessEmpty((yield* findMarks({ workerId: agent.id })).map(({ path }) => shownPath(project, path))),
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
    const left = yield* disconnect(args.worker_id, { finalStatus: args.final_status })
    ;(yield* Session).connected?.delete(args.worker_id)
    return { success: true, tasks_released: left.tasks, files_released: left.marks, final_status: left.finalStatus }
  },
})

const cleanupView = ({ ids, tasks, marks }: Effect.Success<ReturnType<typeof evictSilent>>) => ({
  workers_evicted: ids.length,
  evicted_worker_ids: ids,
  tasks_released: tasks,
  files_released: marks,
})

/** An agent with what it holds. */
export const agentView = Effect.fnUntraced(function* (agent: AgentRow) {
  const held = yield* heldBy(agent.id)
  return {
    id: agent.id,
    tags: agent.tags,
    // Its playbook's file may have been removed since it connected.
    max_claims: yield* Effect.catchTag(Effect.flatMap(asActor(agent), claimLimitOf), "Refusal", () =>
      Effect.succeed(unlimited),
    ),
    claim_count: held.filter((task) => task.category === "active").length,
    current_thought: held.findLast((task) => task.thought !== null)?.thought ?? null,
    registered_at: agent.registeredAt,
    last_heartbeat: agent.heartbeatAt,
    workflow: agent.playbook,
  }
})

const holdersNear = Effect.fnUntraced(function* (reference: string, depth: number) {
  const task = yield* getRecord(reference)
  const near = yield* walk(task.num, depth < 0 ? "up" : "down", edgeRules, Math.min(3, Math.abs(depth)), 10_000)
  return [task, ...near].map((each) => each.workerId)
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
    const marks = args.file === undefined ? undefined : yield* findMarks({ paths: yield* markNames([args.file]) })
    const holders = args.task === undefined ? undefined : yield* holdersNear(args.task, args.depth ?? 0)
    const timeout = args.stale_timeout ?? (yield* Project).config.server?.stale_timeout_seconds
    const evicted = timeout ? yield* evictSilent(timeout) : undefined
    const chosen = (yield* allAgents).filter(
      ({ id, tags }) =>
        (args.tags ?? []).every((tag) => tags.includes(tag)) &&
        (marks?.some((mark) => mark.workerId === id) ?? true) &&
        (holders?.includes(id) ?? true),
    )
    const time = yield* now
    const workers = (yield* Effect.forEach(chosen, agentView)).map((view) => ({
      ...view,
      heartbeat_age_ms: time - view.last_heartbeat,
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
    const evicted = yield* evictSilent(args.timeout ?? leaseOf(yield* Project) / 1000, args.final_status)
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
      Effect.map(switchOverlay(worker_id, overlay, on), ({ actor, overlays, diff }) => {
        const role = roleFor(actor.playbook, actor.tags)
        return { success: true, worker_id, overlays, overlay_diff: diff, role: role?.name, role_prompts: role?.prompts }
      }),
  })

export const workerTools = [
  connectTool,
  disconnectTool,
  listAgents,
  cleanupStale,
  overlayTool("add_overlay", "Add an overlay's states, gates and prompts to your workflow.", true),
  overlayTool("remove_overlay", "Take an overlay off your workflow.", false),
]
