/** What attempts leave behind: their records, checkpoints and output. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Draft } from "../../graph/draft.ts"
import { attemptOutcomes } from "../../graph/status.ts"
import { execute, now, type Stored, selectAll, selectNumber } from "../connection/database.ts"
import { locking } from "../connection/locks.ts"
import { among, columnsOf, rowsOf, type Sql, sql } from "../connection/sql.ts"
import { announce, transaction } from "../connection/transaction.ts"
import { enqueueGraph, type Origin } from "./enqueue.ts"
import { onceForTask } from "./keys.ts"
import { OptionalNumber, OptionalText } from "./rows.ts"
import { holdsClaim, type Token, tokenColumns } from "./settle.ts"

export const AttemptRow = Schema.Struct({
  attempt: Schema.Number,
  outcome: Schema.Literals(attemptOutcomes),
  workerId: OptionalText,
  startedAt: Schema.Number,
  endedAt: Schema.Number,
  pid: OptionalNumber,
  exitCode: OptionalNumber,
  signal: OptionalText,
  peakMemory: OptionalNumber,
  error: OptionalText,
})
export type AttemptRow = typeof AttemptRow.Type

/** The attempts that have ended, oldest first. */
export const attemptsOf = (num: number): Stored<Array<AttemptRow>> =>
  selectAll(
    AttemptRow,
    sql`SELECT ${columnsOf(AttemptRow, "a")} FROM snap.attempts a WHERE a.task_num = ${num} ORDER BY a.attempt`,
  )

/** How many of a task's latest attempts have each asked to be run again later. */
export const postponementsInARow = (num: number): Stored<number> =>
  Effect.map(
    selectNumber(sql`
      SELECT COUNT(*) FROM snap.attempts a WHERE a.task_num = ${num} AND a.attempt > COALESCE(
        (SELECT MAX(b.attempt) FROM snap.attempts b WHERE b.task_num = ${num} AND b.outcome <> 'postponed'), 0)`),
    (count) => count ?? 0,
  )

/** Whether a token still holds. Inside a transaction, it then holds to the end of it. */
export const isClaimed = (token: Token): Stored<boolean> =>
  Effect.map(
    execute(sql`
      SELECT 1 FROM snap.tasks t WHERE t.num = ${token.num}
        AND EXISTS (SELECT 1 FROM ${rowsOf([token], tokenColumns)} r WHERE ${holdsClaim}) ${locking("keep")}`),
    (rows) => rows.length > 0,
  )

/** Stores the tasks that a handler enqueues if its token still holds, and gives their ids. A `call` is made only once. */
export const enqueueIfClaimed = (token: Token, drafts: ReadonlyArray<Draft>, origin: Origin, call?: string) =>
  transaction(
    "rows",
    Effect.gen(function* () {
      if (!(yield* isClaimed(token))) return undefined
      const enqueue = enqueueGraph(drafts, { ...origin, addedBy: token.num, workerId: token.workerId })
      return yield* call === undefined ? enqueue : onceForTask(token.num, call, enqueue)
    }),
  )

const Named = Schema.Struct({ name: Schema.String })

/** The names of those tasks that equal one which the same handler enqueued before its present claim. */
export const repeatsOfEarlierAttempts = (num: number, ids: ReadonlyArray<string>): Stored<Array<string>> =>
  Effect.map(
    selectAll(
      Named,
      sql`
        SELECT DISTINCT t.name FROM snap.tasks t WHERE t.id ${among(ids)} AND t.input IN (
          SELECT old.input FROM snap.tasks old WHERE old.added_by = ${num} AND old.name = t.name
            AND old.created_at < (SELECT adder.claimed_at FROM snap.tasks adder WHERE adder.num = ${num}))`,
    ),
    (rows) => rows.map(({ name }) => name),
  )

export const CheckpointRow = Schema.Struct({
  /**
   * An `inner` step is inside another, `defaults` are what the input's schema filled in, and a `failure` is a step's
   * that was caught before a wait.
   */
  kind: Schema.Literals(["checkpoint", "step", "inner", "defaults", "wait", "failure"]),
  step: Schema.String,
  attempt: Schema.Number,
  savedAt: Schema.Number,
  /** Sealed. */
  state: Schema.String,
})
export type CheckpointRow = typeof CheckpointRow.Type

