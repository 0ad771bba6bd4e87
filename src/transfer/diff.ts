/** What differs between two dumps, in the terms of a snapshot. Pure. */
import * as Predicate from "effect/Predicate"
import { type Dump, keyOf } from "../store/transfer/tables.ts"
import { snapshotKeys } from "./snapshot-layout.ts"
import { type Entry, type SnapshotTables, snapshotTables } from "./to-snapshot.ts"

/** One field of a row. `null` stands for absent. */
export interface FieldChange {
  readonly field: string
  readonly old_value: unknown
  readonly new_value: unknown
}

/** How one table changed. A key of several fields is an array. */
export interface TableDiff {
  readonly added: ReadonlyArray<Entry>
  readonly removed: ReadonlyArray<Entry>
  readonly modified: ReadonlyArray<{ readonly key: unknown; readonly changes: ReadonlyArray<FieldChange> }>
}

/** A row's key as a diff shows it. */
export const shownKey = (table: string, row: Entry): unknown => {
  const values = (snapshotKeys[table] ?? []).map((field) => row[field])
  return values.length === 1 ? values[0] : values
}

const changesIn = (before: Entry, after: Entry, prefix = ""): Array<FieldChange> =>
  [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap((name) => {
    const [old_value = null, new_value = null] = [before[name], after[name]]
    if (old_value === new_value) return []
    const fieldsOf = (part: unknown): Entry => (Predicate.isObject(part) ? part : {})
    if (name === "snap") return changesIn(fieldsOf(old_value), fieldsOf(new_value), "snap.")
    return JSON.stringify(old_value) === JSON.stringify(new_value)
      ? []
      : [{ field: prefix + name, old_value, new_value }]
  })

const diffTable = (table: string, before: ReadonlyArray<Entry>, after: ReadonlyArray<Entry>): TableDiff => {
  const byKey = (rows: ReadonlyArray<Entry>) => new Map(rows.map((row) => [keyOf(row, snapshotKeys[table] ?? []), row]))
  const [old, current] = [byKey(before), byKey(after)]
  return {
    added: [...current].flatMap(([key, row]) => (old.has(key) ? [] : [row])),
    removed: [...old].flatMap(([key, row]) => (current.has(key) ? [] : [row])),
    modified: [...old].flatMap(([key, row]) => {
      const changes = changesIn(row, current.get(key) ?? row)
      return changes.length === 0 ? [] : [{ key: shownKey(table, row), changes }]
    }),
  }
}

const withoutAdditions = (tables: SnapshotTables): SnapshotTables =>
  Object.fromEntries(
    Object.entries(tables)
      .filter(([table]) => !table.startsWith("snap_"))
      .map(([table, rows]) => [table, rows.map(({ snap: _, ...row }) => row)]),
  )

/** By table. What only snap records is compared only if snap wrote both sides. */
export const diffDumps = (source: Dump, target: Dump): Array<readonly [string, TableDiff]> => {
  const tablesOf = (dump: Dump): SnapshotTables =>
    source.isSnaps && target.isSnaps ? snapshotTables(dump) : withoutAdditions(snapshotTables(dump))
  const [before, after] = [tablesOf(source), tablesOf(target)]
  return Object.keys({ ...before, ...after }).map((table) => [
    table,
    diffTable(table, before[table] ?? [], after[table] ?? []),
  ])
}
