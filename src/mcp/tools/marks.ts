/** Marks on files, and locks. */
import { AgentTools } from "../../agents/agent-tools.ts"
import { isLock } from "../../agents/marks.ts"
import { shownPath } from "../../agents/paths.ts"
import { Project } from "../../agents/project.ts"
import { missing } from "../../agents/refusal.ts"
import { Format, filterOf, listOf, optional, Ref, Refs, Text } from "../arguments.ts"
import { formatted } from "../markdown.ts"
import { defineTool } from "../tool.ts"
import { unlessEmpty } from "../views.ts"

const showing = Project.useSync((project) => (name: string) => shownPath(project, name))

const markFile = defineTool({
  name: "mark_file",
  description:
    "Tell others that you are editing files; warns of any that another has marked. A name starting lock: is exclusive. Marks tied to a task go when it ends.",
  group: "graph",
  hint: "writes",
  input: { agent: Text, file: Refs, task: optional(Ref), reason: optional(Text) },
  *run({ agent, file, task, reason }) {
    const [{ marked, taken, absent }, shown] = [
      yield* (yield* AgentTools).markFiles(agent, listOf(file), task, reason),
      yield* showing,
    ]
    return {
      success: true,
      marked: marked.filter((name) => !isLock(name)).map(shown),
      // Apart from `warnings`, where a new file would look like a conflict.
      not_on_disk: unlessEmpty(absent),
      locks_acquired: unlessEmpty(marked.filter(isLock)),
      warnings: unlessEmpty(taken.map((mark) => ({ file: shown(mark.path), marked_by: mark.workerId }))),
    }
  },
})

const unmarkFile = defineTool({
  name: "unmark_file",
  description: 'Remove your marks on file ("*" for all), or those tied to task. reason reaches whoever waits.',
  group: "graph",
  hint: "writes",
  input: { agent: Text, file: optional(Refs), task: optional(Ref), reason: optional(Text) },
  *run({ agent, file, task, reason }) {
    const removed = yield* (yield* AgentTools).unmarkFiles(
      { kind: "agent", id: agent },
      { files: file === undefined ? undefined : listOf(file), task },
      reason,
    )
    const shown = yield* showing
    return {
      success: true,
      unmarked: removed.map((mark) => ({ file: shown(mark.path), agent: mark.workerId })),
      count: removed.length,
    }
  },
})

const listMarks = defineTool({
  name: "list_marks",
  description: "List the marks on files, of an agent or tied to a task. Give at least one.",
  group: "graph",
  hint: "reads",
  asksAboutAgent: true,
  input: { files: optional(Refs), agent: optional(Text), task: optional(Ref), format: Format },
  *run({ agent, task, ...args }) {
    const files = filterOf(args.files)
    if (files === undefined && agent === undefined && task === undefined)
      return yield* missing("files", "Give files, agent or task.")
    if (agent !== undefined) yield* (yield* AgentTools).warnUnlessConnected(agent)
    const [found, shown] = [yield* (yield* AgentTools).listMarks({ files, agent, task }), yield* showing]
    const marks = found.map(({ path, workerId, taskId, reason, markedAt, age }) => ({
      file: shown(path),
      is_lock: isLock(path),
      agent: workerId,
      task_id: taskId,
      reason,
      marked_at: markedAt,
      mark_age_ms: age,
    }))
    return yield* formatted(args.format, "Marks", { marks })
  },
})

const markUpdates = defineTool({
  name: "mark_updates",
  description: "What has been marked and unmarked since you last asked.",
  group: "graph",
  hint: "writes",
  input: { agent: Text },
  *run({ agent }) {
    const [{ events, sequence, hasMore }, shown] = [yield* (yield* AgentTools).takeMarkUpdates(agent), yield* showing]
    const those = (kind: string, time: string) =>
      events
        .filter(({ event }) => event === kind)
        .map(({ path, workerId, reason, at }) => ({ file: shown(path), agent: workerId, reason, [time]: at }))
    return {
      new_marks: those("claimed", "marked_at"),
      removed_marks: those("released", "removed_at"),
      sequence,
      has_more: hasMore || undefined,
    }
  },
})

export const markTools = [markFile, unmarkFile, listMarks, markUpdates]
