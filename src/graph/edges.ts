/** What an edge asks of the task that it points to, and when edges together can never be satisfied. */

/**
 * Edge types are names; this is the rule behind each.
 * - `success`: `to` waits until `from` has succeeded.
 * - `end`: `to` waits until `from` has ended in any way.
 * - `parent`: `from` contains `to`, which inherits its open blockers and is withheld while `from` is paused, failed
 *   or cancelled; `from` cannot finish first.
 * - `none`: information only.
 */
export const edgeRules = ["success", "end", "parent", "none"] as const
export type EdgeRule = (typeof edgeRules)[number]

/** The edge types that always exist. Configuration may name more. */
export const builtInEdgeTypes = {
  needs: "success",
  blocks: "end",
  follows: "end",
  contains: "parent",
  duplicate: "none",
  "see-also": "none",
  "relates-to": "none",
} as const satisfies Record<string, EdgeRule>

export interface Link<Id> {
  readonly from: Id
  readonly to: Id
  readonly rule: EdgeRule
}

/**
 * Finds tasks that would wait on one another for ever, as a path that ends where it starts.
 *
 * Each task is two moments, its start and its end, and each edge orders two moments. A loop among moments covers
 * plain cycles and also deadlocks across edge types, such as a parent that blocks its own child.
 */
export const findDeadlock = <Id>(links: Iterable<Link<Id>>): Array<Id> | undefined => {
  const tasks: Array<Id> = []
  const starts = new Map<Id, number>()
  const later: Array<Array<number>> = []
  const start = (task: Id): number => {
    let moment = starts.get(task)
    if (moment === undefined) {
      moment = later.length
      starts.set(task, moment)
      tasks.push(task)
      later.push([moment + 1], [])
    }
    return moment
  }
  const end = (task: Id): number => start(task) + 1
  const order = (before: number, after: number): void => void later[before]?.push(after)

  for (const { from, to, rule } of links) {
    if (rule === "parent") {
      order(start(from), start(to))
      order(end(to), end(from))
    } else if (rule !== "none") {
      order(end(from), start(to))
    }
  }

  const loop = findLoop(later)
  if (loop === undefined) return undefined
  const path = loop.flatMap((moment) => tasks.slice(moment >> 1, (moment >> 1) + 1))
  const distinct = path.filter((task, index) => task !== path.at(index - 1))
  const cycle = distinct.length > 0 ? distinct : path.slice(0, 1)
  return [...cycle, ...cycle.slice(0, 1)]
}

/** Depth-first search on an explicit stack, since a chain may be longer than the call stack is deep. */
const findLoop = (successors: ReadonlyArray<ReadonlyArray<number>>): Array<number> | undefined => {
  const [unseen, onPath, cleared] = [0, 1, 2]
  const marks = new Uint8Array(successors.length)
  const nextSuccessor = new Uint32Array(successors.length)
  for (let root = 0; root < successors.length; root++) {
    if (marks[root] !== unseen) continue
    const path = [root]
    marks[root] = onPath
    for (let current = path.at(-1); current !== undefined; current = path.at(-1)) {
      const position = nextSuccessor[current] ?? 0
      nextSuccessor[current] = position + 1
      const next = successors[current]?.[position]
      if (next === undefined) {
        marks[current] = cleared
        path.pop()
      } else if (marks[next] === onPath) {
        return path.slice(path.indexOf(next))
      } else if (marks[next] === unseen) {
        marks[next] = onPath
        path.push(next)
      }
    }
  }
  return undefined
}