export const lastPosition = (num: number): Sql =>
  sql`(SELECT COALESCE(MAX(c.position), 0) FROM snap.checkpoints c WHERE c.task_num = ${num})`

/** Stores a checkpoint if the token still holds, and says whether it did. */
export const saveCheckpointIfClaimed = (
  token: Token,
  checkpoint: Pick<CheckpointRow, "kind" | "step" | "state">,
): Stored<boolean> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      if (!(yield* isClaimed(token))) return false
      yield* execute(sql`
        INSERT INTO snap.checkpoints (task_num, kind, step, position, attempt, saved_at, state)
        VALUES (${token.num}, ${checkpoint.kind}, ${checkpoint.step}, ${lastPosition(token.num)} + 1,
          ${token.attempt}, ${yield* now}, ${checkpoint.state})
        ON CONFLICT (task_num, kind, step) DO UPDATE
        SET position = excluded.position, attempt = excluded.attempt, saved_at = excluded.saved_at, state = excluded.state`)
      return true
    }),
  )

/** Oldest first. */
export const checkpointsOf = (num: number): Stored<Array<CheckpointRow>> =>
  selectAll(
    CheckpointRow,
    sql`SELECT ${columnsOf(CheckpointRow, "c")} FROM snap.checkpoints c WHERE c.task_num = ${num} ORDER BY c.position`,
  )

export const OutputRow = Schema.Struct({
  attempt: Schema.Number,
  position: Schema.Number,
  stream: Schema.Literals(["stdout", "stderr", "snap"]),
  text: Schema.String,
})
export type OutputRow = typeof OutputRow.Type
export type OutputChunk = Omit<OutputRow, "attempt">

/** Changes to an attempt's stored output. Applying them twice does no harm. */
export interface OutputChanges {
  readonly write: ReadonlyArray<OutputChunk>
  /** Positions strictly between these are dropped. */
  readonly drop?: readonly [after: number, before: number] | undefined
}

/** An attempt's output is worth keeping even after it has lost its claim, unless a restore has undone the attempt. */
export const saveOutput = ({ num, attempt, workerId }: Token, { write, drop }: OutputChanges): Stored<void> =>
  transaction(
    "none",
    Effect.gen(function* () {
      if (drop !== undefined) {
        yield* execute(sql`
          DELETE FROM snap.output WHERE task_num = ${num} AND attempt = ${attempt} AND position > ${drop[0]} AND position < ${drop[1]}`)
      }
      yield* execute(sql`
        INSERT INTO snap.output (task_num, attempt, position, stream, text)
        SELECT t.num, ${attempt}, r.position, r.stream, r.text FROM ${rowsOf(write, {
          position: ["BIGINT", (chunk) => chunk.position],
          stream: ["TEXT", (chunk) => chunk.stream],
          text: ["TEXT", (chunk) => chunk.text],
        })} r JOIN snap.tasks t ON t.num = ${num}
        WHERE (t.attempt = ${attempt} AND t.worker_id = ${workerId})
          OR EXISTS (SELECT 1 FROM snap.attempts a WHERE a.task_num = ${num} AND a.attempt = ${attempt} AND a.worker_id = ${workerId})
        ON CONFLICT (task_num, attempt, position) DO UPDATE SET text = excluded.text`)
      yield* announce
    }),
  )

/** A task's output in order, from just after a given place. */
export const outputOf = (
  num: number,
  after: Pick<OutputRow, "attempt" | "position"> = { attempt: 0, position: 0 },
): Stored<Array<OutputRow>> =>
  selectAll(
    OutputRow,
    sql`
      SELECT ${columnsOf(OutputRow, "o")} FROM snap.output o
      WHERE o.task_num = ${num} AND (o.attempt, o.position) > (${after.attempt}, ${after.position})
      ORDER BY o.attempt, o.position`,
  )
