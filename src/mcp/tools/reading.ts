/** Finding tasks and reading them. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { walk } from "../../agents/links.ts"
import { warnOfUnknownStatuses, warnUnlessConnected } from "../../agents/mistyped.ts"
import { Project, pageSizeOf } from "../../agents/project.ts"
import { search } from "../../agents/search.ts"
import { sumBy } from "../../agents/tracking.ts"
import type { EdgeRule } from "../../graph/edges.ts"
import { hasEnded } from "../../graph/status.ts"
import { warn } from "../../graph/warnings.ts"
import { attachmentsOf } from "../../store/agents/attachments.ts"
import { findAgent } from "../../store/agents/connected.ts"
import { listRecords } from "../../store/agents/lists.ts"
import { getRecord, reread, type TaskRecord } from "../../store/agents/records.ts"
import { blockingRules, type Direction, namedEdges } from "../../store/agents/relatives.ts"
import { getTask, taskLabel } from "../../store/tasks/rows.ts"
import { warningsOfTask } from "../../store/tasks/warnings.ts"
import { makeExplainer } from "../../tasks/explain.ts"
import { Count, Format, filterOf, optional, Ref, Refs, Switch, Text, Texts, Wait } from "../arguments.ts"
import { waitFor } from "../caller.ts"
import { formatted } from "../markdown.ts"
import { defineTool } from "../tool.ts"
import { attachmentView, briefLength, briefView, cut, outcomeOf, taskView, unlessEmpty, waitsView } from "../views.ts"

/** The most tasks in one reply. */
export const longestList = 1000

/** A task once it has ended, or as it is when the time is up. */
export const whenEnded = (task: TaskRecord, seconds: number | undefined, workerId: string | undefined) =>
  seconds
    ? Effect.andThen(
        waitFor(
          Effect.map(reread(task), ({ category }) => hasEnded(category) || undefined),
          seconds,
          workerId,
        ),
        reread(task),
      )
    : Effect.succeed(task)

const get = defineTool({
  name: "get",
  description: "Read a task, its result and attachments. wait: seconds for it to end.",
  group: "core",
  hint: "reads",
  input: { task: Ref, include_content: optional(Switch), wait: Wait, format: Format },
  unlisted: { worker_id: optional(Text) },
  *run(args) {
    const task = yield* whenEnded(yield* getRecord(args.task), args.wait, args.worker_id)
    const attached = yield* attachmentsOf([task.num], { withContent: args.include_content ?? false })
    const attachments = yield* Effect.forEach(attached, (attachment) =>
      Effect.map(attachmentView(task.id, attachment), ({ type, ...rest }) => ({ attachment_type: type, ...rest })),
    )
    for (const { text } of yield* warningsOfTask(task.num)) yield* warn(text)
    return yield* formatted(args.format, taskLabel(task), {
      ...taskView(task),
      ...(yield* outcomeOf(task)),
      waiting: task.name === null ? undefined : ((yield* (yield* makeExplainer)(task)) ?? undefined),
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
    const filter = {
      ...args,
      statuses: filterOf(args.status),
      parent: parent === undefined ? undefined : parent === "null" ? null : (yield* getTask(parent)).num,
      workerTags: agent === undefined ? undefined : ((yield* findAgent(agent))?.tags ?? []),
      tagsAny: args.tags_any,
      tagsAll: args.tags_all,
    }
    const page = yield* listRecords(filter, {
      sortBy: args.sort_by,
      ascending: args.sort_order && args.sort_order === "asc",
      limit,
      offset,
    })
    if (args.recursive && parent === undefined) yield* warn("recursive was ignored, because it needs parent.")
    if (agent !== undefined) yield* warnUnlessConnected(agent)
    if (args.owner !== undefined && page.tasks.length === 0) yield* warnUnlessConnected(args.owner)
    yield* warnOfUnknownStatuses(filter.statuses)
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
    const root = yield* getRecord(args.task)
    const ways: ReadonlyArray<readonly ["before" | "after" | "above" | "below", Direction, ReadonlyArray<EdgeRule>]> = [
      ["before", "up", blockingRules],
      ["after", "down", blockingRules],
      ["above", "up", ["parent"]],
      ["below", "down", ["parent"]],
    ]
    const body: Record<string, unknown> = { root: taskView(root) }
    const listed = [root.num]
    for (const [name, direction, rules] of ways) {
      const found = yield* walk(root.num, direction, rules, args[name] ?? 0, longestScan + 1)
      body[name] = unlessEmpty(found.slice(0, longestScan).map(briefView))
      listed.push(...found.slice(0, longestScan).map(({ num }) => num))
      if (found.length > longestScan) body.has_more = true
    }
    body.edges = unlessEmpty(yield* namedEdges({ from: listed, to: listed }))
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
    const { hits, hasMore } = yield* search(query, {
      limit,
      offset,
      status: args.status_filter,
      includeAttachments: args.include_attachments,
    })
    yield* warnOfUnknownStatuses(filterOf(args.status_filter))
    const results = hits.map(({ task, score, snippets, attachments }) => ({
      task_id: task.id,
      title: taskLabel(task),
      description: task.description && cut(task.description, briefLength),
      status: task.status,
      score,
      title_snippet: snippets.title ?? taskLabel(task),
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
