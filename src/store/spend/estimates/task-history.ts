/**
 * What completed tasks cost and how long they took, read from what the engine stores anyway. An index of tasks by
 * name would slow every claim, so a bounded number of pages of task numbers is searched instead.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Stored, selectAll, selectNumber, selectNumbers } from "../../connection/database.ts"
import { among, type Sql, sql } from "../../connection/sql.ts"
import { theTask, withDescendants } from "../../tasks/family.ts"
import { notEnded, OptionalNumber, OptionalText } from "../../tasks/rows.ts"
import { latestRuns } from "../../tasks/runs.ts"

/** Tasks that are expected to cost alike: code tasks of one name, or agent tasks of one title. */
export interface TaskKind {
  readonly label: string
  readonly isAgent: boolean
}

/** A key for maps, since a name and a title may be the same text. */
export const keyOfKind = ({ label, isAgent }: TaskKind): string => `${isAgent ? "agent" : "code"} ${label}`

/** The kind of a draft or of a stored task. */
export const kindOf = (task: {
  readonly name?: string | null | undefined
  readonly title?: string | null
}): TaskKind => ({
  label: task.name ?? task.title ?? "",
  isAgent: (task.name ?? null) === null,
})

/** The most completed tasks of one kind that are learned from. */
export const samplesPerKind = 500

const pageSize = 10_000
/** So many of the newest pages are searched, and as many older ones that the ledger or a run points to. */
const pagesSearched = 10

const Named = Schema.Struct({ num: Schema.Number, name: OptionalText, title: OptionalText })

const completedIn = (page: number, kinds: ReadonlyArray<TaskKind>) => {
  const labels = (isAgent: boolean) => among(kinds.filter((kind) => kind.isAgent === isAgent).map(({ label }) => label))
  return selectAll(
    Named,
    sql`
      SELECT t.num, t.name, t.title FROM snap.tasks t
      WHERE t.num >= ${page * pageSize} AND t.num < ${(page + 1) * pageSize} AND t.category = 'succeeded'
        AND (t.name ${labels(false)} OR (t.name IS NULL AND t.title ${labels(true)}))
      ORDER BY t.num DESC`,
  )
}

const latestChargedTasks = (name: string, below: number): Sql => sql`
  SELECT DISTINCT c.task_num FROM snap.costs c WHERE c.task_name = ${name} AND c.task_num < ${below}
  ORDER BY c.task_num DESC LIMIT ${samplesPerKind}`

/** The pages before `firstSearched` that are known to hold tasks of these kinds, newest first. */
const olderPages = Effect.fnUntraced(function* (kinds: ReadonlyArray<TaskKind>, firstSearched: number) {
  const below = firstSearched * pageSize
  if (below <= 0 || kinds.length === 0) return []
  const charged = yield* Effect.forEach(kinds, ({ label, isAgent }) =>
    isAgent ? Effect.succeed([]) : selectNumbers(latestChargedTasks(label, below)),
  )
  const runs = (yield* latestRuns(1000)).filter(({ shape }) => kinds.some(({ label }) => Object.hasOwn(shape, label)))
  const inRuns = yield* Effect.forEach(runs.slice(0, 2 * pagesSearched), ({ id }) =>
    selectNumbers(sql`SELECT t.num FROM snap.tasks t WHERE t.run_id = ${id} AND t.category = 'succeeded' LIMIT 1`),
  )
  // Each list's newest page comes first, so that a busy kind does not crowd out a rare one.
  const lists = [...charged, inRuns.flat()].map((nums) => [...new Set(nums.map((num) => Math.floor(num / pageSize)))])
  const inTurn = lists.flatMap((pages) => pages.map((page, turn) => ({ page, turn }))).sort((a, b) => a.turn - b.turn)
  const pages = new Set(inTurn.map(({ page }) => page).filter((page) => page < firstSearched))
  return [...pages].slice(0, pagesSearched).sort((a, b) => b - a)
})

/** The numbers of the latest completed tasks of each kind, newest first. */
const findCompleted = Effect.fnUntraced(function* (kinds: ReadonlyArray<TaskKind>) {
  const found = new Map(kinds.map((kind): [string, Array<number>] => [keyOfKind(kind), []]))
  const lacking = () => kinds.filter((kind) => (found.get(keyOfKind(kind))?.length ?? 0) < samplesPerKind)
  const search = Effect.fnUntraced(function* (page: number) {
    if (lacking().length === 0) return
    for (const task of yield* completedIn(page, lacking())) {
      const nums = found.get(keyOfKind(kindOf(task)))
      if (nums !== undefined && nums.length < samplesPerKind) nums.push(task.num)
    }
  })
  const newest = Math.floor(((yield* selectNumber(sql`SELECT MAX(t.num) FROM snap.tasks t`)) ?? 0) / pageSize)
  const firstSearched = Math.max(0, newest - pagesSearched + 1)
  for (let page = newest; page >= firstSearched; page--) yield* search(page)
  for (const page of yield* olderPages(lacking(), firstSearched)) yield* search(page)
  return found
})

const Work = Schema.Struct({
  nanoUsd: Schema.Number,
  unpriced: Schema.Number,
  /** In all its attempts. Null if nobody ever worked on it. */
  millis: OptionalNumber,
})

