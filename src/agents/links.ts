/** Edges, as agents and people add, remove and follow them. */

import * as Effect from "effect/Effect"
import type { EdgeRule } from "../graph/edges.ts"
import { TaskNotFound } from "../graph/errors.ts"
import { warn } from "../graph/warnings.ts"
import { getRecord, setFields, type TaskRecord } from "../store/agents/records.ts"
import {
  chosenChildren,
  type Direction,
  type EdgeChoice,
  type NamedEdge,
  namedEdges,
  neighboursOf,
  removeChosenEdges,
} from "../store/agents/relatives.ts"
import { changeGraphAround } from "../store/agents/transitions.ts"
import { addEdges } from "../store/tasks/edges.ts"
import { getTask, type TaskRow } from "../store/tasks/rows.ts"
import { keepingBudgets } from "./budget-guard.ts"
import { edgeTypesOf, Project } from "./project.ts"
import { invalid, type Refusal, unknown } from "./refusal.ts"
import { warnOfCompletedParent } from "./reopening.ts"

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

/** Adds one edge, and says whether it is new. A refusal has written nothing. */
export const linkPair = Effect.fnUntraced(function* (from: End, to: End, type: string) {
  const rule = yield* ruleOf(type)
  if (rule === "parent" && from.name !== null)
    return yield* invalid("parent", `The code task "${from.id}" cannot contain other tasks.`)
  if ((yield* namedEdges({ from: [from.num], to: [to.num], type })).length > 0) return false
  yield* addEdges([{ from: from.num, to: to.num, type, rule }])
  if (rule === "parent") yield* warnOfCompletedParent(to.num)
  return true
})

const mostPairs = 10_000

const checkPairs = (from: ReadonlyArray<string>, to: ReadonlyArray<string>): Effect.Effect<void, Refusal> =>
  from.length * to.length > mostPairs
    ? Effect.fail(invalid("to", `One call links at most ${mostPairs} pairs.`))
    : Effect.void

const checkSides = ({ from, to }: Sides): Effect.Effect<void> =>
  from.length === 0 || to.length === 0
    ? warn(`${from.length === 0 ? "from" : "to"} is an empty list, so there was nothing to link.`)
    : Effect.void

/** Links each of `from` to each of `to`. Every pair stands alone: one that fails leaves the others. */
export const link = (from: ReadonlyArray<string>, to: ReadonlyArray<string>, type: string) =>
  changeGraphAround(
    [...from, ...to],
    Effect.fnUntraced(function* (tasks: ReadonlyMap<string, TaskRow>) {
      yield* checkPairs(from, to)
      yield* checkSides({ from, to })
      const [created, duplicates]: [Array<NamedEdge>, Array<NamedEdge>] = [[], []]
      const errors: Array<{ readonly from: string; readonly to: string; readonly error: string }> = []
      for (const source of from) {
        for (const target of to) {
          const [first, second] = [tasks.get(source), tasks.get(target)]
          const pair = { from: first?.id ?? source, to: second?.id ?? target }
          if (first === undefined || second === undefined) {
            errors.push({ ...pair, error: new TaskNotFound({ task: first ? target : source }).message })
            continue
          }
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
    }),
  )

type Sides = { readonly from: ReadonlyArray<string>; readonly to: ReadonlyArray<string> }

/** The usual cause is the wrong type or direction, so it names the edges that there are. */
const warnOfNoEdge = Effect.fnUntraced(function* ({ from, to, type }: EdgeChoice) {
  const others = [
    ...(yield* namedEdges({ from, to })),
    ...(from && to ? yield* namedEdges({ from: to, to: from }) : []),
  ]
  const named = others.slice(0, 5).map((edge) => `${edge.from} -> ${edge.to} as ${edge.type}`)
  yield* warn(`No such ${type} edge was there to remove.${named.length > 0 ? ` There is ${named.join(", ")}.` : ""}`)
})

/** Removes the edges of a type between two sides, then makes a further change, with no task leaving a budget. */
const unlinkThen = Effect.fnUntraced(function* <A, E, R>(
  tasks: ReadonlyMap<string, TaskRow>,
  { from, to }: Sides,
  type: string,
  further: Effect.Effect<A, E, R>,
) {
  if (from.includes("*") && to.includes("*")) return yield* invalid("from", 'Only one side may be "*".')
  yield* ruleOf(type)
  const side = (references: ReadonlyArray<string>): Array<number> | undefined =>
    references.includes("*") ? undefined : references.flatMap((reference) => tasks.get(reference)?.num ?? [])
  const choice = { from: side(from), to: side(to), type }
  const remove = Effect.tap(removeChosenEdges(choice), (removed) =>
    removed.length === 0 ? warnOfNoEdge(choice) : Effect.void,
  )
  return yield* keepingBudgets(yield* chosenChildren(choice), Effect.zip(remove, further))
})

const namedIn = ({ from, to }: Sides): Array<string> => [...new Set([...from, ...to])]

const unknownAmong = (tasks: ReadonlyMap<string, TaskRow>, sides: Sides): Array<string> =>
  namedIn(sides).filter((reference) => reference !== "*" && !tasks.has(reference))

/** Removes the edges of a type between two sides. One side may be `*`. Gives them, and the names of no task. */
export const unlink = (sides: Sides, type: string) =>
  changeGraphAround(
    namedIn(sides),
    Effect.fnUntraced(function* (tasks: ReadonlyMap<string, TaskRow>) {
      const [removed] = yield* unlinkThen(tasks, sides, type, Effect.void)
      return { removed, unknownTasks: unknownAmong(tasks, sides) }
    }),
  )

const linkAll = Effect.fnUntraced(function* (sides: Sides, type: string) {
  yield* checkPairs(sides.from, sides.to)
  yield* checkSides(sides)
  const linked: Array<NamedEdge> = []
  const targets = yield* Effect.forEach(sides.to, getTask)
  for (const from of yield* Effect.forEach(sides.from, getTask)) {
    for (const to of targets) if (yield* linkPair(from, to, type)) linked.push({ from: from.id, to: to.id, type })
  }
  return linked
})

/** Removes some edges and adds others, all or nothing. */
export const relink = (before: Sides, after: Sides, type: string) =>
  changeGraphAround(
    [...namedIn(before), ...namedIn(after)],
    Effect.fnUntraced(function* (tasks: ReadonlyMap<string, TaskRow>) {
      const [task] = unknownAmong(tasks, before)
      if (task !== undefined) return yield* new TaskNotFound({ task })
      const [unlinked, linked] = yield* unlinkThen(tasks, before, type, linkAll(after, type))
      return { unlinked, linked }
    }),
  )

/** Adds one edge between tasks that must exist, and says whether it is new. */
export const addLink = ({ from, to, type }: NamedEdge) =>
  changeGraphAround([from, to], () =>
    Effect.map(linkAll({ from: [from], to: [to] }, type), (added) => added.length > 0),
  )

/** Makes a task wait until another has succeeded. */
export const addNeed = (reference: string, needed: string) =>
  changeGraphAround(
    [reference, needed],
    Effect.fnUntraced(function* () {
      const [task, first] = [yield* getRecord(reference), yield* getRecord(needed)]
      if (yield* linkPair(first, task, "needs")) yield* setFields([task.num], {})
      return { task, first }
    }),
  )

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
