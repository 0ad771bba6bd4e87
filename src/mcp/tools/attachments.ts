/** What is attached to tasks. */

import * as Schema from "effect/Schema"
import { Agents } from "../../agents/agents.ts"
import { missing } from "../../agents/refusal.ts"
import { warn } from "../../graph/warnings.ts"
import { Content, Format, listOf, optional, Ref, Refs, Switch, Text } from "../arguments.ts"
import { callerOf } from "../caller.ts"
import { formatted } from "../markdown.ts"
import { defineTool } from "../tool.ts"
import { attachmentView } from "../views.ts"

const attachTool = defineTool({
  name: "attach",
  description: "Attach content or a project file to tasks. type: note, result, plan, commit, error, gate/...",
  group: "core",
  hint: "writes",
  input: {
    task: Refs,
    type: Text,
    content: optional(Content),
    file: optional(Text),
    name: optional(Text),
    mime: optional(Text),
    mode: optional(Schema.Literals(["append", "replace"])),
    store_as_file: optional(Switch),
    agent: optional(Text),
  },
  aliases: { name: "type" },
  *run(args) {
    if (listOf(args.task).length === 0) return yield* missing("task")
    const added = yield* (yield* Agents).attach(yield* callerOf(args.agent), listOf(args.task), {
      ...args,
      storeAsFile: args.store_as_file,
    })
    if (args.file !== undefined && args.content) yield* warn("content was ignored, because file was given too.")
    const attachments = added.map(({ task: taskId, type, sequence, name, file: filePath }) => ({
      task_id: taskId,
      type,
      sequence,
      name: name || undefined,
      file_path: filePath ?? undefined,
    }))
    const warning = [...new Set(added.flatMap(({ warnings }) => warnings))].join(" ") || undefined
    return {
      ...(listOf(args.task).length === 1 ? attachments[0] : { attachments }),
      warning,
    }
  },
})

/** `*` and `?`, with no backtracking that a pattern could make slow. */
const matchesGlob = (pattern: string, text: string): boolean => {
  const characters = Array.from(text)
  let reached = [true, ...characters.map(() => false)]
  for (const sign of pattern) {
    const [before, first] = [reached, reached.indexOf(true)]
    reached = before.map((_, at) =>
      sign === "*"
        ? first !== -1 && at >= first
        : before[at - 1] === true && (sign === "?" || sign === characters[at - 1]),
    )
  }
  return reached.at(-1) === true
}

const attachmentsTool = defineTool({
  name: "attachments",
  description: "List a task's attachments, by type (* and ? match) and mime prefix.",
  group: "graph",
  hint: "reads",
  input: { task: Ref, type: optional(Text), mime: optional(Text), include_content: optional(Switch), format: Format },
  aliases: { name: "type" },
  *run({ type = "*", mime = "", ...args }) {
    const agents = yield* Agents
    const task = yield* agents.get(args.task)
    const chosen = yield* agents.attachments(task.id, {
      where: (attachment) => matchesGlob(type, attachment.type) && attachment.mime.startsWith(mime),
      withContent: args.include_content,
    })
    return yield* formatted(args.format, `Attachments of ${task.id}`, { attachments: chosen.map(attachmentView) })
  },
})

const detachTool = defineTool({
  name: "detach",
  description: "Remove a task's attachments of a type. delete_files also deletes those stored in the media folder.",
  group: "graph",
  hint: "destroys",
  input: { task: Ref, type: Text, delete_files: optional(Switch), agent: optional(Text) },
  aliases: { name: "type", delete_file: "delete_files" },
  *run(args) {
    const { count, files } = yield* (yield* Agents).detach(yield* callerOf(args.agent), args.task, args.type, {
      deleteFiles: args.delete_files,
    })
    return { deleted_count: count, files_deleted: files }
  },
})

export const attachmentTools = [attachTool, attachmentsTool, detachTool]
