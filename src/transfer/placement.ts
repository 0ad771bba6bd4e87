/** Where a dump's tasks go among those of a database, and making every reference follow. */
import * as Effect from "effect/Effect"
import { freshId } from "../agents/ids.ts"
import { isSealed, seal, unseal } from "../store/connection/vault.ts"
import { type Dump, keyOf, type Row, rowsIn } from "../store/transfer/tables.ts"
import { referenceTo, replaceReferences } from "../values/references.ts"
import type { Vocabulary } from "./vocabulary.ts"

/** What the database has already. */
export interface Present {
  readonly tasks: ReadonlyArray<Row>
  readonly runs: ReadonlyArray<Row>
  /** The highest task number that it has given out. */
  readonly lastNumber: number
}

/** How a dump's names and numbers read in the database. */
export interface Placement {
  /** The database's own task, for each number of the dump whose id it has. */
  readonly matches: ReadonlyMap<number, Row>
  /** What is added to every other number. */
  readonly shift: number
  readonly newIds: ReadonlyMap<string, string>
  readonly newRunIds: ReadonlyMap<string, string>
}

const freshIds = Effect.fnUntraced(function* (dump: Dump, present: Present, { words, style }: Vocabulary["ids"]) {
  const taken = new Set([...present.tasks, ...rowsIn(dump, "tasks")].map(({ id }) => id))
  const isTaken = (id: string) => Effect.succeed(taken.has(id))
  const ids = new Map<string, string>()
  for (const task of rowsIn(dump, "tasks")) {
    const id = task.name == null ? yield* freshId(words, style, isTaken) : crypto.randomUUID()
    taken.add(id)
    ids.set(String(task.id), id)
  }
  return ids
})

/** Numbers stay if none of them has been used; otherwise they all move up by the same amount, and keep their order. */
export const place = Effect.fnUntraced(function* (dump: Dump, present: Present, renameAs?: Vocabulary["ids"]) {
  const byId = new Map(present.tasks.map((task) => [task.id, task]))
  const own = rowsIn(dump, "tasks").map((task) => [Number(task.num), task.id] as const)
  const matches = new Map<number, Row>()
  for (const [num, id] of renameAs ? dump.strangers : [...dump.strangers, ...own]) {
    const match = byId.get(id)
    if (match !== undefined) matches.set(num, match)
  }
  // The numbers of erased tasks live on in the ledger and in `added_by`, and must not come to mean other tasks.
  const lowest = [
    ...rowsIn(dump, "tasks").flatMap((task) => (matches.has(Number(task.num)) ? [] : [task.num, task.added_by])),
    ...rowsIn(dump, "costs").map((cost) => cost.task_num),
  ].reduce<number>(
    (least, num) => (typeof num === "number" && !matches.has(num) ? Math.min(least, num) : least),
    Number.POSITIVE_INFINITY,
  )

  // Two projects may each have a run called "nightly".
  const madeAt = new Map(present.runs.map((run) => [run.id, run.created_at]))
  const newRunIds = new Map<string, string>()
  for (const { id, created_at } of rowsIn(dump, "runs")) {
    if (renameAs) newRunIds.set(String(id), `${id}-${crypto.randomUUID().slice(0, 8)}`)
    else if ((madeAt.get(id) ?? created_at) !== created_at) {
      newRunIds.set(String(id), `${id}-${Number(created_at).toString(36)}`)
    }
  }
  const placement: Placement = {
    matches,
    shift: Math.max(0, present.lastNumber + 1 - lowest),
    newIds: renameAs ? yield* freshIds(dump, present, renameAs) : new Map(),
    newRunIds,
  }
  return placement
})

/** A dump's task number as the database will know it. */
export const placedNumber = ({ matches, shift }: Placement, num: Row[string]): number =>
  Number(matches.get(Number(num))?.num ?? Number(num) + shift)

const placedScope = (placement: Placement, scope: string): string =>
  scope
    .replace(/^task:(\d+)$/, (_, num: string) => `task:${placedNumber(placement, Number(num))}`)
    .replace(/^run:(.*)$/s, (_, id: string) => `run:${placement.newRunIds.get(id) ?? id}`)

/** A row with its task numbers, run ids and budget scopes as the database will know them. */
export const placedRow = (placement: Placement, table: string, row: Row): Row => {
  const { matches, shift, newIds, newRunIds } = placement
  if (shift === 0 && matches.size + newIds.size + newRunIds.size === 0) return row
  const placed = { ...row }
  for (const column of table === "tasks" ? ["num", "added_by"] : ["task_num", "from_num", "to_num"]) {
    if (row[column] != null) placed[column] = placedNumber(placement, row[column])
  }
  const [runColumn, scopeColumn] = [table === "runs" ? "id" : "run_id", table === "budgets" ? "scope" : "paused_by"]
  const [run, scope] = [row[runColumn], row[scopeColumn]]
  if (typeof run === "string") placed[runColumn] = newRunIds.get(run) ?? run
  if (typeof scope === "string") placed[scopeColumn] = placedScope(placement, scope)
  if (table === "tasks") placed.id = newIds.get(String(row.id)) ?? row.id
  return placed
}

/** Points the references in inputs and results at the new ids. One inside a secret needs the key. */
export const withNewReferences = Effect.fnUntraced(function* ({ newIds }: Placement, rows: ReadonlyArray<Row>) {
  if (newIds.size === 0) return rows
  const rewritten: Array<Row> = []
  for (const row of rows) {
    const values = { ...row }
    for (const column of ["input", "result"]) {
      const stored = row[column]
      if (typeof stored !== "string") continue
      const open = yield* unseal(stored)
      const renamed = replaceReferences(open, (id, path) => referenceTo(newIds.get(id) ?? id, path))
      if (renamed !== open) values[column] = isSealed(stored) ? yield* seal(renamed) : renamed
    }
    rewritten.push(values)
  }
  return rewritten
})

/** A key keeps one task of a name from being enqueued twice, so the task that had it first keeps it. */
export const withFreeKeys = (tasks: ReadonlyArray<Row>, present: Present): Array<Row> => {
  const taken = new Set(present.tasks.filter(({ key }) => key != null).map((task) => keyOf(task, ["key", "name"])))
  return tasks.map((task) =>
    task.key != null && taken.has(keyOf(task, ["key", "name"])) ? { ...task, key: null } : task,
  )
}
