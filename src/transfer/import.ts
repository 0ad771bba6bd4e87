/** Putting a source into the database: all of it in one transaction, or nothing. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { Database, now, type Stored } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { write } from "../store/connection/transaction.ts"
import { isSealed, keyFileOf, unseal } from "../store/connection/vault.ts"
import { recordEvents } from "../store/tasks/events.ts"
import { afterEdgesChanged, afterTasksChanged } from "../store/tasks/readiness.ts"
import { getTask } from "../store/tasks/rows.ts"
import { type Column, carriedColumns, continueAfter, lastSerial } from "../store/transfer/columns.ts"
import {
  dropAttachmentsLike,
  hasRunningTasks,
  insertRows,
  interruptRunning,
  makeRoomFor,
  overwriteTasks,
  presentRows,
  reserveTasks,
  wouldErase,
} from "../store/transfer/load.ts"
import { carriedTables, type Dump, type Row, rowsIn } from "../store/transfer/tables.ts"
import { counted } from "../values/counted.ts"
import { firstBadRow } from "./check-dump.ts"
import { type Difference, differencesLeft } from "./differences.ts"
import { refuseFlaws } from "./findings.ts"
import { place } from "./placement.ts"
import { planImport, type Setting } from "./plan.ts"
import type { Source } from "./source.ts"
import type { Vocabulary } from "./vocabulary.ts"

/** The database is in no state to take the import. */
class ImportRefused extends Data.TaggedError("ImportRefused")<{ readonly message: string }> {}

/** As the flags of `snap import`. */
export interface ImportOptions {
  readonly merge?: boolean | undefined
  readonly force?: boolean | undefined
  readonly strict?: boolean | undefined
  readonly remapIds?: boolean | undefined
  readonly parent?: string | undefined
  readonly keepHistory?: boolean | undefined
  readonly dryRun?: boolean | undefined
}

/** What an import did, or would do. */
export interface ImportReport {
  readonly source: string
  readonly kind: Source["kind"]
  readonly mode: "replace" | "merge"
  readonly dryRun: boolean
  /** Rows added, by snap's name for the table. */
  readonly added: Readonly<Record<string, number>>
  /** The added tasks by status, as the source has them. */
  readonly statuses: Readonly<Record<string, number>>
  /** Tasks that were there already, and stayed as they were. */
  readonly skipped: number
  /** What the database has in another state than the source, and keeps. */
  readonly differences: ReadonlyArray<Difference>
  readonly overwritten: number
  /** Code tasks that were running, and are pending again. */
  readonly interrupted: number
  /** What was added to the source's task numbers. */
  readonly numberShift: number
  /** The new id of each task and run that got one. */
  readonly ids: Readonly<Record<string, string>>
  readonly runIds: Readonly<Record<string, string>>
  readonly warnings: ReadonlyArray<string>
}

const refuseToReplace = Effect.fnUntraced(function* (dump: Dump, force: boolean | undefined) {
  const { label } = yield* Database
  if (!force && (yield* wouldErase(dump))) {
    return yield* new ImportRefused({
      message: `The database ${label} is not empty. Add to it with --merge, or replace what it holds with --force.`,
    })
  }
  if (yield* hasRunningTasks) {
    return yield* new ImportRefused({
      message: `An engine is running tasks of ${label}. Stop it before you replace them, or use --merge.`,
    })
  }
})

const keyWarnings = (dump: Dump): Stored<Array<string>> =>
  Effect.gen(function* () {
    const holdsSecret = (cell: Row[string]): boolean => typeof cell === "string" && isSealed(cell)
    for (const row of ["tasks", "checkpoints", "runs"].flatMap((table) => rowsIn(dump, table))) {
      const sealed = [row.input, row.result, row.state, row.params].find(holdsSecret)
      if (sealed === undefined) continue
      if (yield* Effect.isSuccess(unseal(String(sealed)))) return []
      const { file } = yield* Database
      const orFile = file === undefined ? "" : `, or copy its key file to ${keyFileOf(file)}`
      return [`Some values are encrypted with the source's key. Set SNAP_SECRET_KEY to that key${orFile}.`]
    }
    return []
  })

const differenceWarnings = (count: number, { overwrites }: Setting): Array<string> => {
  const remedy = overwrites
    ? "--force overwrites only agent tasks that are not deleted, and their attachments."
    : "To take the source's agent tasks and their attachments, add --force."
  return count === 0 ? [] : [`The merge left out ${counted(count, "change")} to what was there already. ${remedy}`]
}

/** What ties a task to this database, which an overwrite leaves alone. */
const ownColumns = ["id", "attempt", "run_id", "added_by", "key"]

