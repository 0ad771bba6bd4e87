/** Edges, as agents and people add, remove and follow them. */
import * as Effect from "effect/Effect"
import type { EdgeRule } from "../graph/edges.ts"
import { getRecord, setFields, type TaskRecord } from "../store/agents/records.ts"
import {
  chosenChildren,
  type Direction,
  type NamedEdge,
  namedEdges,
  neighboursOf,
  removeChosenEdges,
} from "../store/agents/relatives.ts"
import { write } from "../store/database.ts"
import { addEdges } from "../store/edges.ts"
import { findTasks, getTask, type TaskRow } from "../store/tasks.ts"
import { keepingBudgets } from "./budget-guard.ts"
import { edgeTypesOf, Project } from "./project.ts"
import { invalid, type Refusal, unknown } from "./refusal.ts"

/** The rule behind an edge type. Refuses one that the project does not know. */
export const ruleOf = (type: string, field = "type"): Effect.Effect<EdgeRule, Refusal, Project> =>
  Project.use((project) => {
    const types = edgeTypesOf(project)
    const rule = types.get(type)
    return rule === undefined
      ? Effect.fail(unknown(field, "dependency type", type, types.keys()))
      : Effect.succeed(rule)
  })

type End = Pick<TaskRow, "num" | "id" | "name">

/** Adds one edge, and says whether it is new. A refusal has written nothing. Call inside a transaction. */
export const linkPair = Effect.fnUntraced(function* (from: End, to: End, type: string) {
  const rule = yield* ruleOf(type)
  if (rule === "parent" && from.name !== null)
    return yield* invalid("parent", `The code task "${from.id}" cannot contain other tasks.`)
  if ((yield* namedEdges({ from: [from.num], to: [to.num], type })).length > 0) return false
  yield* addEdges([{ from: from.num, to: to.num, type, rule }])
  return true
})

const mostPairs = 10_000

const checkPairs = (from: ReadonlyArray<string>, to: ReadonlyArray<string>): Effect.Effect<void, Refusal> =>
  from.length * to.length > mostPairs
    ? Effect.fail(invalid("to", `One call links at most ${mostPairs} pairs.`))
    : Effect.void

/** Links each of `from` to each of `to`. Every pair stands alone: one that fails leaves the others. */
export const link = Effect.fnUntraced(function* (from: ReadonlyArray<string>, to: ReadonlyArray<string>, type: string) {
  yield* checkPairs(from, to)
  const tasks = yield* findTasks([...from, ...to])
  const known = (references: ReadonlyArray<string>): Array<TaskRow> =>
    references.flatMap((reference) => tasks.get(reference) ?? [])
  const [created, duplicates]: [Array<NamedEdge>, Array<NamedEdge>] = [[], []]
  const errors: Array<{ readonly from: string; readonly to: string; readonly error: string }> = []
  for (const first of known(from)) {
    for (const second of known(to)) {
      const pair = { from: first.id, to: second.id }
      yield* linkPair(first, second, type).pipe(
        Effect.map((isNew) => (isNew ? created : duplicates).push({ ...pair, type })),
        Effect.catchTag(["Refusal", "DependencyCycle", "SecondParent"], ({ message }) =>
          Effect.sync(() => errors.push({ ...pair, error: message })),
        ),
      )
    }
  }
  const absent = (references: ReadonlyArray<string>): Array<string> =>
    references.filter((reference) => !tasks.has(reference))
  return { created, duplicates, errors, unknownFrom: absent(from), unknownTo: absent(to) }
}, write)

type Sides = { readonly from: ReadonlyArray<string>; readonly to: ReadonlyArray<string> }

/** Removes the edges of a type between two sides, then makes a further change, with no task leaving a budget. */
const unlinkThen = Effect.fnUntraced(function* <A, E, R>(
  { from, to }: Sides,
  type: string,
  further: Effect.Effect<A, E, R>,
) {
  if (from.includes("*") && to.includes("*")) return yield* invalid("from", 'Only one side may be "*".')
  yield* ruleOf(type)
  const tasks = yield* findTasks([...from, ...to])
  const side = (references: ReadonlyArray<string>): Array<number> | undefined =>
    references.includes("*") ? undefined : references.flatMap((reference) => tasks.get(reference)?.num ?? [])
  const choice = { from: side(from), to: side(to), type }
  return yield* keepingBudgets(yield* chosenChildren(choice), Effect.zip(removeChosenEdges(choice), further))
}, write)

/** Removes the edges of a type between two sides, and gives them. One side may be `*`. */
export const unlink = (sides: Sides, type: string) =>
  Effect.map(unlinkThen(sides, type, Effect.void), ([unlinked]) => unlinked)

const linkAll = Effect.fnUntraced(function* (sides: Sides, type: string) {
  yield* checkPairs(sides.from, sides.to)
  const linked: Array<NamedEdge> = []
  const targets = yield* Effect.forEach(sides.to, getTask)
  for (const from of yield* Effect.forEach(sides.from, getTask)) {
    for (const to of targets) if (yield* linkPair(from, to, type)) linked.push({ from: from.id, to: to.id, type })
  }
  return linked
})

/** Removes some edges and adds others, all or nothing. */
export const relink = (before: Sides, after: Sides, type: string) =>
  Effect.map(unlinkThen(before, type, linkAll(after, type)), ([unlinked, linked]) => ({ unlinked, linked }))

/** Makes a task wait until another has succeeded. */
export const addNeed = Effect.fnUntraced(function* (reference: string, needed: string) {
  const [task, first] = [yield* getRecord(reference), yield* getRecord(needed)]
  if (yield* linkPair(first, task, "needs")) yield* setFields([task.num], {})
  return { task, first }
}, write)

/** Up to `limit` tasks within `depth` edges of a task, nearest first. A negative depth is unlimited. */
export const walk = Effect.fnUntraced(function* (
  num: number,
  direction: Direction,
  rules: ReadonlyArray<EdgeRule>,
  depth: number,
  limit: number,
) {
  const found = new Map<number, TaskRecord>()
  let front = [num]
  for (let left = depth; left !== 0 && front.length > 0 && found.size < limit; left--) {
    const next = (yield* neighboursOf(front, direction, rules, limit + 1)).filter(
      (task) => task.num !== num && !found.has(task.num),
    )
    for (const task of next) found.set(task.num, task)
    front = next.map((task) => task.num)
  }
  return [...found.values()].slice(0, limit)
})
