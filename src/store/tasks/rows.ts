/** Reading tasks of either kind. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { TaskNotFound } from "../../graph/errors.ts"
import { categories, hasEnded, hasStopped } from "../../graph/status.ts"
import { type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { allOf, among, byDialect, columnsOf, literal, type Sql, sql } from "../connection/sql.ts"

export const OptionalText = Schema.NullOr(Schema.String)
export const OptionalNumber = Schema.NullOr(Schema.Number)
export const OutputSchemaColumn = Schema.NullOr(Schema.fromJsonString(Schema.Record(Schema.String, Schema.Unknown)))
export const CategoryColumn = Schema.Literals(categories)

/** `category ${stopped}` is `hasStopped`. */
export const stopped: Sql = literal(`IN ('${categories.filter(hasStopped).join("', '")}')`)

/** `category ${notEnded}` is the opposite of `hasEnded`. */
export const notEnded: Sql = literal(`IN ('${categories.filter((category) => !hasEnded(category)).join("', '")}')`)

/** A cancelled code task keeps its lease until its process has stopped, if a clean-up step has to wait for that. */
export const isStopping = (task: Sql): Sql =>
  sql`${task}.lease_until IS NOT NULL AND ${task}.category = 'cancelled' AND ${task}.name IS NOT NULL`

/** For a task that ends. Before the first attempt `due_at` is the start time, which holds if the task comes back. */
export const dropBackoff: Sql = sql`due_at = CASE WHEN attempt = 0 THEN due_at END`

/** What every task has, less its payloads. The columns are explained in the first migration. */
export const TaskRow = Schema.Struct({
  num: Schema.Number,
  id: Schema.String,
  name: OptionalText,
  title: OptionalText,
  status: Schema.String,
  category: CategoryColumn,
  priority: Schema.Number,
  blocked: Schema.Number,
  dueAt: OptionalNumber,
  heldBy: OptionalText,
  pausedBy: OptionalText,
  runId: OptionalText,
  addedBy: OptionalNumber,
  key: OptionalText,
  workerId: OptionalText,
  attempt: Schema.Number,
  claimedAt: OptionalNumber,
  leaseUntil: OptionalNumber,
  pid: OptionalNumber,
  maxRetries: OptionalNumber,
  failures: Schema.Number,
  createdAt: Schema.Number,
  updatedAt: Schema.Number,
  startedAt: OptionalNumber,
  endedAt: OptionalNumber,
  deletedAt: OptionalNumber,
  progress: OptionalText,
})
export type TaskRow = typeof TaskRow.Type

/** The columns of {@link TaskRow}, from `snap.tasks t`. */
export const taskColumns = columnsOf(TaskRow, "t")

/** What a person would call the task: its handler's name or its title. */
export const taskLabel = (task: { readonly name: string | null; readonly title: string | null }): string =>
  task.name ?? task.title ?? ""

const asNumber = (reference: string): number | undefined =>
  /^#?\d{1,15}$/.test(reference) ? Number(reference.replace("#", "")) : undefined

/** Looks tasks up by string id or by number (`12` or `#12`). An exact id wins. Deleted tasks are not found. */
export const findTasks = Effect.fnUntraced(function* (references: ReadonlyArray<string>) {
  const select = (condition: Sql): Stored<Array<TaskRow>> =>
    selectAll(TaskRow, sql`SELECT ${taskColumns} FROM snap.tasks t WHERE ${condition} AND t.deleted_at IS NULL`)
  const found = new Map((yield* select(sql`t.id ${among(references)}`)).map((task) => [task.id, task]))

  const numbered = references.filter((reference) => !found.has(reference) && asNumber(reference) !== undefined)
  if (numbered.length === 0) return found
  const nums = numbered.flatMap((reference) => asNumber(reference) ?? [])
  const byNum = new Map((yield* select(sql`t.num ${among(nums)}`)).map((task) => [task.num, task]))
  for (const reference of numbered) {
    const task = byNum.get(asNumber(reference) ?? 0)
    if (task !== undefined) found.set(reference, task)
  }
  return found
})

export const findTask = (reference: string): Stored<TaskRow | undefined> =>
  Effect.map(findTasks([reference]), (found) => found.get(reference))

