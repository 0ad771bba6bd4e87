/** What the `Agents` service takes and gives. Times are ISO 8601 text, in UTC. */

import type { WithCostCaveat } from "../graph/cost-caveat.ts"
import type { Category } from "../graph/status.ts"
import { toIso } from "../input/time.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { costTotal } from "../store/spend/cost-totals.ts"
import { taskLabel } from "../store/tasks/rows.ts"

/** An agent. It claims tasks as leases, once it has connected. With no id it may change only what nobody holds. */
export interface AgentCaller {
  readonly kind: "agent"
  readonly id: string | undefined
}

/** A person. They need not connect, may change any task, and keep a claim until it is ended. */
export interface Person {
  readonly kind: "person"
  /** What the history records. */
  readonly id: string
}

/** Who asks for a change. */
export type Caller = AgentCaller | Person

/** A connected agent. Pass it as the caller. */
export interface Agent extends AgentCaller {
  readonly id: string
  readonly tags: ReadonlyArray<string>
  /** `null` is the project's default. */
  readonly playbook: string | null
  readonly overlays: ReadonlyArray<string>
}

/** A task as agents and people see it. */
export interface AgentTask extends WithCostCaveat {
  readonly id: string
  readonly number: number
  /** A code task can be read, linked to and attached to, but only an engine moves it. */
  readonly kind: "agent" | "code"
  /** For a code task, its name. */
  readonly title: string
  readonly description: string | null
  readonly status: string
  readonly category: Category
  readonly phase: string | null
  readonly priority: number
  /** Whether it waits for another task, or an ancestor does. */
  readonly blocked: boolean
  /** Who holds it now. */
  readonly worker: string | null
  /** What its holder last said that it was doing. */
  readonly thought: string | null
  /** The only one to whom `claimNext` offers it. */
  readonly assignee: string | null
  readonly tags: ReadonlyArray<string>
  /** An agent needs all of these to claim it. */
  readonly neededTags: ReadonlyArray<string>
  /** An agent needs one of these to claim it, if there are any. */
  readonly wantedTags: ReadonlyArray<string>
  readonly points: number | null
  readonly timeEstimateMs: number | null
  readonly timeActualMs: number | null
  readonly costUsd: number
  /** Counters that agents add to, such as tokens. */
  readonly metrics: ReadonlyArray<number>
  /** The id of the run that it is a step of. */
  readonly run: string | null
  readonly project: string | null
  readonly dueDate: string | null
  /** For a person to run. snap never runs it. */
  readonly verifyCommand: string | null
  /** Of a step that has one: the JSON Schema that its result must fit. */
  readonly outputSchema?: Readonly<Record<string, unknown>>
  /** Of a step whose time-out is running: when it fails unless it is done. */
  readonly deadline?: string
  readonly createdAt: string
  readonly updatedAt: string
  readonly claimedAt: string | null
  readonly startedAt: string | null
  readonly endedAt: string | null
}

const isoOrNull = (time: number | null): string | null => (time === null ? null : toIso(time))

export const toAgentTask = (task: TaskRecord): AgentTask => ({
  id: task.id,
  number: task.num,
  kind: task.name === null ? "agent" : "code",
  title: taskLabel(task),
  description: task.description,
  status: task.status,
  category: task.category,
  phase: task.phase,
  priority: task.priority,
  blocked: task.blocked !== 0,
  worker: task.endedAt === null ? task.workerId : null,
  thought: task.thought,
  assignee: task.assignee,
  tags: task.tags,
  neededTags: task.neededTags,
  wantedTags: task.wantedTags,
  points: task.points,
  timeEstimateMs: task.timeEstimateMs,
  timeActualMs: task.timeActualMs,
  ...costTotal([task.cost]),
  metrics: task.metrics,
  run: task.runId,
  project: task.project,
  dueDate: task.dueDate,
  verifyCommand: task.verifyCommand,
  ...(task.outputSchema !== null && { outputSchema: task.outputSchema }),
  ...(task.deadline !== null && { deadline: toIso(task.deadline) }),
  createdAt: toIso(task.createdAt),
  updatedAt: toIso(task.updatedAt),
  claimedAt: task.endedAt === null ? isoOrNull(task.claimedAt) : null,
  startedAt: isoOrNull(task.startedAt),
  endedAt: isoOrNull(task.endedAt),
})

/** The fields of a task that a caller sets. `undefined` leaves one as it is, and `null` clears it. */
export interface AgentTaskFields {
  readonly title?: string | undefined
  readonly description?: string | null | undefined
  readonly phase?: string | null | undefined
  /** From 0 to 10, the highest first. Default: 5. Any other is brought into that range, with a warning. */
  readonly priority?: number | undefined
  readonly points?: number | null | undefined
  readonly timeEstimateMs?: number | null | undefined
  readonly tags?: ReadonlyArray<string> | undefined
  readonly neededTags?: ReadonlyArray<string> | undefined
  readonly wantedTags?: ReadonlyArray<string> | undefined
  readonly project?: string | null | undefined
  readonly dueDate?: string | null | undefined
  readonly verifyCommand?: string | null | undefined
}

/** A task to add. It needs a title or a description. */
export interface NewAgentTask extends AgentTaskFields {
  /** Default: two words. */
  readonly id?: string | undefined
  /** The task that is to contain it. */
  readonly parent?: string | undefined
  /** The tasks that must succeed first. */
  readonly dependsOn?: ReadonlyArray<string> | undefined
}

