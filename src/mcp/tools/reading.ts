/** Finding tasks and reading them. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { AgentTools } from "../../agents/agent-tools.ts"
import { Agents } from "../../agents/agents.ts"
import { Project, pageSizeOf } from "../../agents/project.ts"
import { sumBy } from "../../agents/tracking.ts"
import type { AgentTask } from "../../agents/views.ts"
import { hasEnded } from "../../graph/status.ts"
import { warn } from "../../graph/warnings.ts"
import { Count, Format, filterOf, optional, Ref, Refs, Switch, Text, Texts, Wait } from "../arguments.ts"
import { waitFor } from "../caller.ts"
import { formatted } from "../markdown.ts"
import { defineTool } from "../tool.ts"
import { attachmentView, briefLength, briefView, cut, outcomeView, taskView, unlessEmpty, waitsView } from "../views.ts"

/** The most tasks in one reply. */
export const longestList = 1000

/** A task once it has ended, or as it is when the time is up. */
export const whenEnded = Effect.fnUntraced(function* (
  task: AgentTask,
  seconds: number | undefined,
  workerId: string | undefined,
) {
  if (!seconds) return task
  const current = (yield* AgentTools).reread(task)
  yield* waitFor(
    Effect.map(current, ({ category }) => hasEnded(category) || undefined),
    seconds,
    workerId,
  )
  return yield* current
})

const get = defineTool({
  name: "get",
  description: "Read a task, its result and attachments. wait: seconds for it to end.",
  group: "core",
  hint: "reads",
  input: { task: Ref, include_content: optional(Switch), wait: Wait, format: Format },
  unlisted: { worker_id: optional(Text) },
  *run(args) {
    const [agents, tools] = [yield* Agents, yield* AgentTools]
    const task = yield* whenEnded(yield* agents.get(args.task), args.wait, args.worker_id)
    const attached = yield* agents.attachments(task.id, { withContent: args.include_content })
    const attachments = attached.map(attachmentView).map(({ type, ...rest }) => ({ attachment_type: type, ...rest }))
    yield* Effect.forEach(yield* tools.warningsOf(task), warn)
    return yield* formatted(args.format, task.title, {
      ...taskView(task),
      ...(yield* outcomeView(task)),
      waiting: task.kind === "agent" ? undefined : ((yield* tools.whyWaiting(task)) ?? undefined),
      ...(yield* waitsView(task)),
      attachments,
      attachment_counts: sumBy(
        attached,
        ({ mime }) => mime,
        () => 1,
      ),
    })
  },
})

const sortKeys = { priority: "priority", created_at: "createdAt", updated_at: "updatedAt" } as const

const listTasks = defineTool({
  name: "list_tasks",
  description: 'List tasks. parent "null" gives roots. agent keeps what its tags allow.',
  group: "core",
  hint: "reads",
  asksAboutAgent: true,
  input: {
    ready: optional(Switch),
    blocked: optional(Switch),
    claimed: optional(Switch),
    status: optional(Refs),
    phase: optional(Text),
    owner: optional(Text),
    parent: optional(Ref),
    recursive: optional(Switch),
    agent: optional(Text),
    tags_any: optional(Texts),
    tags_all: optional(Texts),
    kind: optional(Schema.Literals(["agent", "code", "all"])),
    sort_by: optional(Schema.Literals(["priority", "created_at", "updated_at"])),
    sort_order: optional(Schema.Literals(["asc", "desc"])),
    limit: optional(Count),
    offset: optional(Count),
    format: Format,
  },
  *run(args) {
    const { parent, agent, offset = 0 } = args
    const limit = Math.min(longestList, args.limit ?? pageSizeOf(yield* Project))
    const page = yield* (yield* Agents).list({
      ...args,
      statuses: filterOf(args.status),
      worker: args.owner,
      parent: parent === "null" ? null : parent,
      suitedTo: agent,
      tagsAny: args.tags_any,
      tagsAll: args.tags_all,
      sortBy: args.sort_by && sortKeys[args.sort_by],
      ascending: args.sort_order && args.sort_order === "asc",
      limit,
    })
    const tasks = yield* Effect.forEach(page.tasks, (task) =>
      Effect.map(waitsView(task), (waits) => ({ ...briefView(task), ...waits })),
    )
    return yield* formatted(args.format, "Tasks", { tasks, has_more: page.hasMore, offset, limit })
  },
})

const Depth = optional(Schema.Int.check(Schema.isGreaterThanOrEqualTo(-1)))
const longestScan = 200

const scan = defineTool({
  name: "scan",
  description:
    "List a task's relatives, nearest first, to these depths (-1: all): blockers before, dependents after, ancestors above, descendants below.",
  group: "graph",
  hint: "reads",
  input: { task: Ref, before: Depth, after: Depth, above: Depth, below: Depth, format: Format },
  *run(args) {
    const [root, tools] = [yield* (yield* Agents).get(args.task), yield* AgentTools]
    const body: Record<string, unknown> = { root: taskView(root) }
    const listed = [root.number]
    for (const name of ["before", "after", "above", "below"] as const) {
      const found = yield* tools.relativesOf(root, name, args[name] ?? 0, longestScan + 1)
      body[name] = unlessEmpty(found.slice(0, longestScan).map(briefView))
      listed.push(...found.slice(0, longestScan).map(({ number }) => number))
      if (found.length > longestScan) body.has_more = true
    }
    body.edges = unlessEmpty(yield* tools.edges({ from: listed, to: listed }))
    return yield* formatted(args.format, `Around ${root.id}`, body)
  },
})

const searchTool = defineTool({
  name: "search",
  description: 'Full-text search: words, "phrases", pre*, AND, OR, NOT, title: and description:. Best first.',
  group: "graph",
  hint: "reads",
  input: {
    query: Text,
    include_attachments: optional(Switch),
    status_filter: optional(Text),
    limit: optional(Count),
    offset: optional(Count),
  },
  *run({ query, offset = 0, ...args }) {
    const limit = Math.min(100, args.limit ?? 20)
    const { hits, hasMore } = yield* (yield* Agents).search(query, {
      limit,
      offset,
      status: args.status_filter,
      includeAttachments: args.include_attachments,
    })
    const results = hits.map(({ task, score, snippets, attachments }) => ({
      task_id: task.id,
      title: task.title,
      description: task.description && cut(task.description, briefLength),
      status: task.status,
      score,
      title_snippet: snippets.title ?? task.title,
      description_snippet: snippets.description || null,
      attachment_matches: unlessEmpty(
        attachments.slice(0, 10).map(({ type, sequence, name, snippet }) => ({
          attachment_type: type,
          sequence,
          name,
          content_snippet: snippet,
        })),
      ),
    }))
    return { query, result_count: results.length, has_more: hasMore, offset, limit, results }
  },
})

export const readingTools = [get, listTasks, scan, searchTool]
