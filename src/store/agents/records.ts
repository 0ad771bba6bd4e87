/** Tasks with the fields that agents and people see, and changes to those fields. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { CheckoutColumn, TestedColumn } from "../../graph/checkout.ts"
import { TaskNotFound } from "../../graph/errors.ts"
import type { State } from "../../graph/status.ts"
import { Database, execute, exists, now, type Stored, selectAll, selectNumber } from "../connection/database.ts"
import { lockTasks } from "../connection/locks.ts"
import { among, columnsOf, joined, literal, type Sql, sql, type Value } from "../connection/sql.ts"
import { TotalColumn, totalWhere } from "../spend/cost-totals.ts"
import { eraseTasks } from "../tasks/moves.ts"
import { afterEdgesChanged, afterTasksChanged } from "../tasks/readiness.ts"
import { getTask, OptionalNumber, OptionalText, OutputSchemaColumn, TaskRow } from "../tasks/rows.ts"
import { deadline } from "./deadlines.ts"

const Columns = Schema.Struct({
  ...TaskRow.fields,
  description: OptionalText,
  phase: OptionalText,
  points: OptionalNumber,
  timeEstimateMs: OptionalNumber,
  timeActualMs: OptionalNumber,
  thought: OptionalText,
  returnStatus: OptionalText,
  assignee: OptionalText,
  project: OptionalText,
  verifyCommand: OptionalText,
  dueDate: OptionalText,
  typedTags: OptionalText,
  reopenedAt: OptionalNumber,
  timeout: OptionalNumber,
})

/** A JSON array of text. */
export const ListColumn = Schema.fromJsonString(Schema.Array(Schema.String))

const TaskRecord = Schema.Struct({
  ...Columns.fields,
  returnCategory: Schema.NullOr(TaskRow.fields.category),
  tags: ListColumn,
  neededTags: ListColumn,
  wantedTags: ListColumn,
  metrics: Schema.fromJsonString(Schema.Array(Schema.Number)),
  playbooks: Schema.fromJsonString(Schema.Array(Schema.Array(Schema.String))),
  keptGates: Schema.fromJsonString(Schema.Record(Schema.String, Schema.Unknown)),
  checkout: CheckoutColumn,
  tested: TestedColumn,
  cost: TotalColumn,
  outputSchema: OutputSchemaColumn,
  deadline: OptionalNumber,
})
/** A task of either kind. The columns are explained in the migrations. */
export type TaskRecord = typeof TaskRecord.Type

const columns = sql`${columnsOf(Columns, "t")}, t.return_category AS "returnCategory", COALESCE(t.tags, '[]') AS tags,
  COALESCE(t.needed_tags, '[]') AS "neededTags", COALESCE(t.wanted_tags, '[]') AS "wantedTags",
  COALESCE(t.metrics, '[]') AS metrics, COALESCE(t.playbooks, '[]') AS playbooks, t.checkout, t.tested,
  COALESCE(t.kept_gates, '{}') AS "keptGates", t.output_schema AS "outputSchema", ${deadline} AS deadline,
  ${totalWhere(sql`c.task_num = t.num`)} AS cost`

/** Tasks `t`; `rest` is the statement after the table's name. */
export const selectRecords = (rest: Sql): Stored<Array<TaskRecord>> =>
  selectAll(TaskRecord, sql`SELECT ${columns} FROM snap.tasks t ${rest}`)

/** In order of number, less those that are deleted. */
export const recordsByNum = (nums: ReadonlyArray<number>): Stored<Array<TaskRecord>> =>
  nums.length === 0
    ? Effect.succeed([])
    : selectRecords(sql`WHERE t.num ${among(nums)} AND t.deleted_at IS NULL ORDER BY t.num`)

/** A task as it is now. */
export const reread = (task: Pick<TaskRow, "num" | "id">): Stored<TaskRecord, TaskNotFound> =>
  Effect.flatMap(recordsByNum([task.num]), ([record]) =>
    record === undefined ? Effect.fail(new TaskNotFound({ task: task.id })) : Effect.succeed(record),
  )

/** By id or number. */
export const getRecord = (reference: string): Stored<TaskRecord, TaskNotFound> =>
  Effect.flatMap(getTask(reference), reread)

/** By id only. */
export const findDeleted = (id: string): Stored<TaskRecord | undefined> =>
  Effect.map(selectRecords(sql`WHERE t.id = ${id} AND t.deleted_at IS NOT NULL`), ([record]) => record)

/** A deleted task keeps its id. */
export const isIdTaken = (id: string): Stored<boolean> => exists(sql`SELECT 1 FROM snap.tasks t WHERE t.id = ${id}`)

