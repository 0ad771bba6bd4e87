/** Choosing tasks by what they are and where they stand. What is ready is read from the front of an index. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Category } from "../../graph/status.ts"
import { exists, type Stored, selectAll } from "../connection/database.ts"
import { allOf, among, byDialect, literal, nothing, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { notEnded } from "../tasks/rows.ts"
import { selectRecords, type TaskRecord } from "./records.ts"
import { childEdges, descendantsOf } from "./relatives.ts"

/** The elements of a JSON array, as a table with the column `value`. */
export const elementsOf = (column: Sql): Sql =>
  byDialect({ sqlite: sql`json_each(${column})`, postgres: sql`json_array_elements_text(CAST(${column} AS json))` })

const hasAny = (column: Sql, tags: ReadonlyArray<string>): Sql =>
  sql`EXISTS (SELECT 1 FROM ${elementsOf(column)} j WHERE j.value ${among(tags)})`

/** The SQL twin of `tagMismatch`, which explains a refusal where this chooses. */
const suits = (tags: ReadonlyArray<string>): Sql => sql`
  (t.needed_tags IS NULL OR NOT EXISTS (SELECT 1 FROM ${elementsOf(sql`t.needed_tags`)} j WHERE NOT (j.value ${among(tags)})))
  AND (COALESCE(t.wanted_tags, '[]') = '[]' OR ${hasAny(sql`t.wanted_tags`, tags)})`

/** Word for word the condition of the two indexes of free agent tasks. */
const isFree = sql`t.name IS NULL AND t.category = 'waiting' AND t.blocked = 0 AND t.worker_id IS NULL AND t.deleted_at IS NULL`

/** Written as a value, which PostgreSQL looks up for each row instead of joining all edges first. */
const isLeaf = sql`(
  SELECT 1 FROM ${childEdges} ${thenJoin} snap.tasks c ON c.num = e.to_num
  WHERE e.from_num = t.num AND e.rule = 'parent' AND c.deleted_at IS NULL LIMIT 1) IS NULL`

const using = (index: string): Sql => byDialect({ sqlite: literal(`INDEXED BY ${index}`), postgres: nothing })

/** All conditions must hold. */
export interface RecordFilter {
  /** Default: agent tasks, and among a parent's children both kinds. */
  readonly kind?: "agent" | "code" | "all" | undefined
  readonly statuses?: ReadonlyArray<string> | undefined
  readonly categories?: ReadonlyArray<Category> | undefined
  readonly phase?: string | undefined
  readonly project?: string | undefined
  /** Waiting, held by nobody, with no open blocker and no children. */
  readonly ready?: boolean | undefined
  /** Waiting, with an open blocker. */
  readonly blocked?: boolean | undefined
  readonly claimed?: boolean | undefined
  readonly owner?: string | undefined
  /** A task's number, or `null` for tasks with no parent. */
  readonly parent?: number | null | undefined
  /** With `parent`: at any depth. */
  readonly recursive?: boolean | undefined
  /** Only what a worker with these tags may claim. */
  readonly workerTags?: ReadonlyArray<string> | undefined
  readonly tagsAny?: ReadonlyArray<string> | undefined
  readonly tagsAll?: ReadonlyArray<string> | undefined
  readonly updatedSince?: number | undefined
  readonly updatedBefore?: number | undefined
}

const isHeld = sql`t.worker_id IS NOT NULL AND t.ended_at IS NULL`

const kindOf = (filter: RecordFilter) => filter.kind ?? (typeof filter.parent === "number" ? "all" : "agent")

