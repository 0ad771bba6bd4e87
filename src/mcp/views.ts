/** Tasks as tools and resources show them. A field that is `undefined` is left out of the JSON. */
import * as Effect from "effect/Effect"
import { contentOf } from "../agents/attachments.ts"
import { mostBlockers } from "../agents/transitions.ts"
import { hasEnded, hasStopped } from "../graph/status.ts"
import type { Attachment } from "../store/agents/attachments.ts"
import { prerequisitesOf, reasonsFor } from "../store/agents/prerequisites.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import type { Stored } from "../store/connection/database.ts"
import { toUsd } from "../store/spend/ledger.ts"
import { openBlockers } from "../store/tasks/edges.ts"
import { payloadsOf, taskLabel } from "../store/tasks/rows.ts"
import { whyWithheld } from "../tasks/blockers.ts"
import { errorSummary } from "../values/error-record.ts"
import { storedError } from "../values/error-schema.ts"
import { readable } from "../values/readable.ts"

/** A list, or nothing if it is empty. */
export const unlessEmpty = <A>(list: ReadonlyArray<A>): ReadonlyArray<A> | undefined =>
  list.length === 0 ? undefined : list

/** Text cut to a length, with a sign that it was. */
export const cut = (text: string, length: number): string =>
  text.length <= length ? text : `${text.slice(0, length).toWellFormed()}…`

/** How much of a description a list shows. */
export const briefLength = 500

/** A whole task. */
export const taskView = (task: TaskRecord) => ({
  id: task.id,
  number: task.num,
  kind: task.name === null ? undefined : "code",
  title: taskLabel(task),
  description: task.description ?? undefined,
  status: task.status,
  phase: task.phase ?? undefined,
  priority: task.priority === 5 ? undefined : task.priority,
  worker_id: (task.endedAt === null && task.workerId) || undefined,
  claimed_at: (task.endedAt === null && task.claimedAt) || undefined,
  needed_tags: unlessEmpty(task.neededTags),
  wanted_tags: unlessEmpty(task.wantedTags),
  tags: unlessEmpty(task.tags),
  points: task.points ?? undefined,
  time_estimate_ms: task.timeEstimateMs ?? undefined,
  time_actual_ms: task.timeActualMs ?? undefined,
  started_at: task.startedAt ?? undefined,
  completed_at: (task.category === "succeeded" && task.endedAt) || undefined,
  current_thought: task.thought ?? undefined,
  cost_usd: toUsd(task.nanoUsd) || undefined,
  metrics: unlessEmpty(task.metrics.slice(0, task.metrics.findLastIndex((value) => value !== 0) + 1)),
  run: task.runId ?? undefined,
  assignee: task.assignee ?? undefined,
  project: task.project ?? undefined,
  due_date: task.dueDate ?? undefined,
  verify_command: task.verifyCommand ?? undefined,
  created_at: task.createdAt,
  updated_at: task.updatedAt,
})

/** A task in a list, where a long description is cut. */
export const briefView = (task: TaskRecord) => ({
  ...taskView(task),
  ...(task.description !== null &&
    task.description.length > briefLength && {
      description: cut(task.description, briefLength),
      description_truncated: true,
    }),
})

/** The ids of a task's open blockers, its ancestors' included, and of the ancestors that withhold it. */
const blockersOf = (task: TaskRecord): Stored<Array<string>> =>
  task.blocked === 0
    ? Effect.succeed([])
    : Effect.map(openBlockers(task.num, mostBlockers), (blockers) => blockers.map(({ id }) => id))

/** What holds a task back, and the type of each edge that it waits or waited on. */
export const waitsView = Effect.fnUntraced(function* (task: TaskRecord) {
  const prerequisites = yield* prerequisitesOf([task.num], mostBlockers)
  return {
    blocked_by: yield* blockersOf(task),
    withheld: hasEnded(task.category) ? undefined : yield* whyWithheld(task),
    depends_on: unlessEmpty(prerequisites.map(({ id, edgeType, status }) => ({ id, type: edgeType, status }))),
  }
})

const longestReason = 4000

/** A task's result once it has succeeded, with secrets masked, or else its error and why it was stopped. */
export const outcomeOf = Effect.fnUntraced(function* (task: TaskRecord) {
  const [payload] = yield* payloadsOf([task.num])
  const error = task.category === "succeeded" ? null : storedError(payload?.error ?? null)
  const { reason, attachedError } = hasStopped(task.category) ? yield* reasonsFor(task.num) : {}
  const reported = task.category === "failed" && attachedError ? cut(attachedError, longestReason) : undefined
  return {
    result: task.category === "succeeded" && payload?.result ? readable(payload.result) : undefined,
    error: error === null ? reported : errorSummary(error),
    reason: reason && cut(reason, longestReason),
  }
})

/** An attachment, with its content if that was read. */
export const attachmentView = Effect.fnUntraced(function* (taskId: string, attachment: Attachment) {
  return {
    task_id: taskId,
    type: attachment.type,
    sequence: attachment.sequence,
    name: attachment.name,
    mime_type: attachment.mime,
    file_path: attachment.filePath ?? undefined,
    created_at: attachment.createdAt,
    content: attachment.content === null ? undefined : yield* contentOf(attachment),
  }
})
