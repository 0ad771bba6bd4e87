/** Adding, deleting and renaming tasks. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { AgentTools } from "../../agents/agent-tools.ts"
import { Agents } from "../../agents/agents.ts"
import type { TreeNode } from "../../agents/create.ts"
import type { AgentTask } from "../../agents/views.ts"
import { Count, lenient, optional, Priority, Ref, RefList, Switch, Text, Texts, withoutNulls } from "../arguments.ts"
import { callerOf } from "../caller.ts"
import { defineTool } from "../tool.ts"
import { unlessEmpty } from "../views.ts"

/** The arguments that describe a task. */
export const taskFields = {
  title: optional(Text),
  description: optional(Text),
  phase: optional(Text),
  priority: optional(Priority),
  points: optional(Count),
  time_estimate_ms: optional(Count),
  tags: optional(Texts),
  needed_tags: optional(Texts),
  wanted_tags: optional(Texts),
}

type Given = Schema.Struct<typeof taskFields>["Type"]

/** {@link taskFields} under the names that the rules use. */
export const fieldsOf = (
  args: Omit<Given, "description" | "points"> & { description?: string | null; points?: number | null },
) => ({
  title: args.title,
  description: args.description,
  phase: args.phase,
  priority: args.priority,
  points: args.points,
  timeEstimateMs: args.time_estimate_ms,
  tags: args.tags,
  neededTags: args.needed_tags,
  wantedTags: args.wanted_tags,
})

const createdView = ({ id, number, kind, title, description, status, phase, priority, createdAt }: AgentTask) => ({
  id,
  number,
  title: kind === "code" ? null : title,
  description,
  status,
  phase,
  priority,
  created_at: Date.parse(createdAt),
})

const create = defineTool({
  name: "create",
  description: "Add a task. priority: 0-10, 10 first. Its worker needs all needed_tags and one of wanted_tags.",
  group: "core",
  hint: "writes",
  input: { ...taskFields, id: optional(Ref), parent: optional(Ref), depends_on: optional(RefList) },
  unlisted: { worker_id: optional(Text) },
  *run(args) {
    const { task, warnings } = yield* (yield* Agents).create(yield* callerOf(args.worker_id), {
      ...fieldsOf(args),
      id: args.id,
      parent: args.parent,
      dependsOn: args.depends_on,
    })
    return {
      ...createdView(task),
      phase_warning: warnings.phase[0],
      tag_warnings: unlessEmpty(warnings.tags),
      title_warning: warnings.title[0],
    }
  },
})

const nodeFields = { ...taskFields, id: optional(Ref), ref: optional(Ref) }

interface GivenNode extends Schema.Struct.Type<typeof nodeFields> {
  readonly depends_on?: ReadonlyArray<string>
  readonly children?: ReadonlyArray<GivenNode>
  readonly subtasks?: ReadonlyArray<GivenNode>
}

const Nodes = Schema.Array(Schema.suspend((): Schema.Codec<GivenNode, unknown> => Node))

/** Text alone is a node's title. */
const Node: Schema.Codec<GivenNode, unknown> = lenient(
  Schema.Struct({ ...nodeFields, depends_on: optional(RefList), children: optional(Nodes), subtasks: optional(Nodes) }),
  (given) => (typeof given === "string" ? { title: given } : withoutNulls(given)),
)

const listedNode = (child: Schema.Top) => Schema.Struct({ ...nodeFields, children: optional(Schema.Array(child)) })

/** Some clients drop a schema that refers to itself, so three levels are written out, and the last in brief. */
const ListedTree = listedNode(listedNode(Schema.Struct({ title: optional(Text) })))

const toNode = (node: GivenNode): TreeNode => ({
  ...fieldsOf(node),
  id: node.id,
  ref: node.ref,
  dependsOn: node.depends_on,
  children: [...(node.children ?? []), ...(node.subtasks ?? [])].map(toNode),
})

const createTreeTool = defineTool({
  name: "create_tree",
  description: "Add tasks nested to any depth. ref: an existing task. sibling_type follows orders children.",
  group: "core",
  hint: "writes",
  input: { tree: Node, parent: optional(Ref), child_type: optional(Schema.NullOr(Text)), sibling_type: optional(Text) },
  unlisted: { worker_id: optional(Text), children: optional(Nodes), subtasks: optional(Nodes) },
  listedAs: { tree: ListedTree },
  clearedByNull: ["child_type"],
  *run({ tree, parent, child_type = "contains", sibling_type, worker_id, children = [], subtasks = [] }) {
    const shape = { parent, childType: child_type, siblingType: sibling_type ?? null }
    const { root, tasks, phaseWarnings, tagWarnings } = yield* (yield* AgentTools).createTree(
      yield* callerOf(worker_id),
      toNode({ ...tree, subtasks: [...(tree.subtasks ?? []), ...children, ...subtasks] }),
      shape,
    )
    return {
      root: createdView(root),
      all_ids: tasks,
      count: tasks.length,
      phase_warnings: unlessEmpty(phaseWarnings),
      tag_warnings: unlessEmpty(tagWarnings),
    }
  },
})

const remove = defineTool({
  name: "delete",
  description: "Hide a task, or with obliterate erase it. Children need cascade; another's claim needs force.",
  group: "graph",
  hint: "destroys",
  input: {
    worker_id: Text,
    task: Ref,
    cascade: optional(Switch),
    obliterate: optional(Switch),
    force: optional(Switch),
    reason: optional(Text),
  },
  *run(args) {
    yield* (yield* Agents).delete(yield* callerOf(args.worker_id), args.task, args)
    return { success: true, soft_deleted: !args.obliterate }
  },
})

const rename = defineTool({
  name: "rename",
  description: "Give a task another id. Every reference follows.",
  group: "graph",
  hint: "writes",
  input: { worker_id: Text, task: Ref, new_id: Text },
  run: ({ task, new_id }) =>
    Effect.map(
      AgentTools.use((tools) => tools.rename(task, new_id)),
      (old_id) => ({ success: true, old_id, new_id }),
    ),
})

export const planningTools = [create, createTreeTool, remove, rename]
