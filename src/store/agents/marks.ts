/** Marks on files, exclusive locks, and the log of both. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, now, type Stored, selectAll } from "../connection/database.ts"
import { allOf, among, type Sql, sql } from "../connection/sql.ts"
import { OptionalText } from "../tasks/rows.ts"

const Mark = Schema.Struct({
  path: Schema.String,
  workerId: Schema.String,
  taskId: OptionalText,
  reason: OptionalText,
  markedAt: Schema.Number,
})
/** A worker's mark on a path. */
export type Mark = typeof Mark.Type

/** All conditions must hold; none chooses every mark. */
export interface MarkChoice {
  readonly paths?: ReadonlyArray<string> | undefined
  readonly workerId?: string | undefined
  /** The tasks that the marks are tied to. */
  readonly nums?: ReadonlyArray<number> | undefined
  /** Those of workers whose lease ran out before this time. */
  readonly lapsedBy?: number | undefined
}

const chosen = ({ paths, workerId, nums, lapsedBy }: MarkChoice): Sql =>
  allOf(
    paths && sql`m.path ${among(paths)}`,
    workerId !== undefined && sql`m.worker_id = ${workerId}`,
    nums && sql`m.task_num ${among(nums)}`,
    lapsedBy !== undefined && sql`(SELECT w.alive_until FROM snap.workers w WHERE w.id = m.worker_id) < ${lapsedBy}`,
  )

/** By path. */
export const findMarks = (choice: MarkChoice): Stored<Array<Mark>> =>
  selectAll(
    Mark,
    sql`
      SELECT m.path, m.worker_id AS "workerId", (SELECT t.id FROM snap.tasks t WHERE t.num = m.task_num) AS "taskId",
        m.reason, m.marked_at AS "markedAt"
      FROM snap.marks m WHERE ${chosen(choice)} ORDER BY m.path`,
  )

/** Places a mark, or refreshes the worker's own, which is no news to anyone. */
export const saveMark = Effect.fnUntraced(function* (mark: {
  readonly path: string
  readonly workerId: string
  readonly num: number | undefined
  readonly reason: string | undefined
}) {
  const time = yield* now
  yield* execute(sql`
    INSERT INTO snap.mark_events (path, worker_id, event, reason, at)
    SELECT ${mark.path}, ${mark.workerId}, 'claimed', ${mark.reason}, ${time}
    WHERE NOT EXISTS (SELECT 1 FROM snap.marks m WHERE m.path = ${mark.path})`)
  yield* execute(sql`
    INSERT INTO snap.marks AS m (path, worker_id, task_num, reason, marked_at)
    VALUES (${mark.path}, ${mark.workerId}, ${mark.num}, ${mark.reason}, ${time})
    ON CONFLICT (path) DO UPDATE SET marked_at = excluded.marked_at, task_num = COALESCE(excluded.task_num, m.task_num),
      reason = COALESCE(excluded.reason, m.reason)`)
})

/** Removes marks, with an event for each, and gives them. */
export const dropMarks = Effect.fnUntraced(function* (choice: MarkChoice, reason: string | undefined) {
  const marks = yield* findMarks(choice)
  if (marks.length === 0) return marks
  yield* execute(sql`
    INSERT INTO snap.mark_events (path, worker_id, event, reason, at)
    SELECT m.path, m.worker_id, 'released', ${reason}, ${yield* now} FROM snap.marks m WHERE ${chosen(choice)} ORDER BY m.path`)
  yield* execute(sql`DELETE FROM snap.marks AS m WHERE ${chosen(choice)}`)
  return marks
})

/** Deletes up to `most` events from before a time, and gives how many. A claim stays for as long as its release does. */
export const pruneMarkEvents = (before: number, most: number): Stored<number> =>
  Effect.map(
    execute(sql`
      DELETE FROM snap.mark_events WHERE id IN (
        SELECT m.id FROM snap.mark_events m WHERE m.at < ${before} AND (m.event = 'released' OR COALESCE(
          (SELECT n.at < ${before} FROM snap.mark_events n WHERE n.path = m.path AND n.id > m.id ORDER BY n.id LIMIT 1),
          NOT EXISTS (SELECT 1 FROM snap.marks held WHERE held.path = m.path)))
        ORDER BY m.id LIMIT ${most})
      RETURNING id`),
    (rows) => rows.length,
  )

const MarkEvent = Schema.Struct({
  id: Schema.Number,
  path: Schema.String,
  workerId: Schema.String,
  event: Schema.Literals(["claimed", "released"]),
  reason: OptionalText,
  at: Schema.Number,
})

/** Oldest first. They are written under the graph lock, so none appears behind the cursor. */
export const markEventsAfter = (cursor: number, limit: number): Stored<Array<typeof MarkEvent.Type>> =>
  selectAll(
    MarkEvent,
    sql`
      SELECT m.id, m.path, m.worker_id AS "workerId", m.event, m.reason, m.at FROM snap.mark_events m
      WHERE m.id > ${cursor} ORDER BY m.id LIMIT ${limit}`,
  )
