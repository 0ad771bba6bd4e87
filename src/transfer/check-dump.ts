/** Holding a dump against the schema, so that a bad row is named before anything is written. */
import { type InputError, inputError } from "../input/error.ts"
import type { Column } from "../store/transfer/columns.ts"
import { carriedTables, type Dump, keyOf, type Row, rowsIn } from "../store/transfer/tables.ts"

const faultOf = (row: Row, columns: ReadonlyMap<string, Column>, required: ReadonlyArray<string>) => {
  for (const name in row) {
    const [cell, type] = [row[name], columns.get(name)?.type]
    if (cell == null) continue
    if (type === undefined) return `has the unknown field "${name}"`
    if (type === "TEXT" ? typeof cell !== "string" : !Number.isSafeInteger(cell)) {
      return `needs ${type === "TEXT" ? "text" : "a whole number"} in ${name}, not ${JSON.stringify(cell).slice(0, 80)}`
    }
  }
  const lacking = required.find((name) => row[name] == null)
  return lacking && `lacks ${lacking}`
}

/** A running code task is given back under its claim, so it must have one. */
const claimColumns = ["worker_id", "claimed_at"]

/** The first row that the database would refuse, if there is one. */
export const firstBadRow = (
  source: string,
  dump: Dump,
  schema: ReadonlyMap<string, ReadonlyArray<Column>>,
): InputError | undefined => {
  for (const [table, list] of schema) {
    const columns = new Map(list.map((column) => [column.name, column]))
    const required = list.filter(({ isRequired }) => isRequired).map(({ name }) => name)
    const keys = new Set<string>()
    for (const [index, row] of rowsIn(dump, table).entries()) {
      const key = keyOf(row, carriedTables[table]?.key ?? [])
      const isRunning = table === "tasks" && row.name != null && row.status === "running"
      const fault =
        faultOf(row, columns, isRunning ? [...required, ...claimColumns] : required) ??
        (keys.has(key) && table !== "edges" ? `repeats the key ${key}` : undefined)
      const place = table === "tasks" ? `the task "${row.id}"` : `row ${index + 1} of ${table}`
      if (fault !== undefined) return inputError(source, "syntax", `${place} ${fault}`)
      keys.add(key)
    }
  }
  return undefined
}
