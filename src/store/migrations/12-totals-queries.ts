/**
 * The queries on running totals. SQLite runs them as they are. On PostgreSQL the migration stores them as functions,
 * since planning one takes far longer than running it and only a function keeps its plan behind any pooler. To change
 * a query, write a new migration. Conditions that always hold, such as `id > 0`, let PostgreSQL use an index.
 */
import { byDialect, literal, type Sql, sql, thenJoin } from "../connection/sql.ts"

/** Pairs of each `num` that `starts` selects, as `start`, with its own `num` and those of all tasks above it. */
const ancestry = (starts: Sql): Sql => sql`
  WITH RECURSIVE family(start, num) AS (
    SELECT num, num FROM (${starts}) starts
    UNION SELECT family.start, CASE WHEN way.to_parent = 1
      THEN (SELECT e.from_num FROM snap.edges e WHERE e.to_num = family.num AND e.rule = 'parent')
      ELSE (SELECT t.added_by FROM snap.tasks t WHERE t.num = family.num) END
    FROM family, (SELECT 1 AS to_parent UNION ALL SELECT 0) way WHERE family.num IS NOT NULL)
  SELECT start, num FROM family WHERE num IS NOT NULL`

const children = (family: Sql, union: Sql): Sql => sql`
  SELECT e.to_num FROM ${family} snap.edges e WHERE e.from_num = family.num AND e.rule = 'parent'
  ${union} SELECT t.num FROM ${family} snap.tasks t WHERE t.added_by = family.num`

const coveredTasks = sql`
  WITH RECURSIVE family(num) AS (SELECT b.task_num UNION ${byDialect({
    sqlite: children(sql`family,`, sql`UNION`),
    postgres: sql`SELECT below.* FROM family, LATERAL (${children(sql``, sql`UNION ALL`)}) below`,
  })})
  SELECT num FROM family`

const anyTaskBudget = sql`EXISTS (SELECT 1 FROM snap.budgets any_task WHERE any_task.task_num > 0)`

/** Selects every `scope` whose budget, if it has one, a task's spending counts against. */
export const scopesOver = (num: Sql): Sql => sql`
  SELECT 'day' AS scope UNION ALL SELECT 'month'
  UNION ALL SELECT 'run:' || t.run_id FROM snap.tasks t WHERE t.num = ${num} AND t.run_id IS NOT NULL
  UNION ALL SELECT 'task:' || above.num FROM (${ancestry(sql`SELECT CAST(${num} AS BIGINT) AS num WHERE ${anyTaskBudget}`)}) above`

const startOf = (period: "day" | "month"): Sql =>
  byDialect({
    sqlite: literal(`CAST(strftime('%s', 'now', 'start of ${period}') AS BIGINT) * 1000`),
    postgres: literal(
      `CAST(EXTRACT(EPOCH FROM date_trunc('${period}', statement_timestamp() AT TIME ZONE 'UTC')) AS BIGINT) * 1000`,
    ),
  })

const changes = sql`
  SELECT c.at, c.task_num, c.run_id, c.nano_usd AS spent, 0 AS reserved FROM snap.cost_changes c WHERE c.id > 0`

/** They are few, one for each call that is under way, so they need no total. */
const reservations = sql`
  SELECT 0, r.task_num, (SELECT t.run_id FROM snap.tasks t WHERE t.num = r.task_num), 0, r.nano_usd
  FROM snap.reservations r WHERE r.task_num > 0`

