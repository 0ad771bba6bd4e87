/** How snap's tables appear in a snapshot: task-graph-mcp's layout, and what snap adds to it. */
import { categoryOfStatus } from "../agents/statuses.ts"
import { builtInEdgeTypes } from "../graph/edges.ts"
import { codeCategories } from "../graph/status.ts"
import { carriedTables } from "../store/transfer/tables.ts"

/** The version of task-graph-mcp's layout. */
export const layoutVersion = 3

/** The task column that each tag table repeats. */
export const tagTables = {
  task_tags: "tags",
  task_needed_tags: "needed_tags",
  task_wanted_tags: "wanted_tags",
} as const

/** Tables that task-graph's layout has no counterpart of. Each is written as it is, under `snap_NAME`. */
export const ownTables: ReadonlyArray<string> = Object.keys(carriedTables).filter(
  (table) => !["tasks", "edges", "events", "attachments"].includes(table),
)

/** Every table of a snapshot, with the fields that its rows are sorted and told apart by. */
export const snapshotKeys: Readonly<Record<string, ReadonlyArray<string>>> = {
  tasks: ["id"],
  dependencies: ["from_task_id", "to_task_id", "dep_type"],
  attachments: ["task_id", "attachment_type", "sequence"],
  ...Object.fromEntries(Object.keys(tagTables).map((table) => [table, ["task_id", "tag"]])),
  task_sequence: ["id"],
  ...Object.fromEntries(ownTables.map((table) => [`snap_${table}`, carriedTables[table]?.key ?? []])),
}

const codeStatuses = new Map<string, string>(Object.entries(codeCategories))
const edgeTypes = new Map<string, string>(Object.entries(builtInEdgeTypes))

/** A snapshot states a category only where it is not this, so that editing a status in the file just works. */
export const usualCategory = (status: string, isCode: boolean): string | undefined =>
  isCode ? codeStatuses.get(status) : categoryOfStatus(status)

/** A snapshot states an edge's rule only where it is not this. */
export const usualRule = (type: string): string | undefined => edgeTypes.get(type)
