/** Reading agent tasks and what is attached to them. */

import * as Effect from "effect/Effect"
import { hasEnded } from "../graph/status.ts"
import { warn } from "../graph/warnings.ts"
import { toIso } from "../input/time.ts"
import { attachmentsOf } from "../store/agents/attachments.ts"
import { findAgent } from "../store/agents/connected.ts"
import { listRecords } from "../store/agents/lists.ts"
import { getRecord } from "../store/agents/records.ts"
import { blockingRules, childrenOf, neighboursOf } from "../store/agents/relatives.ts"
import { getTask, resultsOf } from "../store/tasks/rows.ts"
import { warnIfWithheld, warnOfFailedPrerequisites } from "../tasks/blockers.ts"
import { readable } from "../values/readable.ts"
import { contentOf } from "./attachments.ts"
import { warnOfUnknownStatuses, warnUnlessConnected } from "./mistyped.ts"
import { Project, pageSizeOf } from "./project.ts"
import { invalid } from "./refusal.ts"
import { type AgentTaskFilter, toAgentTask } from "./views.ts"

const sortColumns = { priority: "priority", createdAt: "created_at", updatedAt: "updated_at" } as const

/** Refuses a page that cannot be. */
export const checkPage = Effect.fnUntraced(function* (page: { readonly limit: number; readonly offset: number }) {
  for (const [field, count] of Object.entries(page)) {
    if (!Number.isSafeInteger(count) || count < 0)
      return yield* invalid(field, `${field} must be a whole number of 0 or more, not ${count}.`)
  }
})

/** The tasks that a filter chooses, and whether more follow. */
export const pageOfTasks = Effect.fnUntraced(function* (filter: AgentTaskFilter = {}) {
  const { parent, suitedTo, worker, sortBy, ascending, offset = 0, limit = pageSizeOf(yield* Project) } = filter
  yield* checkPage({ limit, offset })
  const { tasks, hasMore } = yield* listRecords(
    {
      ...filter,
      owner: worker,
      parent: typeof parent === "string" ? (yield* getTask(parent)).num : parent,
      workerTags: suitedTo === undefined ? undefined : ((yield* findAgent(suitedTo))?.tags ?? []),
    },
    { sortBy: sortBy && sortColumns[sortBy], ascending, limit, offset },
  )
  return { tasks: tasks.map(toAgentTask), hasMore }
})

/** {@link pageOfTasks}, with a warning for each name in the filter that looks mistyped. */
export const listTasks = Effect.fnUntraced(function* (filter: AgentTaskFilter = {}) {
  const { parent, suitedTo, worker } = filter
  const page = yield* pageOfTasks(filter)
  if (filter.recursive && parent === undefined) yield* warn("recursive was ignored, because it needs parent.")
  if (suitedTo !== undefined) yield* warnUnlessConnected(suitedTo)
  if (worker !== undefined && page.tasks.length === 0) yield* warnUnlessConnected(worker)
  yield* warnOfUnknownStatuses(filter.statuses)
  return page
})

/** A task, its neighbours and the results that it can build on. Warns if it cannot be reached. */
export const describeTask = Effect.fnUntraced(function* (reference: string) {
  const record = yield* getRecord(reference)
  yield* warnIfWithheld(record)
  if (!hasEnded(record.category)) yield* warnOfFailedPrerequisites(record)
  const task = toAgentTask(record)
  const prerequisites = (yield* neighboursOf([record.num], "up", blockingRules)).map(toAgentTask)
  const stored = yield* resultsOf([task, ...prerequisites].map(({ id }) => id))
  return {
    task,
    parent: (yield* neighboursOf([record.num], "up", ["parent"])).map(toAgentTask).at(0),
    prerequisites,
    subtasks: (yield* childrenOf(record.num)).map(toAgentTask),
    results: [task, ...prerequisites].flatMap((of) => {
      const result = stored.get(of.id)?.result
      return result ? [{ of, result: readable(result) }] : []
    }),
  }
})

/** Which attachments to read, and how much of them. */
export interface AttachmentChoice {
  readonly where?: ((attachment: { readonly type: string; readonly mime: string }) => boolean) | undefined
  /** Default: all. */
  readonly limit?: number | undefined
  /** Default: false. A file that snap only refers to is never read. */
  readonly withContent?: boolean | undefined
}

/** A task's attachments, by type and then in the order of their adding. */
export const readAttachments = Effect.fnUntraced(function* (
  reference: string,
  { where = () => true, limit, withContent = false }: AttachmentChoice = {},
) {
  const task = yield* getTask(reference)
  return yield* Effect.forEach(
    (yield* attachmentsOf([task.num], { withContent })).filter(where).slice(0, limit),
    (attachment) => {
      const { type, sequence, name, mime, filePath: file } = attachment
      const createdAt = toIso(attachment.createdAt)
      const content = withContent ? contentOf(attachment) : Effect.undefined
      return Effect.map(content, (content) => ({ task: task.id, type, sequence, name, mime, file, createdAt, content }))
    },
  )
})
