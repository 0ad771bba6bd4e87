/** Putting a source into the database: all of it in one transaction, or nothing. */

import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { Database, now, type Stored } from "../store/connection/database.ts"
import { isSealed, keyFileOf, unseal } from "../store/connection/vault.ts"
import { getTask } from "../store/tasks/rows.ts"
import { lastSerial } from "../store/transfer/columns.ts"
import { type Columns, importTasks } from "../store/transfer/import.ts"
import { hasRunningTasks, presentRows, wouldErase } from "../store/transfer/load.ts"
import { type Dump, type Row, rowsIn } from "../store/transfer/tables.ts"
import { counted } from "../values/counted.ts"
import { firstBadRow } from "./check-dump.ts"
import { type Difference, differencesLeft } from "./differences.ts"
import { refuseFlaws } from "./findings.ts"
import { place } from "./placement.ts"
import { planImport, type Setting } from "./plan.ts"
import type { Source } from "./source.ts"

/** The database is in no state to take the import. */
class ImportRefused extends Data.TaggedError("ImportRefused")<{ readonly message: string }> {}

/** See {@link ImportOptions.unless}. */
class AlreadyImported extends Data.TaggedError("AlreadyImported")<{ readonly message: string }> {}

/** As the flags of `snap import`. */
export interface ImportOptions {
  readonly merge?: boolean | undefined
  readonly force?: boolean | undefined
  readonly strict?: boolean | undefined
  readonly remapIds?: boolean | undefined
  readonly parent?: string | undefined
  readonly keepHistory?: boolean | undefined
  readonly dryRun?: boolean | undefined
  /** Asked first, once no other import can run. If it holds, the import fails with `AlreadyImported`. */
  readonly unless?: Stored<boolean> | undefined
}

/** What an import did, or would do. */
export interface ImportReport {
  readonly source: string
  readonly kind: string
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
    for (const row of ["tasks", "checkpoints", "signals", "runs"].flatMap((table) => rowsIn(dump, table))) {
      const sealed = [row.input, row.result, row.state, row.value, row.params].find(holdsSecret)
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

const decide = Effect.fnUntraced(function* (source: Source, options: ImportOptions, schema: Columns) {
  if (options.unless && (yield* options.unless))
    return yield* new AlreadyImported({ message: `${source.name} has been imported before.` })
  const { dump, vocabulary } = source
  const merges = options.merge === true || options.parent !== undefined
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
  return {
    ...setting,
    dump,
    tables: { ...plan.tables, tasks: rowsIn(plan, "tasks").map(leased) },
    overwritten: plan.overwritten.map(leased),
    shift: placement.shift,
    inspect: merges ? differencesLeft(source, setting) : Effect.succeed<Array<Difference>>([]),
    flaws: plan.flaws,
  }
})

/** Imports a source that has been read. */
export const importSource = Effect.fnUntraced(function* (source: Source, options: ImportOptions = {}) {
  const {
    load,
    seen: differences,
    added,
    interrupted,
  } = yield* importTasks((schema) => decide(source, options, schema), options.dryRun)
  const { dump, merges, overwritten, placement, flaws } = load
  const tasks = rowsIn(load, "tasks")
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
    interrupted,
    numberShift: tasks.length === 0 ? 0 : placement.shift,
    ids: Object.fromEntries(placement.newIds),
    runIds: Object.fromEntries(placement.newRunIds),
    warnings: [
      ...(yield* keyWarnings(dump)),
      ...differenceWarnings(differences.length, load),
      ...new Set(flaws.map(({ problem, repair }) => `${problem}; ${repair}.`)),
    ],
  }
  return report
})
