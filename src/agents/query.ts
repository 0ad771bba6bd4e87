/** Users' own read-only SQL. */
import * as Effect from "effect/Effect"
import { runQuery } from "../store/agents/query.ts"
import { checkedSelect } from "../store/agents/user-sql.ts"
import { fullTextTables, selectOf, views } from "../store/agents/views.ts"
import { Database } from "../store/connection/database.ts"
import { invalid } from "./refusal.ts"

/** Runs one SELECT on the documented tables. Any fault in it, and running too long, is a refusal. */
export const query = Effect.fnUntraced(function* (
  text: string,
  given: ReadonlyArray<string | number | boolean | null> = [],
  limit = 100,
) {
  const { dialect } = yield* Database
  const select = yield* Effect.try({
    try: () => checkedSelect(text, dialect),
    catch: (error) => invalid("sql", error instanceof Error ? error.message : String(error)),
  })
  const params = given.map((param) => (typeof param === "boolean" ? Number(param) : param))
  const reply = yield* runQuery({ select, params, limit })
  return "problem" in reply ? yield* invalid("sql", reply.problem) : reply
})

const referenced: Readonly<Record<string, string>> = {
  task_id: "tasks.id",
  from_task_id: "tasks.id",
  to_task_id: "tasks.id",
}

/** The tables that {@link query} sees, by name. */
export const describeTables = Effect.fnUntraced(function* (includeSql = false) {
  const { dialect, schema } = yield* Database
  const described = views.map((view) => {
    const keys = view.columns.flatMap(({ name }) => {
      const references = referenced[name]
      return references ? [{ from: name, references, on_delete: "CASCADE", on_update: "CASCADE" }] : []
    })
    return {
      name: view.name,
      type: "view",
      columns: view.columns.map(({ name, type, role }) => ({
        name,
        type,
        nullable: role === undefined,
        primary_key: role === "key",
        default: null,
      })),
      ...(keys.length > 0 && { foreign_keys: keys }),
      ...(includeSql && { sql: `CREATE VIEW ${view.name} AS ${selectOf(view, dialect, schema)}` }),
    }
  })
  const fullText = Object.entries(dialect === "sqlite" ? fullTextTables : {}).map(([name, columns]) => ({
    name,
    type: "table",
    columns: columns.map((column) => ({
      name: column,
      type: "TEXT",
      nullable: true,
      primary_key: false,
      default: null,
    })),
    ...(includeSql && { sql: `CREATE VIRTUAL TABLE ${name} USING fts5 (${columns.join(", ")})` }),
  }))
  return [...described, ...fullText].sort((a, b) => (a.name < b.name ? -1 : 1))
})
