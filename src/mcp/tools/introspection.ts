/** SQL, and what there is to know about the project's rules. */

import * as Schema from "effect/Schema"
import { AgentTools } from "../../agents/agent-tools.ts"
import { type NamedFile, Project } from "../../agents/project.ts"
import { csvTable } from "../../values/csv.ts"
import { optional, Switch, Text } from "../arguments.ts"
import { recordTable } from "../markdown.ts"
import { getSkill, listSkills } from "../skills.ts"
import { defineTool } from "../tool.ts"
import { longestList } from "./reading.ts"

const queryTool = defineTool({
  name: "query",
  description:
    "Run one read-only SELECT on the tables of get_schema, with ? for params. Stops after 5 s. limit: default 100, at most 1000.",
  group: "graph",
  hint: "reads",
  input: {
    sql: Text,
    params: optional(Schema.Array(Schema.Union([Text, Schema.Finite, Switch, Schema.Null]))),
    limit: optional(Schema.Int),
    format: optional(Schema.Literals(["json", "csv", "markdown", "md"])),
  },
  *run({ sql, params, format = "json", ...args }) {
    const limit = Math.max(1, Math.min(longestList, args.limit ?? 100))
    const { columns, rows, truncated } = yield* (yield* AgentTools).query(sql, params, limit)
    if (format === "json") return { columns, rows, row_count: rows.length, truncated, limit }
    const cells = rows.map((row) => columns.map((column) => row[column]))
    const table = format === "csv" ? csvTable(columns, cells) : recordTable(columns, rows)
    return truncated ? `${table}\n\n(Truncated at ${limit} rows.)` : table
  },
})

const getSchema = defineTool({
  name: "get_schema",
  description: "Describe the tables that query sees, or one of them.",
  group: "graph",
  hint: "reads",
  input: { table: optional(Text), include_sql: optional(Switch) },
  *run({ table, include_sql }) {
    const tools = yield* AgentTools
    const all = yield* tools.describeTables(include_sql)
    const tables = all.filter(({ name }) => table === undefined || name === table.toLowerCase())
    if (tables.length === 0)
      return { error: `There is no table "${table}".`, available_tables: all.map(({ name }) => name) }
    return {
      [`${(yield* tools.database).dialect}_version`]: yield* tools.databaseVersion,
      table_count: tables.length,
      tables,
    }
  },
})

/** Playbooks or overlays, by name. */
export const namedView = (files: ReadonlyMap<string, NamedFile>) =>
  [...files]
    .map(([name, { file }]) => ({ name, description: file.description ?? null }))
    .sort((a, b) => (a.name < b.name ? -1 : 1))

const listWorkflows = defineTool({
  name: "list_workflows",
  description: "List the workflows and overlays that connect takes.",
  group: "graph",
  hint: "reads",
  input: {},
  run: () =>
    Project.useSync(({ playbooks, overlays }) => ({
      count: playbooks.size,
      workflows: namedView(playbooks),
      overlays: namedView(overlays),
    })),
})

const listSkillsTool = defineTool({
  name: "list_skills",
  description: "List the guides to working here.",
  group: "graph",
  hint: "reads",
  input: {},
  run: () => listSkills,
})

const getSkillTool = defineTool({
  name: "get_skill",
  description: "Read a guide. Start with basics.",
  group: "graph",
  hint: "reads",
  input: { name: Text },
  run: ({ name }) => getSkill(name),
})

export const introspectionTools = [queryTool, getSchema, listWorkflows, listSkillsTool, getSkillTool]
