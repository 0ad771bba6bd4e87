/** Reads the replies in OpenCode's SQLite database, without their content. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { connectSqlite } from "../../platform/sqlite.ts"

const Message = Schema.Struct({
  /** A subagent's session counts under the one that started it. */
  session: Schema.String,
  directory: Schema.NullOr(Schema.String),
  /** JSON, which may be broken. */
  data: Schema.String,
  /** A JSON array with the token counts of each request that it took. */
  steps: Schema.String,
})
export type OpenCodeRow = typeof Message.Type

const field = (column: string, path: string): string =>
  `CASE WHEN json_valid(${column}) THEN json_extract(${column}, '$.${path}') END`

const withoutContent =
  "CASE WHEN json_valid(m.data) THEN json_remove(m.data, '$.system', '$.content') ELSE '' END AS data"

const messages = `
  SELECT m.session_id, m.id, ${withoutContent},
    (SELECT json_group_array(json_extract(p.data, '$.tokens')) FROM part p
      WHERE p.message_id = m.id AND ${field("p.data", "type")} = 'step-finish') AS steps
  FROM message m WHERE COALESCE(${field("m.data", "role")}, 'assistant') = 'assistant'`

/** The newer table, which some versions fill beside the other. */
const sessionMessages = `
  SELECT m.session_id, m.id, ${withoutContent}, '[]' AS steps FROM session_message m
  WHERE m.type = 'assistant' AND NOT EXISTS (SELECT 1 FROM message other WHERE other.session_id = m.session_id)`

/** Older sessions come first, so that a reply is met before a fork's copy of it. */
const withSessions = (source: string): string => `
  WITH RECURSIVE roots(id, root) AS (
    SELECT id, id FROM session WHERE parent_id IS NULL OR parent_id NOT IN (SELECT id FROM session)
    UNION SELECT s.id, roots.root FROM session s JOIN roots ON s.parent_id = roots.id)
  SELECT COALESCE(roots.root, m.session_id) AS session, s.directory, m.data, m.steps
  FROM (${source}) m LEFT JOIN roots ON roots.id = m.session_id LEFT JOIN session s ON s.id = roots.root
  ORDER BY s.time_created, m.id`

/** `undefined` if the database is not OpenCode's. SQLite may write to the file, so it must be a copy. */
export const openCodeRows = Effect.fnUntraced(function* (copy: string) {
  const client = yield* connectSqlite({ filename: copy, busyTimeout: 0 })
  const tables = new Set((yield* client.unsafe("SELECT name FROM sqlite_master").values).flat())
  if (!["session", "message", "part"].every((name) => tables.has(name))) return undefined
  const source = tables.has("session_message") ? `${messages} UNION ALL ${sessionMessages}` : messages
  return yield* Schema.decodeUnknownEffect(Schema.Array(Message))(yield* client.unsafe(withSessions(source)))
}, Effect.scoped)