/** Which tasks to list. All conditions must hold. */
export interface AgentTaskFilter {
  /** Default: agent tasks, and among a parent's children both kinds. */
  readonly kind?: "agent" | "code" | "all" | undefined
  readonly statuses?: ReadonlyArray<string> | undefined
  readonly categories?: ReadonlyArray<Category> | undefined
  readonly phase?: string | undefined
  readonly project?: string | undefined
  /** Waiting, held by nobody, with no open blocker and no children. */
  readonly ready?: boolean | undefined
  /** Waiting, with an open blocker. */
  readonly blocked?: boolean | undefined
  readonly claimed?: boolean | undefined
  /** Held by this worker. */
  readonly worker?: string | undefined
  /** `null` gives the tasks that have no parent. */
  readonly parent?: string | null | undefined
  /** With `parent`: at any depth. */
  readonly recursive?: boolean | undefined
  /** Only what this agent's tags allow it to claim. */
  readonly suitedTo?: string | undefined
  readonly tagsAny?: ReadonlyArray<string> | undefined
  readonly tagsAll?: ReadonlyArray<string> | undefined
  /** Default: newest first; what is ready by priority, and what is claimed by the oldest claim. */
  readonly sortBy?: "priority" | "createdAt" | "updatedAt" | undefined
  readonly ascending?: boolean | undefined
  /** Default: the project's page size, 50. */
  readonly limit?: number | undefined
  readonly offset?: number | undefined
}

/** Narrows the tasks that may be claimed. */
export interface ClaimFilter {
  /** Only what this task contains, at any depth. */
  readonly parent?: string | undefined
  readonly phase?: string | undefined
  readonly tagsAny?: ReadonlyArray<string> | undefined
}

/** A note, result or file on a task. */
export interface TaskAttachment {
  /** The id of its task. */
  readonly task: string
  readonly type: string
  /** Counts from 0 within its task and type. */
  readonly sequence: number
  readonly name: string
  readonly mime: string
  /** The file that holds it, if one does. */
  readonly file: string | null
}

/** A task with what is around it. */
export interface AgentTaskDetails {
  readonly task: AgentTask
  readonly parent: AgentTask | undefined
  /** What it waits or waited for. */
  readonly prerequisites: ReadonlyArray<AgentTask>
  readonly subtasks: ReadonlyArray<AgentTask>
  /** Its own result and those of its prerequisites, with secrets masked. */
  readonly results: ReadonlyArray<{ readonly of: AgentTask; readonly result: unknown }>
}

/** A line of a task's history. */
export interface AgentTaskEvent {
  readonly at: string
  /** The status that the task went to, or `null` for an edit that left it where it was. */
  readonly status: string | null
  readonly phase: string | null
  /** The agent or person. */
  readonly by: string | null
  readonly reason: string | null
}

/** What happened to a task, and where its time went. */
export interface AgentTaskHistory {
  /** Oldest first. */
  readonly events: ReadonlyArray<AgentTaskEvent>
  readonly timeByStatusMs: Readonly<Record<string, number>>
  /** Only time in an active status. */
  readonly timeByWorkerMs: Readonly<Record<string, number>>
}

/** What to search, and which page to give. */
export interface SearchOptions {
  readonly status?: string | undefined
  /** Default: false. */
  readonly includeAttachments?: boolean | undefined
  /** Default: 20. */
  readonly limit?: number | undefined
  readonly offset?: number | undefined
}

/** A task that a search found. Snippets have their matches in `<mark>`, and are otherwise users' raw text. */
export interface SearchHit {
  readonly task: AgentTask
  /** The lower, the better. */
  readonly score: number
  readonly snippets: { readonly title: string | null; readonly description: string | null }
  readonly attachments: ReadonlyArray<Pick<TaskAttachment, "type" | "sequence" | "name"> & { readonly snippet: string }>
}

/** A gate that is not met. */
export interface UnmetGate {
  /** The type of attachment that it asks for, or the name of its check. */
  readonly type: string
  /** `reject` refuses the move, `warn` refuses it unless it is forced, and `allow` only warns. */
  readonly enforcement: "reject" | "warn" | "allow"
  readonly description?: string | undefined
  /** The code task that must succeed to meet it, if it is that kind of gate. */
  readonly task?: string | undefined
  /** How to meet it. */
  readonly remedy: string
}

/** What was accepted but is probably not as meant, by its subject. Any other warning is logged. */
export type ChangeWarnings = Readonly<Record<"phase" | "tags" | "gates" | "attachments", ReadonlyArray<string>>>

/** A task as it is after a change, and what came of the change. */
export interface AgentTaskChanged {
  readonly task: AgentTask
  /** The ids of the tasks that can now be claimed. */
  readonly unblocked: ReadonlyArray<string>
  /** Those of them that the project's `auto_advance` moved on. */
  readonly advanced: ReadonlyArray<string>
  /** The fields that were emptied. The history keeps what they held. */
  readonly cleared: ReadonlyArray<string>
  readonly attached: ReadonlyArray<TaskAttachment>
  /** What the playbook tells whoever made the change. */
  readonly prompts: ReadonlyArray<string>
  readonly warnings: ChangeWarnings
}

/** An edge, by the ids of its ends. `from` comes first, or is the parent. */
export interface TaskLink {
  readonly from: string
  readonly to: string
  readonly type: string
}