export const getTask = (reference: string): Stored<TaskRow, TaskNotFound> =>
  Effect.flatMap(findTask(reference), (task) =>
    task === undefined ? Effect.fail(new TaskNotFound({ task: reference })) : Effect.succeed(task),
  )

/** In order of number. */
export const tasksByNum = (nums: ReadonlyArray<number>): Stored<Array<TaskRow>> =>
  selectAll(TaskRow, sql`SELECT ${taskColumns} FROM snap.tasks t WHERE t.num ${among(nums)} ORDER BY t.num`)

export interface TaskFilter {
  readonly statuses?: ReadonlyArray<string> | undefined
  readonly name?: string | undefined
  readonly runId?: string | undefined
  /** Only tasks with a lower number: the next page. */
  readonly before?: number | undefined
  readonly limit: number
}

/** A pending code task that an engine may claim now. Derived, never stored. */
export const isReadyNow = (time: number) =>
  sql`t.status = 'pending' AND t.blocked = 0 AND (t.due_at IS NULL OR t.due_at <= ${time})`

/** Newest first. The status `ready` selects pending tasks that wait for nothing but a worker. */
export const listTasks = (filter: TaskFilter, time: number): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`
      SELECT ${taskColumns} FROM snap.tasks t
      WHERE ${allOf(
        sql`t.deleted_at IS NULL`,
        filter.statuses !== undefined &&
          sql`t.status ${among(filter.statuses)} OR ${filter.statuses.includes("ready") ? isReadyNow(time) : sql`FALSE`}`,
        filter.name !== undefined && sql`t.name = ${filter.name}`,
        filter.runId !== undefined && sql`t.run_id = ${filter.runId}`,
        filter.before !== undefined && sql`t.num < ${filter.before}`,
      )}
      ORDER BY t.num DESC LIMIT ${filter.limit}`,
  )

/** The status as it is shown: `ready` for a pending task that waits for nothing but a worker. */
export const shownStatus = (task: Pick<TaskRow, "status" | "blocked" | "dueAt">, time: number): string =>
  task.status === "pending" && task.blocked === 0 && (task.dueAt === null || task.dueAt <= time) ? "ready" : task.status

/** A task's encoded values, still sealed. */
export const PayloadRow = Schema.Struct({
  num: Schema.Number,
  input: OptionalText,
  result: OptionalText,
  error: OptionalText,
})
export type PayloadRow = typeof PayloadRow.Type

export const payloadsOf = (nums: ReadonlyArray<number>): Stored<Array<PayloadRow>> =>
  selectAll(PayloadRow, sql`SELECT t.num, t.input, t.result, t.error FROM snap.tasks t WHERE t.num ${among(nums)}`)

const ResultRow = Schema.Struct({ id: Schema.String, bytes: Schema.Number, result: OptionalText })

const resultBytes = byDialect({ sqlite: sql`length(CAST(t.result AS BLOB))`, postgres: sql`octet_length(t.result)` })

/**
 * The sizes and encoded results of those of the tasks that have succeeded, by id. A result is `null` where a task gave
 * none, and all are `null` if together they take over `mostBytes`.
 */
export const resultsOf = (ids: ReadonlyArray<string>, mostBytes = Number.MAX_SAFE_INTEGER) => {
  const succeeded = sql`FROM snap.tasks t WHERE t.id ${among(ids)} AND t.category = 'succeeded'`
  return Effect.map(
    selectAll(
      ResultRow,
      sql`
        SELECT t.id, COALESCE(${resultBytes}, 0) AS bytes,
          CASE WHEN (SELECT SUM(${resultBytes}) ${succeeded}) <= CAST(${mostBytes} AS BIGINT) THEN t.result END AS result
        ${succeeded}`,
    ),
    (rows) => new Map(rows.map((row) => [row.id, row])),
  )
}

/** Those of the tasks that exist and have not ended. */
export const unfinishedAmong = (nums: ReadonlyArray<number>): Stored<ReadonlyArray<number>> =>
  selectNumbers(sql`
    SELECT t.num FROM snap.tasks t
    WHERE t.num ${among(nums)} AND t.category ${notEnded} AND t.deleted_at IS NULL`)

/** The oldest tasks that have not ended. */
export const unfinishedTasks = (count: number): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`SELECT ${taskColumns} FROM snap.tasks t WHERE t.ended_at IS NULL AND t.deleted_at IS NULL ORDER BY t.num LIMIT ${count}`,
  )
