/** Tasks as tools and resources show them. A field that is `undefined` is left out of the JSON. */

import * as Effect from "effect/Effect"
import { AgentTools } from "../agents/agent-tools.ts"
import type { Agents } from "../agents/agents.ts"
import type { AgentTask } from "../agents/views.ts"
import { agentPriority } from "../graph/priority.ts"

/** A list, or nothing if it is empty. */
export const unlessEmpty = <A>(list: ReadonlyArray<A>): ReadonlyArray<A> | undefined =>
  list.length === 0 ? undefined : list

/** Text cut to a length, with a sign that it was. */
export const cut = (text: string, length: number): string =>
  text.length <= length ? text : `${text.slice(0, length).toWellFormed()}…`

/** Replies give times as epoch milliseconds. */
export const millisOf = (time: string | null): number | null => (time === null ? null : Date.parse(time))

/** How much of a description a list shows. */
export const briefLength = 500

/** A whole task. */
export const taskView = (task: AgentTask) => ({
  id: task.id,
  number: task.number,
  kind: task.kind === "code" ? task.kind : undefined,
  title: task.title,
  description: task.description ?? undefined,
  status: task.status,
  phase: task.phase ?? undefined,
  priority: task.priority === agentPriority.usual ? undefined : task.priority,
  worker_id: task.worker || undefined,
  claimed_at: millisOf(task.claimedAt) || undefined,
  needed_tags: unlessEmpty(task.neededTags),
  wanted_tags: unlessEmpty(task.wantedTags),
  tags: unlessEmpty(task.tags),
  points: task.points ?? undefined,
  time_estimate_ms: task.timeEstimateMs ?? undefined,
  time_actual_ms: task.timeActualMs ?? undefined,
  started_at: millisOf(task.startedAt) ?? undefined,
  completed_at: (task.category === "succeeded" && millisOf(task.endedAt)) || undefined,
  current_thought: task.thought ?? undefined,
  cost_usd: task.costUsd || undefined,
  cost_caveat: task.costCaveat?.text,
  metrics: unlessEmpty(task.metrics.slice(0, task.metrics.findLastIndex((value) => value !== 0) + 1)),
  run: task.run ?? undefined,
  assignee: task.assignee ?? undefined,
  project: task.project ?? undefined,
  due_date: task.dueDate ?? undefined,
  verify_command: task.verifyCommand ?? undefined,
  output_schema: task.outputSchema,
  deadline: millisOf(task.deadline ?? null) ?? undefined,
  created_at: Date.parse(task.createdAt),
  updated_at: Date.parse(task.updatedAt),
})

/** A task in a list, where a long description is cut and a schema left out. */
export const briefView = (task: AgentTask) => ({
  ...taskView(task),
  output_schema: undefined,
  ...(task.description !== null &&
    task.description.length > briefLength && {
      description: cut(task.description, briefLength),
      description_truncated: true,
    }),
})

/** What holds a task back, and the type of each edge that it waits or waited on. */
export const waitsView = Effect.fnUntraced(function* (task: AgentTask) {
  const { blockedBy, withheld, dependsOn } = yield* (yield* AgentTools).waitsOf(task)
  return { blocked_by: blockedBy, withheld, depends_on: unlessEmpty(dependsOn) }
})

const longestReason = 4000

/** A task's result once it has succeeded, with secrets masked, or else its error and why it was stopped. */
export const outcomeView = Effect.fnUntraced(function* (task: AgentTask) {
  const { result, thrown, reported, reason } = yield* (yield* AgentTools).outcomeOf(task)
  return {
    result,
    error: thrown ?? (reported && cut(reported, longestReason)),
    reason: reason && cut(reason, longestReason),
  }
})

/** An attachment, with its content if that was read. */
export const attachmentView = (attachment: Effect.Success<ReturnType<Agents["Service"]["attachments"]>>[number]) => ({
  task_id: attachment.task,
  type: attachment.type,
  sequence: attachment.sequence,
  name: attachment.name,
  mime_type: attachment.mime,
  file_path: attachment.file ?? undefined,
  created_at: Date.parse(attachment.createdAt),
  content: attachment.content,
})
