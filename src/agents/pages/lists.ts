/** Tasks in lists and on the board, and the feed of events. */

import * as Effect from "effect/Effect"
import { type Category, categories, codeCategories } from "../../graph/status.ts"
import { splitTags } from "../../input/tags.ts"
import type { TaskRecord } from "../../store/agents/records.ts"
import { now } from "../../store/connection/database.ts"
import { costTotal } from "../../store/spend/cost-totals.ts"
import { latestEvents } from "../../store/tasks/pages/activity.ts"
import { type Choice, countByStatus, pageOfTasks } from "../../store/tasks/pages/tasks.ts"
import { findTask, getTask, taskLabel } from "../../store/tasks/rows.ts"
import { summarize } from "../../tasks/describe.ts"
import { whyWaiting } from "../../tasks/waits.ts"
import { choosePlaybook } from "../project.ts"
import { search } from "../search.ts"
import { categoryOfStatus } from "../statuses.ts"
import { sliceAt, totalOf } from "./paging.ts"
import type { Query } from "./queries.ts"

/** A task in a list. */
export const listed = (task: TaskRecord, time: number) => ({
  ...summarize(task, time),
  key: task.key,
  phase: task.phase,
  tags: task.tags,
  thought: task.category === "active" ? task.thought : null,
  ...costTotal([task.cost]),
  updatedAt: task.updatedAt,
})

/** Gives the category of a status that the history names without one. */
export const makeCategorizer = Effect.map(choosePlaybook(), ({ statuses }) => {
  const ofCode = new Map<string, Category>(Object.entries(codeCategories))
  return (status: string): Category =>
    ofCode.get(status) ?? statuses.get(status)?.category ?? categoryOfStatus(status) ?? "waiting"
})

const mostTextHits = 1000

/** Text that the full-text syntax refuses can still be part of a name. */
const textChoice = Effect.fnUntraced(function* (part: string) {
  const { hits } = yield* Effect.catchTag(
    search(part, { limit: mostTextHits, includeAttachments: true }),
    "Refusal",
    () => Effect.succeed({ hits: [] }),
  )
  const named = yield* findTask(part)
  return { part, nums: [...hits.map(({ task }) => task.number), ...(named ? [named.num] : [])] }
})

const choiceOf = Effect.fnUntraced(function* (filters: Query<"board">, time: number) {
  const { q, category, status, parent, tags } = filters
  const choice: Choice = {
    kind: filters.kind,
    phase: filters.phase,
    owner: filters.owner,
    runId: filters.run,
    label: filters.name,
    categories: category && [category],
    statuses: status === undefined || status === "ready" ? undefined : [status],
    readyAt: status === "ready" ? time : undefined,
    tagsAll: tags === undefined ? undefined : splitTags(tags),
    parent: parent === undefined ? undefined : (yield* getTask(parent)).num,
    text: q?.trim() ? yield* textChoice(q.trim()) : undefined,
  }
  return choice
})

/** The statuses that an agent task can be given. */
const agentStatuses = Effect.map(choosePlaybook(), ({ statuses }) => [...statuses.keys()])

/** A page of tasks. `counts` leaves out the filter by category, so that each of its choices can show its size. */
export const tasks = Effect.fnUntraced(function* (input: Query<"tasks">) {
  const [time, slice] = [yield* now, sliceAt(input.page)]
  const choice = yield* choiceOf(input, time)
  const counts = yield* countByStatus({ ...choice, categories: undefined })
  const found = yield* pageOfTasks(choice, { by: input.sort ?? "number", ascending: input.order === "asc" }, slice)
  return {
    ...slice,
    total: totalOf(counts.filter(({ category }) => category === (input.category ?? category))),
    counts,
    rows: yield* Effect.forEach(found, (task) =>
      Effect.map(whyWaiting(task, time), (waitsFor) => ({ ...listed(task, time), ...(waitsFor && { waitsFor }) })),
    ),
    agentStatuses: yield* agentStatuses,
  }
})

/** The first tasks of each category: what waits by its priority, and the rest by their last change. */
export const board = Effect.fnUntraced(function* (input: Query<"board">) {
  const time = yield* now
  const choice = yield* choiceOf({ ...input, category: undefined }, time)
  const counts = yield* countByStatus(choice)
  const columns = yield* Effect.forEach(
    categories,
    Effect.fnUntraced(function* (category) {
      const total = totalOf(counts.filter((count) => count.category === category))
      const order = { by: category === "waiting" ? "priority" : "updated", ascending: false } as const
      const found = total === 0 ? [] : yield* pageOfTasks({ ...choice, categories: [category] }, order, sliceAt(1, 20))
      return { category, total, rows: found.map((task) => listed(task, time)) }
    }),
  )
  return { columns, agentStatuses: yield* agentStatuses }
})

const eventsPerPage = 50

/** Events, newest first. `older` is the `before` of the next page. */
export const activity = Effect.fnUntraced(function* (input: Query<"activity">) {
  const [found, categoryOf] = [yield* latestEvents(input, eventsPerPage + 1), yield* makeCategorizer]
  const rows = found
    .slice(0, eventsPerPage)
    .map((event) => ({ ...event, label: taskLabel(event), category: categoryOf(event.status ?? "") }))
  return { rows, older: found.length > eventsPerPage ? rows.at(-1)?.id : undefined }
})
