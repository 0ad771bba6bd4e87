/** Finding tasks by their words. */

import * as Effect from "effect/Effect"
import { recordsByNum } from "../store/agents/records.ts"
import { catchUpIndex, searchAttachments, searchTasks } from "../store/agents/search.ts"
import { namesColumn, parseSearch } from "../store/agents/search-syntax.ts"
import { warnOfUnknownStatuses } from "./mistyped.ts"
import { checkPage } from "./reading.ts"
import { invalid } from "./refusal.ts"
import { type SearchOptions, toAgentTask } from "./views.ts"

/** Lower is better, so a task found only by an attachment comes last. */
const attachmentOnlyScore = 999
const mostAttachmentHits = 2000

/** A page of hits, best first. */
export const search = Effect.fnUntraced(function* (
  query: string,
  { limit = 20, offset = 0, status, includeAttachments }: SearchOptions = {},
) {
  yield* checkPage({ limit, offset })
  if (status) yield* warnOfUnknownStatuses([status])
  const expression = yield* Effect.try({
    try: () => parseSearch(query),
    catch: (error) => invalid("query", `Cannot search for this: ${error instanceof Error ? error.message : error}.`),
  })
  yield* catchUpIndex
  const direct = yield* searchTasks(expression, status, offset + limit + 1)
  const attached = Map.groupBy(
    includeAttachments && !namesColumn(expression)
      ? yield* searchAttachments(expression, status, mostAttachmentHits)
      : [],
    (hit) => hit.num,
  )
  const found = new Set(direct.map((hit) => hit.num))
  const indirect = [...attached.keys()]
    .filter((num) => !found.has(num))
    .map((num) => ({ num, score: attachmentOnlyScore, title: null, description: null }))
  const all = [...direct, ...indirect]
  const page = all.slice(offset, offset + limit)
  const tasks = new Map((yield* recordsByNum(page.map((hit) => hit.num))).map((task) => [task.num, task]))
  const hits = page.flatMap(({ num, score, ...snippets }) => {
    const task = tasks.get(num)
    const attachments = (attached.get(num) ?? []).map(({ num: _, ...attachment }) => attachment)
    return task === undefined ? [] : [{ task: toAgentTask(task), score, snippets, attachments }]
  })
  return { hits, hasMore: all.length > offset + limit }
})
