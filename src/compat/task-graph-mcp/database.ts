/** Reading task-graph-mcp's `tasks.db`, whose tables are those of a snapshot. */
import { fromSnapshot, plainTables } from "../../transfer/from-snapshot.ts"
import type { DatabaseReader } from "../../transfer/importers.ts"

export const taskGraphDatabase: DatabaseReader = {
  tool: "task-graph-mcp",
  kind: "task-graph database",
  isNumbered: false,
  recognises: (columns) => ["id", "title", "status", "worker_id"].every((name) => columns.includes(name)),
  tables: plainTables,
  read: (file, name, vocabulary) => fromSnapshot(file, name, vocabulary, Date.now()),
}
