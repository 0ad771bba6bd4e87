import { expect, test } from "bun:test"
import { candidatesClause, listClause } from "../../src/store/agents/lists.ts"
import { execute } from "../../src/store/connection/database.ts"
import { sql } from "../../src/store/connection/sql.ts"
import { dialects, newDatabase } from "../support/database.ts"

test.each(dialects)("on %s, what is ready is read from the front of an index, with no sort", async (dialect) => {
  await using database = await newDatabase(dialect)
  await database.query(`
    INSERT INTO snap.tasks (id, title, status, category, priority, blocked, created_at, updated_at)
    WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
    SELECT 't' || i, 'T', 'pending', 'waiting', i % 10, i % 2, i, i FROM n`)
  if (dialect === "postgres") await database.query("ANALYZE snap.tasks")
  const explain = dialect === "sqlite" ? sql`EXPLAIN QUERY PLAN` : sql`EXPLAIN`
  for (const [index, clause] of [
    ["snap_tasks_agent_next", candidatesClause({ name: "ann", tags: ["a"], order: "leaves" }, 1, 0)],
    ["snap_tasks_agent_ready", listClause({ ready: true }, { limit: 50 })],
  ]) {
    const plan = JSON.stringify(await database.run(execute(sql`${explain} SELECT t.title FROM snap.tasks t ${clause}`)))
    expect(plan).toContain(index)
    expect(plan).not.toMatch(/TEMP B-TREE FOR ORDER|Sort/)
  }
})
