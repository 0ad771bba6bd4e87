/** Working out the rows that an import writes, before it writes any. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Edge } from "../store/tasks/edges.ts"
import { costsAt } from "../store/transfer/load.ts"
import { carriedTables, idsByNumber, keyOf, type Row, rowsIn } from "../store/transfer/tables.ts"
import type { Flaw } from "./findings.ts"
import { type Placement, type Present, placedNumber, placedRow, withFreeKeys, withNewReferences } from "./placement.ts"
import { soundEdges } from "./sound-edges.ts"
import type { Source } from "./source.ts"

/** What the plan must allow for. */
export interface Setting {
  readonly present: Present & { readonly edges: ReadonlyArray<Edge> }
  readonly placement: Placement
  /** Whether the rows join others, and so get new event and ledger numbers. */
  readonly merges: boolean
  readonly overwrites: boolean
  readonly keepsHistory: boolean
  /** The number of the task that adopts the imported roots. */
  readonly parent: number | undefined
}

const asRule = Schema.decodeUnknownSync(Edge.fields.rule)

/** What tells one ledger entry from another in any database. */
const costMarks = ["at", "origin", "nano_usd", "model", "worker_id", "booking_id", "input_tokens", "output_tokens"]

/** Money was spent once, however often its record is imported. */
const unbooked = Effect.fnUntraced(function* (costs: ReadonlyArray<Row>) {
  const stored = yield* costsAt([...new Set(costs.map((cost) => Number(cost.at)))])
  const booked = Map.groupBy(stored, (cost) => keyOf(cost, costMarks))
  const bookings = new Set(stored.flatMap((cost) => cost.booking_id ?? []))
  return costs.filter((cost) => !booked.get(keyOf(cost, costMarks))?.pop() && !bookings.has(cost.booking_id ?? ""))
})

const planEdges = ({ dump, isNumbered }: Source, { present, placement, parent }: Setting, flaws: Array<Flaw>) => {
  const ids = idsByNumber(dump)
  const own = rowsIn(dump, "tasks")
  const names = new Map(present.tasks.map((task) => [Number(task.num), `"${task.id}"`]))
  for (const { num, id } of own) {
    names.set(placedNumber(placement, num), isNumbered ? `#${num}` : `"${id}"`)
  }
  const fresh = own.filter(({ num }) => !placement.matches.has(Number(num)))
  const deleted = new Set([
    ...present.tasks.filter((task) => task.deleted_at != null).map(({ num }) => num),
    ...own.filter((task) => task.deleted_at != null).map(({ num }) => placedNumber(placement, num)),
  ])
  const imported = rowsIn(dump, "edges").flatMap((given) => {
    const ends = [Number(given.from_num), Number(given.to_num)]
    const missing = ends.find((num) => !placement.matches.has(num) && (dump.strangers.has(num) || !ids.has(num)))
    if (missing !== undefined) {
      const [from, to] = ends.map((num) => ids.get(num) ?? num)
      const problem = `The ${given.type} edge from "${from}" to "${to}" names "${ids.get(missing) ?? missing}", which is not a task`
      flaws.push({ problem, repair: "left out" })
      return []
    }
    const row = placedRow(placement, "edges", given)
    const [from, to] = [Number(row.from_num), Number(row.to_num)]
    // A deleted task's edges stay on record, and ask for nothing.
    const rule = deleted.has(from) || deleted.has(to) ? "none" : asRule(row.rule)
    return [{ from, to, type: String(row.type), rule, row }]
  })

  const sound = soundEdges(imported, present.edges, (num) => names.get(num) ?? `#${num}`)
  const children = new Set(sound.edges.filter(({ rule }) => rule === "parent").map(({ to }) => to))
  const roots = fresh
    .map(({ num }) => placedNumber(placement, num))
    .filter((num) => !children.has(num) && !deleted.has(num))
  const adopted =
    parent === undefined
      ? { edges: [], flaws: [] }
      : soundEdges(
          roots.map((to) => ({ from: parent, to, type: "contains", rule: asRule("parent"), row: {} })),
          [...present.edges, ...sound.edges],
          (num) => names.get(num) ?? `#${num}`,
        )
  for (const flaw of [...sound.flaws, ...adopted.flaws]) flaws.push(flaw)
  return [...sound.edges, ...adopted.edges].map(
    ({ from, to, type, rule, row }): Row => ({ ...row, from_num: from, to_num: to, type, rule }),
  )
}

/** The rows to add by table, the tasks to overwrite, and what had to be left out. */
export const planImport = Effect.fnUntraced(function* (source: Source, setting: Setting) {
  const { dump } = source
  const { placement, present } = setting
  const flaws = [...source.flaws]
  const own = new Set(rowsIn(dump, "tasks").map(({ num }) => num))
  const isMatched = (num: Row[string]): boolean => placement.matches.has(Number(num))
  const placed = (table: string, rows: ReadonlyArray<Row>) => rows.map((row) => placedRow(placement, table, row))

  const belongs = (table: string, { task_num: num }: Row): boolean => {
    if (num == null) return true
    // A task that is there already keeps its own history and costs, and only gains attachments.
    if (isMatched(num)) return table === "attachments"
    if (own.has(num) || table === "costs") return true
    const problem = `A row of ${table} names "${dump.strangers.get(Number(num)) ?? `#${num}`}", which is not a task`
    flaws.push({ problem, repair: "left out" })
    return false
  }

  const tables: Record<string, ReadonlyArray<Row>> = {}
  for (const table of Object.keys(carriedTables)) {
    const rows = table === "events" && !setting.keepsHistory ? [] : rowsIn(dump, table)
    const kept = rows.filter((row) => (table === "tasks" ? !isMatched(row.num) : belongs(table, row)))
    tables[table] = table === "edges" ? planEdges(source, setting, flaws) : placed(table, kept)
  }
  tables.tasks = withFreeKeys(yield* withNewReferences(placement, rowsIn({ tables }, "tasks")), present)
  tables.runs = yield* withNewReferences(placement, rowsIn({ tables }, "runs"))
  if (setting.merges) tables.costs = yield* unbooked(rowsIn({ tables }, "costs"))

  // Code tasks are their engines' to change, and a deleted task stays deleted.
  const overwritten = rowsIn(dump, "tasks").filter((task) => {
    const match = placement.matches.get(Number(task.num))
    return (
      setting.overwrites && match !== undefined && task.name == null && match.name == null && match.deleted_at == null
    )
  })
  return { tables, overwritten: placed("tasks", overwritten), flaws }
})
