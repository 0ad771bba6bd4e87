/** Storing a graph of new tasks, whole or not at all. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type AgentDraft, type Draft, draftLabel } from "../../graph/draft.ts"
import { builtInEdgeTypes, findDeadlock, type Link } from "../../graph/edges.ts"
import { DependencyCycle, UnknownDependency } from "../../graph/errors.ts"
import { Database, execute, now, type Stored, selectAll, selectNumber } from "../connection/database.ts"
import { among, type Columns, literal, rowsOf, type Sql, sql, thenJoin } from "../connection/sql.ts"
import { announce, transaction } from "../connection/transaction.ts"
import { toNanoUsd } from "../spend/ledger.ts"
import { type Edge, insertEdges } from "./edges.ts"
import { hasKeyRule, holdersOfKeys, isKeyOpen, takeFreedKeys } from "./keys.ts"
import { afterEdgesAdded } from "./readiness.ts"
import { findTasks } from "./rows.ts"
import { recordWarnings } from "./warnings.ts"

/** Where new tasks come from. */
export interface Origin {
  readonly runId?: string | undefined
  /** The number of the task whose handler adds them. */
  readonly addedBy?: number | undefined
  readonly workerId?: string | undefined
  readonly traceparent?: string | undefined
  /** Keys only name tasks within this graph, as in a workflow, instead of across the database. */
  readonly localKeys?: boolean | undefined
}

export type EnqueueError = DependencyCycle | UnknownDependency

/** An edge into a draft, from another draft or from a stored task. */
interface Dependency {
  readonly from: Draft | string
  readonly to: Draft
  readonly type: "needs" | "follows"
}

export const dependenciesOf = (drafts: ReadonlyArray<Draft>, localKeys: boolean): Array<Dependency> => {
  const dependents = drafts.filter((draft) => draft.needs?.length || draft.follows?.length)
  if (dependents.length === 0) return []
  const local = new Map<string, Draft>()
  for (const draft of drafts) {
    if (localKeys && draft.key !== undefined) local.set(draft.key, draft)
    local.set(draft.id, draft)
  }
  return dependents.flatMap((to) =>
    (["needs", "follows"] as const).flatMap((type) =>
      (to[type] ?? []).map((reference) => ({ from: local.get(reference) ?? reference, to, type })),
    ),
  )
}

/** Nothing stored depends on a new task, so a cycle can only lie among the drafts. */
export const refuseCycles = (dependencies: ReadonlyArray<Dependency>): Effect.Effect<void, DependencyCycle> => {
  const links = dependencies.flatMap(
    ({ from, to, type }): Array<Link<Draft>> =>
      typeof from === "string" ? [] : [{ from, to, rule: builtInEdgeTypes[type] }],
  )
  const cycle = findDeadlock(links)
  return cycle === undefined ? Effect.void : Effect.fail(new DependencyCycle({ path: cycle.map(draftLabel) }))
}

const Numbered = Schema.Struct({ num: Schema.Number, id: Schema.String })

/** Keeps each statement's payload, and the memory behind it, bounded. */
const chunksOf = (drafts: ReadonlyArray<Draft>): Array<ReadonlyArray<Draft>> => {
  const chunks: Array<ReadonlyArray<Draft>> = []
  let [start, size] = [0, 0]
  drafts.forEach((draft, index) => {
    size += 200 + (draft.name === undefined ? 0 : draft.input.length)
    if (size < 2_000_000 && index < drafts.length - 1) return
    chunks.push(drafts.slice(start, index + 1))
    start = index + 1
    size = 0
  })
  return chunks
}

const jsonList = (list: ReadonlyArray<string> | undefined): string | undefined =>
  list?.length ? JSON.stringify(list) : undefined

