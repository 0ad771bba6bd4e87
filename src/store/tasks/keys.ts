/**
 * Which task has a key. Freeing a key writes nothing: the next call judges the latest task by its own rule, and may
 * store a new one in the next round. So claiming and settling know nothing of keys, and a freed key still finds its task.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { CodeDraft, Draft, KeyRule } from "../../graph/draft.ts"
import { hasEnded } from "../../graph/status.ts"
import { execute, now, type Stored, selectAll } from "../connection/database.ts"
import { skippingLocked, takeTurn } from "../connection/locks.ts"
import { among, columnsOf, rowsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { CategoryColumn, OptionalNumber, TaskRow, taskColumns } from "./rows.ts"

const latestRound = sql`(SELECT MAX(other.key_round) FROM snap.tasks other WHERE other.key = r.key AND other.name = r.name)`

/** Whether the new task `r` may be stored. The unique index cannot tell once a key's first round has been pruned. */
export const isKeyOpen: Sql = sql`(r.key_round > 0 OR ${latestRound} IS NULL)`

const Holder = Schema.Struct({ draft: Schema.String, id: Schema.String })

/** The ids of the stored tasks that hold these drafts' keys, by draft id. */
export const holdersOfKeys = (drafts: ReadonlyArray<Draft>): Stored<Map<string, string>> =>
  Effect.map(
    selectAll(
      Holder,
      sql`
        SELECT r.draft, t.id FROM ${rowsOf(drafts, {
          draft: ["TEXT", (draft) => draft.id],
          key: ["TEXT", (draft) => draft.key],
          name: ["TEXT", (draft) => draft.name],
        })} r ${thenJoin} snap.tasks t ON t.key = r.key AND t.name = r.name AND t.key_round = ${latestRound}`,
    ),
    (holders) => new Map(holders.map(({ draft, id }) => [draft, id])),
  )

const Latest = Schema.Struct({
  num: Schema.Number,
  keyRound: Schema.Number,
  category: CategoryColumn,
  createdAt: Schema.Number,
  deletedAt: OptionalNumber,
})
type Latest = typeof Latest.Type

/**
 * Gives a task that has never started the draft's input, and says whether it did. One whose time has come keeps its
 * place in line. One that is locked is probably being claimed, and is left alone.
 */
const joinBurst = Effect.fnUntraced(function* (task: Latest, draft: CodeDraft, rule: KeyRule & { type: "debounce" }) {
  const time = yield* now
  const dueAt = Math.min(time + rule.quiet, task.createdAt + (rule.maxWait ?? Number.POSITIVE_INFINITY))
  // The new input may belong under another key of a limit, so it is no longer held by the old one.
  const joined = yield* execute(sql`
    UPDATE snap.tasks SET input = ${draft.input}, updated_at = ${time}, held_by = NULL,
      due_at = CASE WHEN due_at > ${time} THEN ${dueAt} ELSE due_at END
    WHERE num IN (
      SELECT t.num FROM snap.tasks t
      WHERE t.num = ${task.num} AND t.attempt = 0 AND t.category IN ('waiting', 'paused') ${skippingLocked("touch")})
    RETURNING num`)
  return joined.length > 0
})

/** Whether the task answers the call, so that no new one is needed. */
const absorbs = (task: Latest, draft: CodeDraft, rule: KeyRule): Stored<boolean> => {
  if (task.deletedAt !== null) return Effect.succeed(false)
  if (rule.type === "debounce") return joinBurst(task, draft, rule)
  if (rule.type === "untilEnd") return Effect.succeed(!hasEnded(task.category))
  return Effect.map(now, (time) => Math.max(0, time - task.createdAt) < rule.lasts)
}

export const hasKeyRule = (draft: Draft): draft is CodeDraft & { readonly keyRule: KeyRule } =>
  draft.name !== undefined && draft.keyRule !== undefined

/** Applies the drafts' rules. Gives the round of each draft that finds its key free, by id. */
export const takeFreedKeys = Effect.fnUntraced(function* (drafts: ReadonlyArray<Draft>) {
  const rounds = new Map<string, number>()
  for (const draft of drafts.filter(hasKeyRule)) {
    yield* takeTurn(`key of ${draft.name} ${draft.key}`)
    const [latest] = yield* selectAll(
      Latest,
      sql`
        SELECT ${columnsOf(Latest, "t")} FROM snap.tasks t WHERE t.key = ${draft.key} AND t.name = ${draft.name}
        ORDER BY t.key_round DESC LIMIT 1`,
    )
    if (latest === undefined || !(yield* absorbs(latest, draft, draft.keyRule)))
      rounds.set(draft.id, (latest?.keyRound ?? 0) + 1)
  }
  return rounds
})

const Answered = Schema.Struct({ id: Schema.String })

/** Makes a handler's call unless an earlier attempt has. A key that frees cannot see to that, as other keys do. */
export const onceForTask = <E>(num: number, digest: string, enqueue: Stored<Array<string>, E>) =>
  Effect.gen(function* () {
    const earlier = yield* selectAll(
      Answered,
      sql`SELECT c.enqueued_id AS id FROM snap.keyed_calls c WHERE c.task_num = ${num} AND c.digest = ${digest}`,
    )
    if (earlier.length > 0) return earlier.map(({ id }) => id)
    const ids = yield* enqueue
    yield* execute(
      sql`INSERT INTO snap.keyed_calls (task_num, digest, enqueued_id) VALUES (${num}, ${digest}, ${ids[0]})`,
    )
    return ids
  })

const Superseded = Schema.Struct({ num: Schema.Number, by: Schema.Number })

/** Those of the tasks whose key has passed on, each with the task that has it now. */
export const supersededAmong = (nums: ReadonlyArray<number>): Stored<Array<typeof Superseded.Type>> =>
  selectAll(
    Superseded,
    sql`
      SELECT r.num, t.num AS "by" FROM snap.tasks r
      ${thenJoin} snap.tasks t ON t.key = r.key AND t.name = r.name AND t.key_round = ${latestRound}
      WHERE r.num ${among(nums)} AND t.num <> r.num ORDER BY r.num`,
  )

/** The tasks of a run that were added under a key, oldest first. Each handler that adds tasks has keys of its own. */
export const stepsWithKey = (runId: string, key: string): Stored<Array<TaskRow>> =>
  selectAll(
    TaskRow,
    sql`
      SELECT ${taskColumns} FROM snap.tasks t
      WHERE t.local_key = ${key} AND t.run_id = ${runId} AND t.deleted_at IS NULL ORDER BY t.num`,
  )