const overwrite = Effect.fnUntraced(function* (
  tasks: ReadonlyArray<Row>,
  columns: ReadonlyArray<Column>,
  attachments: ReadonlyArray<Row>,
  { present }: Setting,
) {
  if (tasks.length === 0) return
  const before = new Map(present.tasks.map((task) => [task.num, task.status]))
  const nums = new Set(tasks.map(({ num }) => num))
  yield* overwriteTasks(
    columns.filter(({ name }) => !ownColumns.includes(name)),
    tasks,
  )
  yield* dropAttachmentsLike(attachments.filter(({ task_num }) => nums.has(task_num)))
  yield* recordEvents(
    tasks
      .filter(({ num, status }) => before.get(num) !== status)
      .map(({ num, status }) => ({ num: Number(num), status: String(status), reason: "overwritten by an import" })),
  )
})

/** Edges start as open, until readiness has been worked out. */
const edgeState: Column = { name: "state", type: "BIGINT", isRequired: false, fallback: 1 }

const insertAll = Effect.fnUntraced(function* (
  tables: Dump["tables"],
  schema: ReadonlyMap<string, ReadonlyArray<Column>>,
  merges: boolean,
  hasLedger: boolean,
) {
  const added: Record<string, number> = {}
  for (const [table, all] of schema) {
    const [rows, serial] = [rowsIn({ tables }, table), carriedTables[table]?.serial]
    const joinsOthers = table !== "tasks" && (merges || (table === "costs" && !hasLedger))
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

const applyImport = Effect.fnUntraced(function* (source: Source, vocabulary: Vocabulary, options: ImportOptions) {
  const { dump } = source
  const merges = options.merge === true || options.parent !== undefined
  yield* reserveTasks
  const schema = yield* carriedColumns
  const badRow = firstBadRow(source.name, dump, schema)
  if (badRow !== undefined) return yield* badRow
  if (!merges) yield* refuseToReplace(dump, options.force)

  const present = merges
    ? { ...(yield* presentRows), lastNumber: yield* lastSerial("tasks", "num") }
    : { tasks: [], edges: [], runs: [], lastNumber: 0 }
  const placement = yield* place(dump, present, options.remapIds ? vocabulary.ids : undefined)
  const setting: Setting = {
    present,
    placement,
    merges,
    overwrites: merges && options.force === true,
    keepsHistory: !merges || options.keepHistory === true,
    parent: options.parent === undefined ? undefined : (yield* getTask(options.parent)).num,
  }
  const plan = yield* planImport(source, setting)
  if (options.strict && plan.flaws.length > 0) return yield* refuseFlaws(source.name, plan.flaws)

  // Another tool's workers are not connected here. Each has one lease's time to come back for its task.
  const lease_until = (yield* now) + vocabulary.lease
  const leased = (task: Row): Row => (!dump.isSnaps && task.return_status != null ? { ...task, lease_until } : task)
  const [tasks, overwritten] = [rowsIn(plan, "tasks").map(leased), plan.overwritten.map(leased)]
  const given = (schema.get("tasks") ?? []).filter(({ name }) => dump.isSnaps || name in (overwritten[0] ?? {}))

  if (!merges) yield* makeRoomFor(dump)
  yield* overwrite(overwritten, given, rowsIn(plan, "attachments"), setting)
  const differences = merges ? yield* differencesLeft(source, setting) : []
  const added = yield* insertAll({ ...plan.tables, tasks }, schema, merges, dump.hasLedger)
  const hasNews = !merges || tasks.length > 0 || added.costs !== 0
  if (hasNews || present.lastNumber === 0) yield* continueAfter("tasks", "num", dump.lastNumber + placement.shift)
  const changed = overwritten.map(({ num }) => Number(num))
  yield* afterEdgesChanged([...new Set([...rowsIn(plan, "edges").map(({ to_num }) => Number(to_num)), ...changed])])
  yield* afterTasksChanged(changed)

  const statuses = [...Map.groupBy(tasks, ({ status }) => String(status))].sort(([, a], [, b]) => b.length - a.length)
  const report: ImportReport = {
    source: source.name,
    kind: source.kind,
    dryRun: options.dryRun === true,
    added,
    mode: merges ? "merge" : "replace",
    statuses: Object.fromEntries(statuses.map(([status, those]) => [status, those.length])),
    skipped: rowsIn(dump, "tasks").length - tasks.length - overwritten.length,
    differences,
    overwritten: overwritten.length,
    interrupted: yield* interruptRunning(tasks),
    numberShift: tasks.length === 0 ? 0 : placement.shift,
    ids: Object.fromEntries(placement.newIds),
    runIds: Object.fromEntries(placement.newRunIds),
    warnings: [
      ...(yield* keyWarnings(dump)),
      ...differenceWarnings(differences.length, setting),
      ...new Set(plan.flaws.map(({ problem, repair }) => `${problem}; ${repair}.`)),
    ],
  }
  return report
})

/** Runs `body` in one transaction. A dry run does all the same work, and then rolls it back. */
export const rehearsing =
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

/** Imports a source that has been read. */
export const importSource = (source: Source, vocabulary: Vocabulary, options: ImportOptions = {}) =>
  rehearsing(options.dryRun)(applyImport(source, vocabulary, options))
