/** A task's family: a task is below its parent, and below the task whose handler added it. */
import { byDialect, type Sql, sql } from "../connection/sql.ts"

/** PostgreSQL lets a recursive query name itself once, and SQLite has no LATERAL. */
const walk = (start: Sql, steps: readonly [(from: Sql) => Sql, (from: Sql) => Sql]): Sql => sql`
  WITH RECURSIVE family(num) AS (${start} UNION ${byDialect({
    sqlite: sql`${steps[0](sql`family,`)} UNION ${steps[1](sql`family,`)}`,
    postgres: sql`SELECT next.* FROM family, LATERAL (${steps[0](sql``)} UNION ALL ${steps[1](sql``)}) next`,
  })})
  SELECT num FROM family`

/** A subquery: the numbers that `start` selects, and those of all tasks below them. */
export const withDescendants = (start: Sql): Sql =>
  walk(start, [
    (family) => sql`SELECT e.to_num FROM ${family} snap.edges e WHERE e.from_num = family.num AND e.rule = 'parent'`,
    (family) => sql`SELECT t.num FROM ${family} snap.tasks t WHERE t.added_by = family.num`,
  ])

const toParent = (family: Sql): Sql =>
  sql`SELECT e.from_num FROM ${family} snap.edges e WHERE e.to_num = family.num AND e.rule = 'parent'`

/** As {@link withAncestors}, but only those that wait for the task below: parents, and callers of `ctx.add`. */
export const withWaitingAncestors = (start: Sql): Sql =>
  walk(start, [
    toParent,
    (family) => sql`
      SELECT t.added_by FROM ${family} snap.tasks t WHERE t.num = family.num
        AND EXISTS (SELECT 1 FROM snap.edges e WHERE e.from_num = t.num AND e.to_num = t.added_by)`,
  ])

/** A subquery: the numbers that `start` selects, and those of all tasks above them. */
export const withAncestors = (start: Sql): Sql =>
  walk(start, [
    toParent,
    (family) => sql`SELECT t.added_by FROM ${family} snap.tasks t WHERE t.num = family.num AND t.added_by IS NOT NULL`,
  ])

export const theTask = (num: number): Sql => sql`SELECT CAST(${num} AS BIGINT)`
