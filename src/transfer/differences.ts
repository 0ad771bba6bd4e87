/** What a merge leaves out because the database has the same thing in another state. */
import * as Effect from "effect/Effect"
import type { Stored } from "../store/connection/database.ts"
import { isSealed } from "../store/connection/vault.ts"
import { toUsd } from "../store/spend/ledger.ts"
import { rowsWith } from "../store/transfer/load.ts"
import { keyOf, type Row, rowsIn } from "../store/transfer/tables.ts"
import { placedNumber, placedRow } from "./placement.ts"
import type { Setting } from "./plan.ts"
import type { Source } from "./source.ts"

type Cell = NonNullable<Row[string]> | null

export interface Difference {
  readonly kind: "task" | "attachment" | "budget" | "estimate" | "step name"
  /** The id of the task, also for an attachment; otherwise the scope, id or name. */
  readonly id: string
  /** An attachment's type and sequence. */
  readonly part?: string
  /** `null` stands for absent. */
  readonly fields: ReadonlyArray<{ readonly field: string; readonly here: Cell; readonly source: Cell }>
}

/** The fields that people set or read. The others follow from these, or tell only when something happened. */
const compared = {
  tasks: [
    ...["status", "title", "description", "phase", "priority", "tags", "needed_tags", "wanted_tags", "points"],
    ...["time_estimate_ms", "worker_id", "thought", "metrics", "name", "input", "result", "error", "deleted_at"],
  ],
  attachments: ["name", "mime", "content", "file_path"],
  budgets: ["nano_usd", "is_strict"],
  estimates: ["outcome", "excluded"],
  step_aliases: ["step"],
}

/** An empty list or text is stored as nothing by some writers. A secret is encrypted anew at each write. */
const cellOf = (cell: Row[string]): Cell =>
  cell == null || cell === "" || cell === "[]" ? null : typeof cell === "string" && isSealed(cell) ? "(a secret)" : cell

const fieldsOf = (names: ReadonlyArray<string>, stored: Row, given: Row): Difference["fields"] =>
  names
    .map((field) => ({ field, here: cellOf(stored[field]), source: cellOf(given[field]) }))
    .filter(({ here, source }) => here !== source)
    .map((one) =>
      one.field === "nano_usd"
        ? { field: "usd", here: toUsd(Number(one.here)), source: toUsd(Number(one.source)) }
        : one,
    )

/** The rows that the database has too, under the same key, each with the fields that differ. */
const compare = Effect.fnUntraced(function* (
  table: keyof typeof compared,
  key: readonly [string, ...Array<string>],
  rows: ReadonlyArray<Row>,
) {
  const stored = new Map((yield* rowsWith(table, key[0], rows)).map((row) => [keyOf(row, key), row]))
  return rows.flatMap((row) => {
    const twin = stored.get(keyOf(row, key))
    return twin === undefined ? [] : [{ row, fields: fieldsOf(compared[table], twin, row) }]
  })
})

const totals = (costs: ReadonlyArray<Row>): Map<Row[string], number> => {
  const sums = new Map<Row[string], number>()
  for (const { task_num, nano_usd } of costs) sums.set(task_num, (sums.get(task_num) ?? 0) + Number(nano_usd ?? 0))
  return sums
}

/** Call after any overwriting and before rows are added, so that only what is left shows. */
export const differencesLeft = ({ dump }: Source, { placement }: Setting): Stored<Array<Difference>> =>
  Effect.gen(function* () {
    const ids = new Map([...placement.matches].map(([num, { id }]) => [placedNumber(placement, num), String(id)]))
    const placed = (table: string) => rowsIn(dump, table).map((row) => placedRow(placement, table, row))
    const ofMatched = (table: string, column: string) => placed(table).filter((row) => ids.has(Number(row[column])))

    // A task that is there already keeps its own costs, so what the source spent on it beyond them is in no ledger.
    const costs = ofMatched("costs", "task_num")
    const [spentHere, spentThere] = [totals(yield* rowsWith("costs", "task_num", costs)), totals(costs)]
    const spending = (num: Row[string]): Difference["fields"] => {
      const [here, source] = [toUsd(spentHere.get(num) ?? 0), toUsd(spentThere.get(num) ?? 0)]
      return source === 0 || source === here ? [] : [{ field: "cost_usd", here, source }]
    }

    const tasks = yield* compare("tasks", ["num"], ofMatched("tasks", "num"))
    const attachments = yield* compare(
      "attachments",
      ["task_num", "type", "sequence"],
      ofMatched("attachments", "task_num"),
    )
    const found: Array<Difference> = [
      ...tasks.map(
        ({ row, fields }): Difference => ({
          kind: "task",
          id: String(row.id),
          fields: [...fields, ...spending(row.num)],
        }),
      ),
      ...attachments.map(
        ({ row, fields }): Difference => ({
          kind: "attachment",
          id: ids.get(Number(row.task_num)) ?? "",
          part: `${row.type} ${row.sequence}`,
          fields,
        }),
      ),
    ]
    for (const [kind, table, key] of [
      ["budget", "budgets", "scope"],
      ["estimate", "estimates", "id"],
      ["step name", "step_aliases", "alias"],
    ] as const) {
      for (const { row, fields } of yield* compare(table, [key], placed(table)))
        found.push({ kind, id: String(row[key]), fields })
    }
    return found.filter(({ fields }) => fields.length > 0)
  })
