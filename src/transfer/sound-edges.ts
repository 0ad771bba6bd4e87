/** Choosing which imported edges the graph can take. Pure. */
import { findDeadlock } from "../graph/edges.ts"
import type { Edge } from "../store/tasks/edges.ts"
import type { Flaw } from "./findings.ts"

const pairOf = (from: number, to: number): string => `${from} ${to}`
const identity = ({ from, to, type }: Edge): string => `${pairOf(from, to)} ${type}`

/** Of the edges along a cycle, the one to give up: the latest dependency, or failing that a parent. */
const weakestOf = <E extends Edge>(cycle: ReadonlyArray<number>, edges: ReadonlyArray<E>): E | undefined => {
  const steps = new Set(cycle.slice(1).map((to, index) => pairOf(cycle[index] ?? 0, to)))
  const isAlong = ({ from, to }: Edge): boolean => steps.has(pairOf(from, to))
  return (
    edges.findLast((edge) => edge.rule !== "parent" && edge.rule !== "none" && isAlong(edge)) ??
    edges.findLast((edge) => edge.rule === "parent" && (isAlong(edge) || steps.has(pairOf(edge.to, edge.from))))
  )
}

/** Leaves out repeats quietly, and self-edges, second parents and one edge of each cycle with a word. */
export const soundEdges = <E extends Edge>(
  imported: ReadonlyArray<E>,
  present: ReadonlyArray<Edge>,
  nameOf: (num: number) => string,
): { readonly edges: Array<E>; readonly flaws: Array<Flaw> } => {
  const flaws: Array<Flaw> = []
  const drop = ({ from, to, type }: Edge, problem: string): false => {
    flaws.push({ problem, repair: `left out the ${type} edge from ${nameOf(from)} to ${nameOf(to)}` })
    return false
  }
  const seen = new Set(present.map(identity))
  const children = new Set(present.filter(({ rule }) => rule === "parent").map(({ to }) => to))
  let edges = imported.filter((edge) => {
    if (seen.has(identity(edge))) return false
    seen.add(identity(edge))
    if (edge.from === edge.to) return drop(edge, `Task ${nameOf(edge.to)} is linked to itself`)
    if (edge.rule !== "parent") return true
    if (children.has(edge.to)) return drop(edge, `Task ${nameOf(edge.to)} has a second parent`)
    children.add(edge.to)
    return true
  })

  for (let cycle = findDeadlock([...present, ...edges]); cycle; cycle = findDeadlock([...present, ...edges])) {
    const weakest = weakestOf(cycle, edges)
    if (weakest === undefined) break
    const path = cycle.slice(0, 12).map(nameOf).join(" -> ")
    drop(weakest, `Tasks wait on one another in a cycle: ${path}${cycle.length > 12 ? " -> ..." : ""}`)
    edges = edges.filter((edge) => edge !== weakest)
  }
  return { edges, flaws }
}
