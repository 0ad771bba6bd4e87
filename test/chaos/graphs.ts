import { workflow } from "snap-orchestrator"
import { adding, fresh, inline, limited, pooled, rated, spending, waiting } from "./tasks.ts"

/** A seeded generator: `random(n)` is a whole number below n. */
export const seeded = (seed) => {
  let state = seed
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * below)
  }
}

export const usualMix = {
  fresh: 5,
  pooled: 30,
  inline: 40,
  limited: 8,
  rated: 5,
  adding: 5,
  spending: 5,
  waiting: 4,
  agent: 2,
}
const definitions = { fresh, pooled, inline, limited, rated, adding, spending, waiting }

/** A random graph. `planned` maps the label of each task that must come of it to the labels of those that it needs. */
export const randomGraph = (random, name, size, common, shares) => {
  const mix = Object.entries(shares).flatMap(([kind, share]) => Array(share).fill(kind))
  const nodes = []
  for (let index = 0; index < size; index++) {
    // Nothing needs a task that spends, since the budget will leave some of those paused.
    const earlier = nodes.filter((node) => node.kind !== "spending")
    const needs = new Set(
      Array.from({ length: earlier.length === 0 ? 0 : random(3) }, () => earlier[random(earlier.length)].label),
    )
    nodes.push({
      kind: mix[random(mix.length)],
      label: `${name}.${index}`,
      needs: [...needs],
      input: { tenant: random(3), millis: [0, 0, 0, 0, 0, 0, 10, 60][random(8)], throwsFirst: random(20) === 0 },
    })
  }
  const build = (flow) => {
    const added = new Map()
    for (const { kind, label, needs, input } of nodes) {
      const given = needs.map((need) => added.get(need))
      added.set(
        label,
        kind === "agent"
          ? flow.agent({ title: label, dependsOn: given })
          : flow.add(definitions[kind], { ...common, ...input, label, given }, { key: label }),
      )
    }
  }
  const planned = nodes.flatMap(({ kind, label, needs }) => [
    [label, needs],
    ...(kind === "adding" ? [[`${label}+`, []]] : []),
    ...(kind === "waiting" ? [0, 1].map((n) => [`${label}/${n}`, []]) : []),
  ])
  const labelsOf = (wanted) => nodes.flatMap(({ kind, label }) => (kind === wanted ? label : []))
  return { workflow: workflow(build), planned, spenders: labelsOf("spending").length, waiters: labelsOf("waiting") }
}
