/** Writing a dump as a snapshot. */

import { schemaVersion } from "../store/migrations/migrate.ts"
import { toUsd } from "../store/spend/ledger.ts"
import { type Dump, idsByNumber, type Row, rowsIn } from "../store/transfer/tables.ts"
import { version } from "../version.ts"
import { layoutVersion, ownTables, snapshotKeys, tagTables, usualCategory, usualRule } from "./snapshot-layout.ts"

/** A row of a snapshot. */
export type Entry = Readonly<Record<string, unknown>>
/** A snapshot's tables by name. */
export type SnapshotTables = Readonly<Record<string, ReadonlyArray<Entry>>>

const present = (fields: Entry): Entry => {
  const kept: Record<string, unknown> = {}
  for (const field in fields) if (fields[field] != null) kept[field] = fields[field]
  return kept
}

/** The columns that are left over go under `snap`. */
const entry = (fields: Entry, rest: Row): Entry => {
  const snap = present(rest)
  return present({ ...fields, snap: Object.keys(snap).length === 0 ? undefined : snap })
}

const listIn = (cell: Row[string]): Array<unknown> | undefined =>
  typeof cell === "string" ? JSON.parse(cell) : undefined

const taskEntry = (task: Row, nanoUsd: number | undefined): Entry => {
  const { id, title, description, status, phase, priority, worker_id, claimed_at, ...afterClaim } = task
  const { needed_tags, wanted_tags, tags, points, time_estimate_ms, time_actual_ms, ...afterPlan } = afterClaim
  const { started_at, ended_at, thought, metrics, created_at, updated_at, ...afterWork } = afterPlan
  const { deleted_at, deleted_by, deleted_reason, category, ...rest } = afterWork
  const succeeded = category === "succeeded"
  return entry(
    {
      id,
      title: title ?? task.name,
      description,
      status,
      phase,
      priority,
      worker_id,
      claimed_at,
      needed_tags: listIn(needed_tags),
      wanted_tags: listIn(wanted_tags),
      tags: listIn(tags),
      points,
      time_estimate_ms,
      time_actual_ms,
      started_at,
      completed_at: succeeded ? ended_at : undefined,
      current_thought: thought,
      cost_usd: nanoUsd ? toUsd(nanoUsd) : undefined,
      metrics: listIn(metrics),
      created_at,
      updated_at,
      deleted_at,
      deleted_by,
      deleted_reason,
    },
    {
      ...rest,
      category: category === usualCategory(String(status), task.name != null) ? undefined : category,
      ended_at: succeeded ? undefined : ended_at,
    },
  )
}

const eventEntries = (events: ReadonlyArray<Row>, idOf: (num: Row[string]) => string | undefined): Array<Entry> => {
  const nextChange = new Map<Row[string], Row[string]>()
  return events
    .toSorted((a, b) => Number(b.id) - Number(a.id))
    .map(({ id, task_num, worker_id, status, phase, reason, at, ...rest }) => {
      const end_timestamp = status == null ? undefined : nextChange.get(task_num)
      if (status != null) nextChange.set(task_num, at)
      return entry(
        { id, task_id: idOf(task_num), worker_id, status, phase, reason, timestamp: at, end_timestamp },
        rest,
      )
    })
    .reverse()
}

const byKey =
  (key: ReadonlyArray<string>) =>
  (a: Entry, b: Entry): number => {
    for (const field of key) {
      const [left, right] = [a[field], b[field]]
      if (left === right) continue
      if (typeof left === "number" && typeof right === "number") return left - right
      return String(left) < String(right) ? -1 : 1
    }
    return 0
  }

/** The tables of a snapshot, each sorted by its key. */
export const snapshotTables = (dump: Dump): SnapshotTables => {
  const ids = idsByNumber(dump)
  const idOf = (num: Row[string]): string | undefined => ids.get(Number(num))
  const spent = new Map<Row[string], number>()
  for (const cost of rowsIn(dump, "costs")) {
    spent.set(cost.task_num, (spent.get(cost.task_num) ?? 0) + Number(cost.nano_usd ?? 0))
  }
  const tasks = rowsIn(dump, "tasks")
  const tagEntries = (column: string): Array<Entry> =>
    tasks.flatMap((task) => [...new Set(listIn(task[column]))].map((tag) => ({ task_id: task.id, tag })))
  const tables: SnapshotTables = {
    tasks: tasks.map((task) => taskEntry(task, spent.get(task.num))),
    dependencies: rowsIn(dump, "edges").map(({ from_num, to_num, type, rule, ...rest }) =>
      entry(
        { from_task_id: idOf(from_num), to_task_id: idOf(to_num), dep_type: type },
        { ...rest, rule: rule === usualRule(String(type)) ? undefined : rule },
      ),
    ),
    attachments: rowsIn(dump, "attachments").map(
      ({ task_num, type, sequence, name, mime, content, file_path, created_at, ...rest }) => {
        const key = { task_id: idOf(task_num), attachment_type: type, sequence }
        return entry({ ...key, name, mime_type: mime, content, file_path, created_at }, rest)
      },
    ),
    ...Object.fromEntries(Object.entries(tagTables).map(([table, column]) => [table, tagEntries(column)])),
    task_sequence: eventEntries(rowsIn(dump, "events"), idOf),
    ...Object.fromEntries(
      ownTables
        .filter((table) => (table === "costs" ? dump.hasLedger : table in dump.tables))
        .map((table) => [`snap_${table}`, rowsIn(dump, table).map(present)]),
    ),
  }
  return Object.fromEntries(
    Object.entries(tables).map(([table, rows]) => [table, rows.toSorted(byKey(snapshotKeys[table] ?? []))]),
  )
}

/** The dump less its deleted tasks and all that is theirs. What they cost stays in the ledger. */
export const withoutDeleted = (dump: Dump): Dump => {
  const deleted = new Set(rowsIn(dump, "tasks").flatMap((task) => (task.deleted_at == null ? [] : [task.num])))
  const stays = (table: string, row: Row): boolean =>
    table === "costs" ||
    !(table === "tasks" ? [row.num] : [row.task_num, row.from_num, row.to_num]).some((num) => deleted.has(num))
  const tables = Object.entries(dump.tables).map(([table, rows]) => [table, rows.filter((row) => stays(table, row))])
  return { ...dump, tables: Object.fromEntries(tables) }
}

const pieceLength = 1 << 18

/** The snapshot's JSON in pieces. Each row has a line of its own, so that version control shows what changed. */
export function* snapshotText(tables: SnapshotTables, lastNumber: number, time: Date): Generator<string> {
  const head = {
    schema_version: layoutVersion,
    export_version: "1.0.0",
    exported_at: time.toISOString(),
    exported_by: `snap ${version}`,
    snap: { schema: schemaVersion, last_task_number: lastNumber },
  }
  let piece = `${JSON.stringify(head, null, 2).slice(0, -2)},\n  "tables": {`
  for (const [place, [table, rows]] of Object.entries(tables).entries()) {
    piece += `${place === 0 ? "" : ","}\n    "${table}": [`
    for (const [index, row] of rows.entries()) {
      piece += `${index === 0 ? "" : ","}\n      ${JSON.stringify(row)}`
      if (piece.length < pieceLength) continue
      yield piece
      piece = ""
    }
    piece += rows.length === 0 ? "]" : "\n    ]"
  }
  yield `${piece}\n  }\n}\n`
}