const columnOfField = {
  title: "title",
  description: "description",
  phase: "phase",
  priority: "priority",
  points: "points",
  timeEstimateMs: "time_estimate_ms",
  tags: "tags",
  neededTags: "needed_tags",
  wantedTags: "wanted_tags",
  thought: "thought",
  metrics: "metrics",
  assignee: "assignee",
  project: "project",
  verifyCommand: "verify_command",
  dueDate: "due_date",
  typedTags: "typed_tags",
  result: "result",
} as const

/** Fields to set. `undefined` leaves one as it is, and `null` clears it. */
export type Fields = {
  readonly [Name in keyof typeof columnOfField]?: (TaskRecord & { result: string | null })[Name] | undefined
}

const assignments = (fields: Fields): Array<readonly [Sql, Value]> => {
  const given = new Map(Object.entries(fields))
  return Object.entries(columnOfField).flatMap(([field, column]) => {
    const value = given.get(field)
    if (value === undefined) return []
    if (value === null || typeof value !== "object") return [[literal(column), value] as const]
    return [[literal(column), value.length === 0 ? null : JSON.stringify(value)] as const]
  })
}

/** Also marks the tasks as updated, even with no fields. */
export const setFields = Effect.fnUntraced(function* (nums: ReadonlyArray<number>, fields: Fields) {
  const settings = assignments(fields).map(([column, value]) => sql`${column} = ${value}`)
  yield* execute(
    sql`UPDATE snap.tasks SET ${joined(", ", [...settings, sql`updated_at = ${yield* now}`])} WHERE num ${among(nums)}`,
  )
})

/** Stores an agent task with no edges and no history, and gives its number. */
export const insertAgentTask = Effect.fnUntraced(function* (
  id: string,
  state: State,
  fields: Fields & { priority: number },
) {
  const time = yield* now
  const given = assignments(fields)
  const num = yield* selectNumber(sql`
    INSERT INTO snap.tasks (id, status, category, created_at, updated_at, ${joined(
      ", ",
      given.map(([column]) => column),
    )})
    VALUES (${id}, ${state.status}, ${state.category}, ${time}, ${time}, ${joined(
      ", ",
      given.map(([, value]) => sql`${value}`),
    )})
    RETURNING num`)
  return Number(num)
})

/** Hides tasks. Their edges stay on record but ask for nothing, so they neither block nor close a cycle. */
export const softDelete = Effect.fnUntraced(function* (
  nums: ReadonlyArray<number>,
  by: string,
  reason: string | undefined,
) {
  yield* lockTasks(nums)
  const time = yield* now
  yield* execute(sql`
    UPDATE snap.tasks SET deleted_at = ${time}, updated_at = ${time}, deleted_by = ${by}, deleted_reason = ${reason}
    WHERE num ${among(nums)}`)
  yield* execute(sql`UPDATE snap.edges SET rule = 'none' WHERE from_num ${among(nums)}`)
  yield* execute(sql`UPDATE snap.edges SET rule = 'none' WHERE to_num ${among(nums)}`)
  yield* afterTasksChanged(nums)
  yield* afterEdgesChanged(nums)
})

/** Removes tasks for good, from the full-text index too. */
export const obliterate = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  if ((yield* Database).dialect === "sqlite") yield* execute(sql`DELETE FROM snap.tasks_fts WHERE rowid ${among(nums)}`)
  yield* eraseTasks(nums)
})

/** Replaces the playbooks that a task remembers. */
export const savePlaybooks = (num: number, playbooks: TaskRecord["playbooks"]): Stored<unknown> =>
  execute(sql`UPDATE snap.tasks SET playbooks = ${JSON.stringify(playbooks)} WHERE num = ${num}`)

/** Replaces a task's copy of its gates. */
export const saveKeptGates = (num: number, gates: TaskRecord["keptGates"]): Stored<unknown> =>
  execute(sql`UPDATE snap.tasks SET kept_gates = ${JSON.stringify(gates)} WHERE num = ${num}`)

/** Notes that a task which had ended has just been taken up again. */
export const markReopened = (num: number): Stored<unknown> =>
  execute(sql`
    UPDATE snap.tasks SET reopened_at = updated_at, error = CASE WHEN timeout IS NULL THEN error END WHERE num = ${num}`)

/** Fills an empty start time, for a task that was completed without being started. */
export const markStarted = (num: number): Stored<unknown> =>
  execute(sql`UPDATE snap.tasks SET started_at = COALESCE(started_at, updated_at) WHERE num = ${num}`)