/** Runs an insert of tasks, and records their first events without bringing the rows back. */
const withCreationEvents = Effect.fnUntraced(function* (insert: Sql, workerId: string | undefined) {
  const events = sql`INSERT INTO snap.events (task_num, at, status, worker_id) SELECT num, created_at, status, ${workerId}`
  if ((yield* Database).dialect === "postgres") {
    return yield* execute(sql`WITH inserted AS (${insert} RETURNING num, created_at, status) ${events} FROM inserted`)
  }
  // SQLite has one writer, so all above the highest number so far is ours.
  const highest = yield* selectNumber(sql`SELECT MAX(num) FROM snap.tasks`)
  yield* execute(insert)
  return yield* execute(sql`${events} FROM snap.tasks WHERE num > ${highest ?? 0}`)
})

/** The value of a column that only agent tasks have. */
const ofAgent =
  (read: (draft: AgentDraft) => string | undefined) =>
  (draft: Draft): string | undefined =>
    draft.name === undefined ? read(draft) : undefined

const agentColumns: Columns<Draft> = {
  title: ["TEXT", ofAgent((draft) => draft.title)],
  description: ["TEXT", ofAgent((draft) => draft.description)],
  tags: ["TEXT", ofAgent((draft) => jsonList(draft.tags))],
  needed_tags: ["TEXT", ofAgent((draft) => jsonList(draft.neededTags))],
  wanted_tags: ["TEXT", ofAgent((draft) => jsonList(draft.wantedTags))],
  output_schema: ["TEXT", ofAgent((draft) => draft.outputSchema)],
  timeout: ["BIGINT", (draft) => (draft.name === undefined ? draft.timeout : undefined)],
}

const failureColumns: Columns<Draft> = {
  tolerated: ["BIGINT", (draft) => draft.tolerated && 1],
  even_if_cancelled: ["BIGINT", (draft) => draft.evenIfCancelled && 1],
}

/** One whose key is taken is left out. */
const insertTasks = Effect.fnUntraced(function* (drafts: ReadonlyArray<Draft>, origin: Origin) {
  const time = yield* now
  const dueAt = (draft: Draft): number | undefined => {
    const due = draft.name === undefined ? 0 : Math.max(draft.runAt ?? 0, time + (draft.delay ?? 0))
    return due > time ? due : undefined
  }
  const hasKeys = drafts.some((draft) => draft.key !== undefined)
  const rounds = hasKeys ? yield* takeFreedKeys(drafts) : undefined
  const keyColumns: Columns<Draft> = origin.localKeys
    ? { local_key: ["TEXT", (draft) => draft.key] }
    : { key: ["TEXT", (draft) => draft.key], key_round: ["BIGINT", (draft) => rounds?.get(draft.id) ?? 0] }
  const columns: Columns<Draft> = {
    id: ["TEXT", (draft) => draft.id],
    name: ["TEXT", (draft) => draft.name],
    input: ["TEXT", (draft) => (draft.name === undefined ? undefined : draft.input)],
    priority: ["BIGINT", (draft) => draft.priority],
    due_at: ["BIGINT", dueAt],
    blocked: ["BIGINT", (draft) => (draft.needs?.length || draft.follows?.length ? 1 : 0)],
    ...(hasKeys && keyColumns),
    ...(drafts.some((draft) => draft.name === undefined) && agentColumns),
    ...(drafts.some((draft) => draft.tolerated || draft.evenIfCancelled) && failureColumns),
  }
  for (const chunk of chunksOf(drafts)) {
    yield* withCreationEvents(
      sql`
        INSERT INTO snap.tasks (${literal(Object.keys(columns).join(", "))},
          status, category, run_id, added_by, traceparent, created_at, updated_at)
        SELECT r.*, 'pending', 'waiting', ${origin.runId}, CAST(${origin.addedBy} AS BIGINT), ${origin.traceparent},
          ${time}, ${time}
        FROM ${rowsOf(chunk, columns)} r WHERE ${hasKeys && !origin.localKeys ? isKeyOpen : sql`TRUE`}
        ON CONFLICT DO NOTHING`,
      origin.workerId,
    )
  }
})