/** Defines `shares`: what the `amounts` add to each scope. Tasks' scopes are left out unless `forTasks` holds. */
const shares = (amounts: Sql, forTasks: Sql): Sql => sql`
  periods AS MATERIALIZED (SELECT 'day' AS scope, ${startOf("day")} AS since UNION ALL SELECT 'month', ${startOf("month")}),
  amounts AS MATERIALIZED (${amounts}),
  shares AS MATERIALIZED (
    SELECT scope, SUM(spent) AS spent, SUM(reserved) AS reserved, COUNT(*) - COUNT(spent) AS reshaped FROM (
      SELECT p.scope, CASE WHEN a.at >= p.since THEN COALESCE(a.spent, 0) ELSE 0 END AS spent, a.reserved
      FROM periods p, amounts a
      UNION ALL SELECT 'run:' || a.run_id, COALESCE(a.spent, 0), a.reserved FROM amounts a WHERE a.run_id IS NOT NULL
      UNION ALL SELECT 'task:' || above.num, a.spent, a.reserved
      FROM (${ancestry(sql`SELECT a.task_num AS num FROM amounts a WHERE ${forTasks}`)}) above
      JOIN amounts a ON a.task_num = above.start
    ) shared GROUP BY scope)`

const since = sql`COALESCE((SELECT p.since FROM periods p WHERE p.scope = b.scope), 0)`

const ledgerSum = (condition: Sql): Sql =>
  sql`(SELECT COALESCE(SUM(c.nano_usd), 0) FROM snap.costs c WHERE ${condition})`

/** Of the budget `b`, whose row of `shares` is `s`. The ledger is read only if there is no total that still holds. */
const spent = sql`CAST(COALESCE(
  (SELECT o.nano_usd + COALESCE(s.spent, 0) FROM snap.budget_totals o
    WHERE o.scope = b.scope AND o.since = ${since} AND COALESCE(s.reshaped, 0) = 0),
  CASE
    WHEN b.scope IN ('day', 'month') THEN ${ledgerSum(sql`c.at >= ${since}`)}
    WHEN b.scope LIKE 'run:%' THEN ${ledgerSum(sql`c.run_id = SUBSTR(b.scope, 5)`)}
    ELSE ${ledgerSum(
      byDialect({
        sqlite: sql`c.task_num IN (${coveredTasks})`,
        postgres: sql`c.task_num = ANY(ARRAY(${coveredTasks}))`,
      }),
    )}
  END) AS BIGINT)`

/** Selects the `scope`, `limit`, `spent` and `reserved` of the budgets `b` that a WHERE clause chooses. */
export const budgetUse = (choice: Sql): Sql => sql`
  WITH chosen AS MATERIALIZED (SELECT b.scope, b.task_num, b.nano_usd FROM snap.budgets b ${choice}),
    ${shares(sql`${changes} UNION ALL ${reservations}`, sql`EXISTS (SELECT 1 FROM chosen WHERE chosen.task_num > 0)`)}
  SELECT b.scope, b.nano_usd AS "limit", ${spent} AS spent, CAST(COALESCE(s.reserved, 0) AS BIGINT) AS reserved
  FROM chosen b LEFT JOIN shares s ON s.scope = b.scope`

const changedScopes = shares(
  changes,
  sql`${anyTaskBudget} OR EXISTS (SELECT 1 FROM snap.budget_totals o WHERE o.scope > 't')`,
)

const storeTotals = sql`
  INSERT INTO snap.budget_totals (scope, since, nano_usd)
  SELECT b.scope, ${since}, ${spent} FROM shares s ${thenJoin} snap.budgets b ON b.scope = s.scope WHERE TRUE
  ON CONFLICT (scope) DO UPDATE SET since = excluded.since, nano_usd = excluded.nano_usd`

const dropUnusedTotals = sql`
  DELETE FROM snap.budget_totals WHERE scope IN (
    SELECT s.scope FROM shares s WHERE (SELECT 1 FROM snap.budgets b WHERE b.scope = s.scope) IS NULL)`

const dropChanges = sql`DELETE FROM snap.cost_changes WHERE id > 0`

/** Moves the changes into the totals. On PostgreSQL others go on writing, so it must be one statement there. */
export const fold = {
  sqlite: [sql`WITH ${changedScopes} ${storeTotals}`, sql`WITH ${changedScopes} ${dropUnusedTotals}`, dropChanges],
  postgres: sql`WITH ${changedScopes}, stored AS (${storeTotals}), dropped AS (${dropUnusedTotals}) ${dropChanges}`,
}
