/** The rows of a snapshot, in every form that task-graph-mcp has written or stored them. */
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { firstProblem } from "../agents/schema-problem.ts"
import { inputError } from "../input/error.ts"

const maybe = <S extends Schema.Top>(schema: S) => Schema.optional(Schema.NullOr(schema))

const Text = maybe(Schema.String)
const Id = Schema.Union([Schema.NonEmptyString, Schema.Int])
/** A live database has its priorities as text. */
const Figure = Schema.Union([
  Schema.Finite,
  Schema.String.check(Schema.isPattern(/^\s*-?\d+(\.\d+)?\s*$/, { expected: "a number" })),
])
const Amount = maybe(Figure)
const Names = Schema.Array(Schema.String)
const Tags = maybe(Schema.Union([Names, Schema.Literal(""), Schema.fromJsonString(Schema.NullOr(Names))]))

/** A row of one of snap's own tables, or the columns that task-graph's layout has no place for. */
export const Cells = Schema.Record(Schema.String, Schema.NullOr(Schema.Union([Schema.String, Schema.Finite])))

/** A task, as exported or as stored. */
export const TaskEntry = Schema.Struct({
  id: Id,
  title: Text,
  description: Text,
  status: maybe(Schema.NonEmptyString),
  phase: Text,
  priority: Amount,
  worker_id: Text,
  claimed_at: Amount,
  needed_tags: Tags,
  wanted_tags: Tags,
  tags: Tags,
  points: Amount,
  time_estimate_ms: Amount,
  time_actual_ms: Amount,
  started_at: Amount,
  completed_at: Amount,
  current_thought: Text,
  cost_usd: Amount,
  metrics: maybe(Schema.Array(Figure).check(Schema.isMaxLength(8))),
  metric_0: Amount,
  metric_1: Amount,
  metric_2: Amount,
  metric_3: Amount,
  metric_4: Amount,
  metric_5: Amount,
  metric_6: Amount,
  metric_7: Amount,
  created_at: Amount,
  updated_at: Amount,
  deleted_at: Amount,
  deleted_by: Text,
  deleted_reason: Text,
  snap: maybe(Cells),
})
export type TaskEntry = typeof TaskEntry.Type

/** An edge. */
export const DependencyEntry = Schema.Struct({ from_task_id: Id, to_task_id: Id, dep_type: Text, snap: maybe(Cells) })

/** The old layout has `order_index` for `sequence`, and the type in `name`. */
export const AttachmentEntry = Schema.Struct({
  task_id: Id,
  attachment_type: Text,
  sequence: Amount,
  order_index: Amount,
  name: Text,
  mime_type: Text,
  content: Text,
  file_path: Text,
  created_at: Amount,
  snap: maybe(Cells),
})

/** A row of any of the three tag tables. */
export const TagEntry = Schema.Struct({ task_id: Id, tag: Schema.String })

/** The old layout has `event` for `status`. */
export const EventEntry = Schema.Struct({
  id: Amount,
  task_id: Id,
  worker_id: Text,
  status: Text,
  event: Text,
  phase: Text,
  reason: Text,
  timestamp: Figure,
  snap: maybe(Cells),
})

/** What is around the rows. `snap` is there if snap wrote the file. */
export const Envelope = Schema.Struct({
  schema_version: Amount,
  export_version: Text,
  snap: maybe(Schema.Struct({ schema: Schema.Int, last_task_number: Schema.Int })),
  tables: Schema.Record(Schema.String, Schema.NullOr(Schema.Array(Schema.Unknown))),
})

/** Gives a decoder that throws an `InputError` naming the place, as in `tasks[3].priority`. */
export const decoderOf = <A>(schema: Schema.Codec<A, unknown>, source: string) => {
  const decode = Schema.decodeUnknownResult(schema)
  return (value: unknown, place: string): A => {
    const decoded = decode(value)
    if (Result.isSuccess(decoded)) return decoded.success
    const { field, message } = firstProblem(decoded.failure, value)
    throw inputError(source, "syntax", `${place}${place && field && "."}${message}`)
  }
}