const insertBudgets = (drafts: ReadonlyArray<Draft>): Stored<unknown> =>
  drafts.length === 0
    ? Effect.void
    : execute(sql`
        INSERT INTO snap.budgets (scope, task_num, nano_usd, is_strict)
        SELECT 'task:' || t.num, t.num, r.nano_usd, r.is_strict FROM ${rowsOf(drafts, {
          id: ["TEXT", (draft) => draft.id],
          nano_usd: ["BIGINT", (draft) => toNanoUsd(draft.budgetUsd ?? 0)],
          is_strict: ["BIGINT", (draft) => (draft.strictBudget ? 1 : 0)],
        })} r ${thenJoin} snap.tasks t ON t.id = r.id`)

const insertWarnings = Effect.fnUntraced(function* (drafts: ReadonlyArray<Draft>) {
  if (drafts.length === 0) return
  const nums = yield* numbersById(drafts.map(({ id }) => id))
  yield* recordWarnings(
    drafts.flatMap(({ id, warnings = [] }) => warnings.map((text) => ({ num: nums.get(id) ?? 0, attempt: 0, text }))),
  )
})

/**
 * Stores drafts whose secrets are sealed, and gives their ids in order. A draft whose key is taken gives the id of
 * the task that holds it. A refusal comes before anything is written.
 */
export const enqueueGraph = Effect.fnUntraced(function* (drafts: ReadonlyArray<Draft>, origin: Origin = {}) {
  const dependencies = dependenciesOf(drafts, origin.localKeys ?? false)
  yield* refuseCycles(dependencies)
  const onStored = dependencies.flatMap(({ from, to }) => (typeof from === "string" ? [{ from, to }] : []))

  const store = Effect.gen(function* () {
    const stored = onStored.length === 0 ? undefined : yield* findTasks([...new Set(onStored.map(({ from }) => from))])
    const unknown = onStored.find(({ from }) => !stored?.has(from))
    if (unknown) return yield* new UnknownDependency({ task: draftLabel(unknown.to), dependency: unknown.from })

    yield* insertTasks(drafts, origin)
    const nums =
      dependencies.length === 0 ? new Map<string, number>() : yield* numbersById(drafts.map((draft) => draft.id))
    yield* insertEdges(
      dependencies.flatMap(({ from, to, type }): Array<Edge> => {
        const [fromNum, toNum] = [
          typeof from === "string" ? stored?.get(from)?.num : nums.get(from.id),
          nums.get(to.id),
        ]
        return fromNum && toNum ? [{ from: fromNum, to: toNum, type, rule: builtInEdgeTypes[type] }] : []
      }),
    )
    yield* afterEdgesAdded(
      onStored.flatMap(({ from, to }) => {
        const [fromNum, toNum] = [stored?.get(from)?.num, nums.get(to.id)]
        return fromNum && toNum ? [{ from: fromNum, to: toNum }] : []
      }),
      true,
    )
    yield* insertBudgets(drafts.filter((draft) => draft.budgetUsd !== undefined))
    yield* insertWarnings(drafts.filter((draft) => draft.warnings !== undefined))
    yield* announce

    const keyed = origin.localKeys ? [] : drafts.filter((draft) => draft.key !== undefined)
    const holders = keyed.length === 0 ? undefined : yield* holdersOfKeys(keyed)
    return drafts.map((draft) => holders?.get(draft.id) ?? draft.id)
  })
  // Only a dependency on a stored task, or a key that frees, can race with another writer.
  return yield* transaction(onStored.length === 0 && !drafts.some(hasKeyRule) ? "none" : "rows", store)
})

/** The numbers of those of the tasks that exist. */
export const numbersById = (ids: ReadonlyArray<string>): Stored<Map<string, number>> =>
  Effect.map(
    selectAll(Numbered, sql`SELECT t.num, t.id FROM snap.tasks t WHERE t.id ${among(ids)}`),
    (tasks) => new Map(tasks.map(({ id, num }) => [id, num])),
  )
