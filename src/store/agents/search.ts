/** Full-text search of agent tasks and text attachments. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Database, execute, exists, type Stored, selectAll } from "../connection/database.ts"
import { allOf, byDialect, literal, type Sql, sql } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"
import { searchVectors } from "../migrations/2-agents.ts"
import { OptionalText } from "../tasks/rows.ts"
import { type Expression, toFts5, toTsquery } from "./search-syntax.ts"

const unindexed = sql`FROM snap.tasks INDEXED BY snap_tasks_unsearchable WHERE name IS NULL AND searchable IS NULL`

/** Adds to SQLite's index the tasks that are new or reworded, so that no other write has to. */
export const catchUpIndex: Stored<void> = Effect.gen(function* () {
  if ((yield* Database).dialect !== "sqlite" || !(yield* exists(sql`SELECT 1 ${unindexed}`))) return
  yield* transaction(
    "graph",
    Effect.andThen(
      execute(
        sql`INSERT OR REPLACE INTO snap.tasks_fts (rowid, task_id, title, description) SELECT num, id, title, description ${unindexed}`,
      ),
      execute(sql`UPDATE snap.tasks SET searchable = 1 WHERE num IN (SELECT num ${unindexed})`),
    ),
  )
})

const tsquery = (expression: Expression): Sql => sql`to_tsquery('simple', ${toTsquery(expression)})`

const headline = (column: Sql): Sql =>
  sql`ts_headline('simple', left(${column}, 100000), asked, 'StartSel=<mark>, StopSel=</mark>, MaxWords=32, MinWords=16, ShortWord=0')`

const snippet = (table: Sql, column: number): Sql => sql`snippet(${table}, ${column}, '<mark>', '</mark>', '...', 32)`

const shown = (status: string | undefined): Sql =>
  allOf(sql`t.deleted_at IS NULL`, status !== undefined && sql`t.status = ${status}`)

const TaskHit = Schema.Struct({
  num: Schema.Number,
  score: Schema.Number,
  title: OptionalText,
  description: OptionalText,
})

/** Best first, which is the lowest score. `title` and `description` are snippets. */
export const searchTasks = (
  expression: Expression,
  status: string | undefined,
  limit: number,
): Stored<Array<typeof TaskHit.Type>> =>
  selectAll(
    TaskHit,
    byDialect({
      sqlite: sql`
        SELECT t.num, f.rank AS score, ${snippet(sql`snap.tasks_fts`, 1)} AS title, ${snippet(sql`snap.tasks_fts`, 2)} AS description
        FROM snap.tasks_fts f CROSS JOIN snap.tasks t ON t.num = f.rowid
        WHERE snap.tasks_fts MATCH ${toFts5(expression)} AND t.name IS NULL AND ${shown(status)} ORDER BY f.rank LIMIT ${limit}`,
      postgres: sql`
        SELECT t.num, -CAST(ts_rank(${literal(searchVectors.task)}, asked) AS DOUBLE PRECISION) AS score,
          ${headline(sql`t.title`)} AS title, ${headline(sql`t.description`)} AS description
        FROM snap.tasks t, ${tsquery(expression)} asked
        WHERE t.name IS NULL AND ${literal(searchVectors.task)} @@ asked AND ${shown(status)} ORDER BY score, t.num LIMIT ${limit}`,
    }),
  )

const AttachmentHit = Schema.Struct({
  num: Schema.Number,
  type: Schema.String,
  sequence: Schema.Number,
  name: Schema.String,
  snippet: Schema.String,
})

/** Newest first. */
export const searchAttachments = (
  expression: Expression,
  status: string | undefined,
  limit: number,
): Stored<Array<typeof AttachmentHit.Type>> =>
  selectAll(
    AttachmentHit,
    byDialect({
      sqlite: sql`
        SELECT t.num, a.type, a.sequence, a.name, ${snippet(sql`snap.attachments_fts`, 4)} AS snippet
        FROM snap.attachments_fts f CROSS JOIN snap.attachments a ON a.id = f.rowid CROSS JOIN snap.tasks t ON t.num = a.task_num
        WHERE snap.attachments_fts MATCH ${toFts5(expression)} AND ${shown(status)} ORDER BY f.rowid DESC LIMIT ${limit}`,
      postgres: sql`
        SELECT a.task_num AS num, a.type, a.sequence, a.name, ${headline(sql`a.content`)} AS snippet
        FROM snap.attachments a, ${tsquery(expression)} asked
        WHERE a.mime LIKE 'text/%' AND ${literal(searchVectors.attachment)} @@ asked
          AND EXISTS (SELECT 1 FROM snap.tasks t WHERE t.num = a.task_num AND ${shown(status)})
        ORDER BY a.id DESC LIMIT ${limit}`,
    }),
  )
