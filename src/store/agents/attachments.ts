/** What is attached to tasks. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, exists, now, type Stored, selectAll, selectNumber } from "../connection/database.ts"
import { allOf, among, sql } from "../connection/sql.ts"
import { OptionalText } from "../tasks/rows.ts"

const Attachment = Schema.Struct({
  taskNum: Schema.Number,
  type: Schema.String,
  sequence: Schema.Number,
  name: Schema.String,
  mime: Schema.String,
  filePath: OptionalText,
  createdAt: Schema.Number,
  content: OptionalText,
})
/** `content` is `null` unless it was asked for. */
export type Attachment = typeof Attachment.Type

/** By task, type and sequence. */
export const attachmentsOf = (
  nums: ReadonlyArray<number>,
  options: { readonly types?: ReadonlyArray<string>; readonly withContent?: boolean } = {},
): Stored<Array<Attachment>> =>
  selectAll(
    Attachment,
    sql`
      SELECT a.task_num AS "taskNum", a.type, a.sequence, a.name, a.mime, a.file_path AS "filePath",
        a.created_at AS "createdAt", ${options.withContent ? sql`a.content` : sql`NULL`} AS content
      FROM snap.attachments a WHERE ${allOf(sql`a.task_num ${among(nums)}`, options.types && sql`a.type ${among(options.types)}`)}
      ORDER BY a.task_num, a.type, a.sequence`,
  )

/** Gives its sequence number. */
export const insertAttachment = Effect.fnUntraced(function* (added: Omit<Attachment, "sequence" | "createdAt">) {
  const sequence = yield* selectNumber(sql`
    INSERT INTO snap.attachments (task_num, type, sequence, name, mime, file_path, created_at, content)
    VALUES (${added.taskNum}, ${added.type},
      (SELECT COALESCE(MAX(a.sequence) + 1, 0) FROM snap.attachments a WHERE a.task_num = ${added.taskNum} AND a.type = ${added.type}),
      ${added.name}, ${added.mime}, ${added.filePath}, ${yield* now}, ${added.content ?? ""})
    RETURNING sequence`)
  return Number(sequence)
})

/** Removes a task's attachments of one type, and gives them. */
export const deleteAttachments = (num: number, type: string): Stored<Array<Attachment>> =>
  Effect.tap(attachmentsOf([num], { types: [type] }), () =>
    execute(sql`DELETE FROM snap.attachments WHERE task_num = ${num} AND type = ${type}`),
  )

/** Whether any attachment refers to a file. */
export const isFileAttached = (path: string): Stored<boolean> =>
  exists(sql`SELECT 1 FROM snap.attachments a WHERE a.file_path = ${path}`)
