/** The transitions of an import: all of it is written, or nothing. */
import * as Effect from "effect/Effect"
import { type Database, now, type Stored } from "../connection/database.ts"
import type { StoreError } from "../connection/errors.ts"
import { write } from "../connection/transaction.ts"
import { storeAlias, storedAliases } from "../spend/estimates/aliases.ts"
import { type EstimateRow, insertEstimates } from "../spend/estimates/records.ts"
import { foldChanges } from "../spend/totals.ts"
import { recordEvents } from "../tasks/events.ts"
import { afterEdgesChanged, afterTasksChanged } from "../tasks/readiness.ts"
import { type Column, carriedColumns, continueAfter } from "./columns.ts"
import { dropAttachmentsLike, insertRows, interruptRunning, makeRoomFor, overwriteTasks, reserveTasks } from "./load.ts"
import { carriedTables, type Dump, type Row, rowsIn } from "./tables.ts"

/** The columns of each table that travels. */
export type Columns = ReadonlyMap<string, ReadonlyArray<Column>>

/** What an import has decided to write. */
export interface Load<Seen> {
  readonly dump: Dump
  /** Otherwise the dump takes the place of what is there. */
  readonly merges: boolean
  /** The rows to add. */
  readonly tables: Dump["tables"]
  readonly overwritten: ReadonlyArray<Row>
  /** The tasks that are there, and the last number given out. */
  readonly present: { readonly tasks: ReadonlyArray<Row>; readonly lastNumber: number }
  /** What is added to the dump's task numbers. */
  readonly shift: number
  /** Read once the tasks have been overwritten, before any row is added. */
  readonly inspect: Stored<Seen>
}

/** A dry run does all the same work, and then rolls it back. */
const rehearsing =
  (dryRun: boolean | undefined) =>
  <A, E, R>(body: Effect.Effect<A, E, R>): Effect.Effect<A, E | StoreError, R | Database> =>
    dryRun
      ? write(
          Effect.flatMap(Effect.result(body), (outcome) => Effect.fail({ _tag: "Rehearsed", outcome } as const)),
        ).pipe(
          Effect.catch(
            (ending): Effect.Effect<A, E | StoreError> =>
              ending._tag === "Rehearsed" ? Effect.fromResult(ending.outcome) : Effect.fail(ending),
          ),
        )
      : write(body)

/** What ties a task to this database, which an overwrite leaves alone. */
const ownColumns = ["id", "attempt", "run_id", "added_by", "key", "key_round", "local_key"]

const overwrite = Effect.fnUntraced(function* (load: Load<unknown>, schema: Columns) {
  const { dump, overwritten: tasks, present } = load
  const [first] = tasks
  if (first === undefined) return
  const before = new Map(present.tasks.map((task) => [task.num, task.status]))
  const nums = new Set(tasks.map(({ num }) => num))
  yield* overwriteTasks(
    (schema.get("tasks") ?? []).filter(({ name }) => (dump.isSnaps || name in first) && !ownColumns.includes(name)),
    tasks,
  )
  yield* dropAttachmentsLike(rowsIn(load, "attachments").filter(({ task_num }) => nums.has(task_num)))
  yield* recordEvents(
    tasks
      .filter(({ num, status }) => before.get(num) !== status)
      .map(({ num, status }) => ({ num: Number(num), status: String(status), reason: "overwritten by an import" })),
  )
})

/** Edges start as open, until readiness has been worked out. */
const edgeState: Column = { name: "state", type: "BIGINT", isRequired: false, fallback: 1 }

const insertAll = Effect.fnUntraced(function* ({ tables, merges, dump }: Load<unknown>, schema: Columns) {
  const added: Record<string, number> = {}
  for (const [table, all] of schema) {
    const [rows, serial] = [rowsIn({ tables }, table), carriedTables[table]?.serial]
    const joinsOthers = table !== "tasks" && (merges || (table === "costs" && !dump.hasLedger))
    const columns = all.filter(({ name }) => !joinsOthers || name !== serial)
    added[table] = yield* insertRows(table, table === "edges" ? [...columns, edgeState] : columns, rows, joinsOthers)
    if (serial === undefined || joinsOthers) continue
    yield* continueAfter(
      table,
      serial,
      rows.reduce((most, row) => Math.max(most, Number(row[serial])), 0),
    )
  }
  return added
})

/**
 * Writes what `decide` chooses, having seen the database while nobody else could add or change a task. It is about
 * every task, since it gives out their numbers and may erase them all.
 */
export const importTasks = <Seen, L extends Load<Seen>, E>(
  decide: (schema: Columns) => Stored<L & Load<Seen>, E>,
  dryRun?: boolean,
) =>
  Effect.gen(function* () {
    yield* reserveTasks
    const schema = yield* carriedColumns
    const load = yield* decide(schema)
    const { dump, merges, present } = load
    const tasks = rowsIn(load, "tasks")

    if (!merges) yield* makeRoomFor(dump)
    yield* overwrite(load, schema)
    const seen: Seen = yield* load.inspect
    const added = yield* insertAll(load, schema)
    const hasNews = !merges || tasks.length > 0 || added.costs !== 0
    if (hasNews || present.lastNumber === 0) yield* continueAfter("tasks", "num", dump.lastNumber + load.shift)
    const changed = load.overwritten.map(({ num }) => Number(num))
    yield* afterEdgesChanged([...new Set([...rowsIn(load, "edges").map(({ to_num }) => Number(to_num)), ...changed])])
    yield* afterTasksChanged(changed)
    yield* foldChanges
    return { load, seen, added, interrupted: yield* interruptRunning(tasks) }
  }).pipe(rehearsing(dryRun))

/** Adds the estimates and the step names that the database lacks, and gives those. It is about no task. */
export const importEstimatesIfNew = (
  records: ReadonlyArray<EstimateRow>,
  aliases: ReadonlyMap<string, string>,
  dryRun?: boolean,
) =>
  Effect.gen(function* () {
    const known = yield* storedAliases
    const newAliases = [...aliases].filter(([alias]) => !known.has(alias))
    for (const [alias, step] of newAliases) yield* storeAlias(alias, step)
    const ids = new Set(yield* insertEstimates(records))
    return { added: records.filter(({ id }) => ids.has(id)), newAliases, time: yield* now }
  }).pipe(rehearsing(dryRun))