/** A filter as a condition on tasks `t`. */
export const conditionOf = (filter: RecordFilter): Sql => {
  const { parent, tagsAny = [], tagsAll = [] } = filter
  const kind = kindOf(filter)
  return allOf(
    sql`t.deleted_at IS NULL`,
    kind !== "all" && (kind === "agent" ? sql`t.name IS NULL` : sql`t.name IS NOT NULL`),
    filter.statuses && sql`t.status ${among(filter.statuses)}`,
    filter.categories && sql`t.category ${among(filter.categories)}`,
    filter.phase !== undefined && sql`t.phase = ${filter.phase}`,
    filter.project !== undefined && sql`t.project = ${filter.project}`,
    filter.ready && sql`${isFree} AND ${isLeaf}`,
    filter.blocked && sql`t.category = 'waiting' AND t.blocked = 1`,
    filter.claimed && isHeld,
    filter.owner !== undefined && sql`t.worker_id = ${filter.owner} AND ${isHeld}`,
    parent === null && sql`NOT EXISTS (SELECT 1 FROM snap.edges e WHERE e.to_num = t.num AND e.rule = 'parent')`,
    typeof parent === "number" &&
      sql`t.num IN (${filter.recursive ? descendantsOf(parent) : sql`SELECT e.to_num FROM ${childEdges} WHERE e.from_num = ${parent} AND e.rule = 'parent'`})`,
    filter.workerTags && suits(filter.workerTags),
    tagsAny.length > 0 && hasAny(sql`t.tags`, tagsAny),
    ...tagsAll.map((tag) => hasAny(sql`t.tags`, [tag])),
    filter.updatedSince !== undefined && sql`t.updated_at >= ${filter.updatedSince}`,
    filter.updatedBefore !== undefined && sql`t.updated_at < ${filter.updatedBefore}`,
  )
}

/** Which part of a list to give, in which order. */
export interface Page {
  /** Default: newest first; what is ready by priority, and what is claimed by the oldest claim. */
  readonly sortBy?: "priority" | "created_at" | "updated_at" | undefined
  readonly ascending?: boolean | undefined
  /** Default: all. */
  readonly limit?: number | undefined
  readonly offset?: number | undefined
}

/** The statement behind {@link listRecords}, after the table's name. */
export const listClause = (filter: RecordFilter, page: Page): Sql => {
  const sortBy = page.sortBy ?? (filter.ready ? "priority" : filter.claimed ? undefined : "created_at")
  // Code tasks have no index by time, and are numbered in the order of their making.
  const byAge = filter.ready || kindOf(filter) === "agent" ? ["created_at", "num"] : ["num"]
  const keys = sortBy === undefined ? ["claimed_at", "num"] : sortBy === "created_at" ? byAge : [sortBy, ...byAge]
  const direction = (page.ascending ?? sortBy === undefined) ? "ASC" : "DESC"
  const isNarrow = typeof filter.parent === "number"
  const index = filter.ready
    ? "snap_tasks_agent_ready"
    : filter.claimed && kindOf(filter) === "agent" && "snap_tasks_agent_holder"
  return sql`${index && !isNarrow ? using(index) : nothing} WHERE ${conditionOf(filter)}
    ORDER BY ${literal(keys.map((key) => `t.${key} ${direction}`).join(", "))}
    LIMIT ${(page.limit ?? 2 ** 31 - 2) + 1} OFFSET ${page.offset ?? 0}`
}

/** A page of tasks, and whether more follow. */
export const listRecords = (
  filter: RecordFilter,
  page: Page = {},
): Stored<{ tasks: Array<TaskRecord>; hasMore: boolean }> =>
  Effect.map(selectRecords(listClause(filter, page)), (found) => ({
    tasks: found.slice(0, page.limit),
    hasMore: page.limit !== undefined && found.length > page.limit,
  }))

/** The agent tasks that a worker holds, oldest claim first. */
export const heldBy = (workerId: string): Stored<Array<TaskRecord>> =>
  Effect.map(listRecords({ owner: workerId, claimed: true }), ({ tasks }) => tasks)

/** Who is looking for work, and for which. */
export interface Seeker {
  /** Tasks with another assignee are passed over. */
  readonly name: string | undefined
  readonly tags: ReadonlyArray<string>
  /** `leaves`: only tasks with no children. `parents first`: any task whose parent has been started. */
  readonly order: "leaves" | "parents first"
  readonly filter?: Pick<RecordFilter, "parent" | "phase" | "tagsAny"> | undefined
}

const hasStartedParent = sql`COALESCE((
  SELECT p.category FROM snap.edges e ${thenJoin} snap.tasks p ON p.num = e.from_num
  WHERE e.to_num = t.num AND e.rule = 'parent'), 'active') IN ('active', 'succeeded')`