const workColumns = sql`
  (SELECT CAST(COALESCE(SUM(c.nano_usd), 0) AS BIGINT) FROM snap.costs c WHERE c.task_num = t.num) AS "nanoUsd",
  (SELECT COUNT(*) - COUNT(c.nano_usd) FROM snap.costs c WHERE c.task_num = t.num) AS unpriced,
  COALESCE(
    (SELECT CAST(SUM(a.ended_at - a.started_at) AS BIGINT) FROM snap.attempts a WHERE a.task_num = t.num),
    t.ended_at - t.started_at) AS millis`

/** 1 if the task `t` has added tasks or has children, and otherwise 0. */
export const hasFamily: Sql = sql`
  CASE WHEN EXISTS (SELECT 1 FROM snap.tasks b WHERE b.added_by = t.num)
    OR EXISTS (SELECT 1 FROM snap.edges e WHERE e.from_num = t.num AND e.rule = 'parent')
  THEN 1 ELSE 0 END`

const OwnWork = Schema.Struct({ ...Work.fields, num: Schema.Number, hasFamily: Schema.Number })

const ownWork = (nums: ReadonlyArray<number>) =>
  selectAll(
    OwnWork,
    sql`
      SELECT t.num, ${workColumns}, ${hasFamily} AS "hasFamily"
      FROM snap.tasks t WHERE t.num ${among(nums)} ORDER BY t.num DESC`,
  )

const WorkBelow = Schema.Struct({ ...Work.fields, tasks: Schema.Number, unfinished: Schema.Number })

const workBelow = (num: number) =>
  selectAll(
    WorkBelow,
    sql`
      SELECT COUNT(*) AS tasks, COUNT(*) - COUNT(w.ended_at) AS unfinished,
        CAST(COALESCE(SUM(w."nanoUsd"), 0) AS BIGINT) AS "nanoUsd", CAST(COALESCE(SUM(w.unpriced), 0) AS BIGINT) AS unpriced,
        CAST(SUM(w.millis) AS BIGINT) AS millis
      FROM (
        SELECT COALESCE(t.ended_at, t.deleted_at) AS ended_at, ${workColumns} FROM snap.tasks t
        WHERE t.num IN (${withDescendants(theTask(num))}) AND t.num <> ${num}) w`,
  )

/** One completed task. Its money includes that of the tasks below it. */
export interface PastTask extends Schema.Schema.Type<typeof Work> {
  /** The tasks that it added while it ran, or was split into, and the time and money that they took together. */
  readonly addedTasks: number
  readonly addedMillis: number
  readonly addedNanoUsd: number
}

/** Once this many tasks below those of one kind have been read, older ones are left out. */
const mostBelow = 50_000

export const describeCompleted = Effect.fnUntraced(function* (nums: ReadonlyArray<number>) {
  const past: Array<PastTask> = []
  let read = 0
  for (const own of yield* ownWork(nums)) {
    if (read >= mostBelow) break
    const [below] = own.hasFamily ? yield* workBelow(own.num) : []
    read += below?.tasks ?? 0
    // What it set in motion is still spending.
    if (below?.unfinished) continue
    past.push({
      nanoUsd: own.nanoUsd + (below?.nanoUsd ?? 0),
      unpriced: own.unpriced + (below?.unpriced ?? 0),
      millis: own.millis,
      addedTasks: below?.tasks ?? 0,
      addedMillis: below?.millis ?? 0,
      addedNanoUsd: below?.nanoUsd ?? 0,
    })
  }
  return past
})

/** The ledger outlives pruned tasks, but knows only those that spent something, and not how they ended. */
const describePruned = (name: string): Stored<Array<PastTask>> =>
  Effect.map(
    selectAll(
      Work,
      sql`
        SELECT CAST(COALESCE(SUM(s.nano_usd), 0) AS BIGINT) AS "nanoUsd", COUNT(*) - COUNT(s.nano_usd) AS unpriced,
          CAST(NULL AS BIGINT) AS millis
        FROM snap.costs s
        WHERE s.task_num IN (${latestChargedTasks(name, Number.MAX_SAFE_INTEGER)})
          AND NOT EXISTS (SELECT 1 FROM snap.tasks t WHERE t.num = s.task_num)
        GROUP BY s.task_num`,
    ),
    (rows) => rows.map((row) => ({ ...row, addedTasks: 0, addedMillis: 0, addedNanoUsd: 0 })),
  )

/** The latest completed tasks of each kind, by {@link keyOfKind}. */
export const pastTasksOf = Effect.fnUntraced(function* (kinds: ReadonlyArray<TaskKind>) {
  const completed = yield* findCompleted(kinds)
  const past = new Map<string, ReadonlyArray<PastTask>>()
  for (const kind of kinds) {
    const nums = completed.get(keyOfKind(kind)) ?? []
    const tasks =
      nums.length > 0 ? yield* describeCompleted(nums) : kind.isAgent ? [] : yield* describePruned(kind.label)
    past.set(keyOfKind(kind), tasks)
  }
  return past
})

const Unfinished = Schema.Struct({ ...Named.fields, blocker: OptionalNumber })

/** The tasks of a run that have not ended: a row for each task that one waits for, or one row if it waits for none. */
export const unfinishedOfRun = (runId: string): Stored<Array<typeof Unfinished.Type>> =>
  selectAll(
    Unfinished,
    sql`
      SELECT t.num, t.name, t.title, e.from_num AS blocker
      FROM snap.tasks t LEFT JOIN snap.edges e ON e.to_num = t.num AND e.state = 1 AND e.rule IN ('success', 'end')
      WHERE t.run_id = ${runId} AND t.category ${notEnded} AND t.deleted_at IS NULL
      ORDER BY t.num`,
  )
