/** Edges between tasks. */

import * as Effect from "effect/Effect"
import { AgentTools } from "../../agents/agent-tools.ts"
import type { TaskLink } from "../../agents/views.ts"
import { TaskNotFound } from "../../graph/errors.ts"
import { listOf, optional, Refs, Text } from "../arguments.ts"
import { defineTool } from "../tool.ts"

const sides = { from: Refs, to: Refs, type: optional(Text) }

const linkTool = defineTool({
  name: "link",
  description:
    "Make each to wait for each from. type: blocks (default; until it ends), needs (until it succeeds), contains, relates-to.",
  group: "core",
  hint: "writes",
  input: sides,
  *run({ from, to, type = "blocks" }) {
    const { created, duplicates, errors, unknownFrom, unknownTo } = yield* (yield* AgentTools).link(
      listOf(from),
      listOf(to),
      type,
    )
    const absent = (code: string, field: string) => (value: string) => ({
      code,
      message: new TaskNotFound({ task: value }).message,
      field,
      value,
    })
    const warnings = [
      ...duplicates.map((edge) => ({
        code: "DUPLICATE",
        message: `${edge.from} -> ${edge.to} is already linked as ${type}.`,
      })),
      ...unknownFrom.map(absent("TASK_NOT_FOUND", "from")),
      ...unknownTo.map(absent("DEPENDENCY_NOT_FOUND", "to")),
    ]
    return { success: errors.length === 0, created, warnings, errors, type }
  },
})

const unlinkTool = defineTool({
  name: "unlink",
  description: 'Remove edges of a type (default blocks). One side may be "*".',
  group: "graph",
  hint: "destroys",
  input: sides,
  run: ({ from, to, type = "blocks" }) =>
    Effect.map(
      AgentTools.use((tools) => tools.unlink({ from: listOf(from), to: listOf(to) }, type)),
      ({ removed, unknownTasks }) => ({
        success: unknownTasks.length === 0,
        removed,
        removed_count: removed.length,
        errors: unknownTasks.map((task) => ({ task, error: new TaskNotFound({ task }).message })),
      }),
    ),
})

const pairs = (edges: ReadonlyArray<TaskLink>) => edges.map(({ from, to }) => ({ from, to }))

const relinkTool = defineTool({
  name: "relink",
  description: "Replace edges of a type (default contains) in one step, such as to move children to another parent.",
  group: "graph",
  hint: "destroys",
  input: { prev_from: Refs, prev_to: Refs, ...sides },
  run: ({ prev_from, prev_to, from, to, type = "contains" }) =>
    AgentTools.use((tools) =>
      tools.relink({ from: listOf(prev_from), to: listOf(prev_to) }, { from: listOf(from), to: listOf(to) }, type),
    ).pipe(
      Effect.map(({ unlinked, linked }) => ({
        success: true,
        unlinked: pairs(unlinked),
        unlinked_count: unlinked.length,
        linked: pairs(linked),
        linked_count: linked.length,
        type,
      })),
      Effect.catchTag(["Refusal", "TaskNotFound", "DependencyCycle", "SecondParent"], ({ message }) =>
        Effect.succeed({ success: false, error: message, type }),
      ),
    ),
})

export const linkTools = [linkTool, unlinkTool, relinkTool]