/** The statement behind {@link nextCandidates}, after the table's name. */
export const candidatesClause = (seeker: Seeker, count: number, skip: number): Sql => sql`
  ${using("snap_tasks_agent_next")} WHERE ${allOf(
    isFree,
    sql`t.assignee IS NULL OR t.assignee = ${seeker.name}`,
    seeker.order === "leaves" ? isLeaf : hasStartedParent,
    conditionOf({ ...seeker.filter, recursive: true, workerTags: seeker.tags }),
  )}
  ORDER BY t.priority DESC, t.num LIMIT ${count} OFFSET ${skip}`

/** The free tasks that suit a seeker: highest priority, then oldest. */
export const nextCandidates = (seeker: Seeker, count: number, skip: number): Stored<Array<TaskRecord>> =>
  selectRecords(candidatesClause(seeker, count, skip))

/** The tasks that were assigned to a seeker and can start, in the same order. */
export const assignedTo = ({ name, filter }: Seeker): Stored<Array<TaskRecord>> =>
  selectRecords(sql`
    ${using("snap_tasks_agent_holder")}
    WHERE t.name IS NULL AND t.worker_id = ${name} AND t.category = 'waiting' AND t.blocked = 0
      AND ${conditionOf({ ...filter, recursive: true })}
    ORDER BY t.priority DESC, t.num`)

/** The ready tasks that a seeker is passed over for, because of their tags or their assignee. */
export const unsuitedTo = ({ name, tags, filter }: Omit<Seeker, "order">, limit: number): Stored<Array<TaskRecord>> =>
  selectRecords(sql`
    WHERE ${conditionOf({ ...filter, recursive: true, ready: true })}
      AND (NOT (${suits(tags)}) OR t.assignee <> ${name})
    ORDER BY t.priority DESC, t.num LIMIT ${limit}`)

/** The unfinished tasks that nothing blocks, and whose children have all ended. */
export const closableParents = (filter: RecordFilter, limit: number): Stored<Array<TaskRecord>> => {
  // The parent that a filter names is the one most likely to be closed next.
  const chosen = sql`(${conditionOf(filter)}) OR t.num = ${filter.parent ?? 0}`
  return selectRecords(sql`
    WHERE t.name IS NULL AND t.category IN ('waiting', 'active') AND t.blocked = 0 AND (${chosen}) AND NOT (${isLeaf})
      AND NOT EXISTS (
        SELECT 1 FROM ${childEdges} ${thenJoin} snap.tasks c ON c.num = e.to_num
        WHERE e.from_num = t.num AND e.rule = 'parent' AND c.category ${notEnded})
    ORDER BY t.priority DESC, t.num LIMIT ${limit}`)
}

/** Whether any agent task is in a status. */
export const isStatusInUse = (status: string): Stored<boolean> =>
  exists(sql`SELECT 1 FROM snap.tasks t WHERE t.name IS NULL AND t.status = ${status}`)

const Totals = Schema.Struct({
  status: Schema.String,
  category: Schema.String,
  count: Schema.Number,
  points: Schema.Number,
  estimatedMs: Schema.Number,
  actualMs: Schema.Number,
  nanoUsd: Schema.Number,
})

const total = (value: Sql): Sql => sql`CAST(COALESCE(SUM(${value}), 0) AS BIGINT)`

/** Sums over the agent tasks of each status. */
export const totalsByStatus: Stored<Array<typeof Totals.Type>> = selectAll(
  Totals,
  sql`
    SELECT t.status, t.category, COUNT(*) AS count, ${total(sql`t.points`)} AS points,
      ${total(sql`t.time_estimate_ms`)} AS "estimatedMs", ${total(sql`t.time_actual_ms`)} AS "actualMs",
      ${total(sql`(SELECT SUM(c.nano_usd) FROM snap.costs c WHERE c.task_num = t.num)`)} AS "nanoUsd"
    FROM snap.tasks t WHERE t.name IS NULL AND t.deleted_at IS NULL GROUP BY 1, 2 ORDER BY 1`,
)

/** The counters of every agent task that has any. */
export const allMetrics: Stored<Array<ReadonlyArray<number>>> = Effect.map(
  selectAll(
    Schema.Struct({ metrics: Schema.fromJsonString(Schema.Array(Schema.Number)) }),
    sql`SELECT t.metrics FROM snap.tasks t WHERE t.name IS NULL AND t.deleted_at IS NULL AND t.metrics IS NOT NULL`,
  ),
  (rows) => rows.map((row) => row.metrics),
)
